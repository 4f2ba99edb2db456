"""The evidence on services that ask something of each DER by itself: generation limits, volt-var and disconnects."""
