"""Checks of the fits to recordings, simulated and real."""
