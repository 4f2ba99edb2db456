"""DER sources behind inverters that follow IEEE 1547-2018."""
