"""Orbits and diagrams, which need both time stepping and stationary states."""
