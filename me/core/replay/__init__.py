"""`me replay`: a stored run's observations, given to a DERMS again with no solver."""
