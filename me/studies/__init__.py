"""Many runs: sweeps and limit searches; and a schedule by itself."""
