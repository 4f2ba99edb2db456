"""The power flow with the currents of loads and generation as arrays, and OpenDSS's own matrix, solver and controls."""
