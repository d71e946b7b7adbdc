"""Branches of stationary states along a parameter, and their bifurcations."""
