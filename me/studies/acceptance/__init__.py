"""`me accept`: one DERMS through many scenarios, and its scorecard."""
