"""The spectrum of the incoherent state."""
