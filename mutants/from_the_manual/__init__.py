"""Twenty DERMS that a model wrote from the manual alone, with no sight of the checks or of the scenarios."""
