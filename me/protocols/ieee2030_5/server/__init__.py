"""The grid operator as a utility's server."""
