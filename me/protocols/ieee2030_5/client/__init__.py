"""The DERs as clients of a utility's server."""
