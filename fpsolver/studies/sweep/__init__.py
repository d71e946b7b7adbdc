"""One task over a grid of models."""
