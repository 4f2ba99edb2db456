"""ME's DERs as SunSpec devices, for a DERMS to read and write."""
