"""A run as it goes and after it: one page on loopback, drawn from the run folder alone, and the terminal's lines."""
