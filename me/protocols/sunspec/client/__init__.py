"""A real SunSpec device as a DER source. SunSpec counts power that is fed in as positive."""
