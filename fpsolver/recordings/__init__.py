"""Recordings of circadian reporters: reading them, and fitting the model to them."""
