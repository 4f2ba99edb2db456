"""DERMS that are sound, and DERMS with one fault each, by which the acceptance suite is itself tested."""
