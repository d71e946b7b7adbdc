"""Periodic states, by shooting: one orbit, and the branches of orbits in a diagram."""
