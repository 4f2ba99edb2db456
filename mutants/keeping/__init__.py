"""DERMS for the profiles `limits` and `voltage`."""
