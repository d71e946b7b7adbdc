"""Closed-form theory of the incoherent state."""
