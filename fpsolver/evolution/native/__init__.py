"""The compiled Fourier × Hermite engine."""
