"""Signals, MPI ranks and compilation."""
