"""Two areas, their frequency and its automatic control (Khurram et al. 2022, section V)."""
