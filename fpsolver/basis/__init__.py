"""The Fourier–Hermite basis, and the operator written in it."""
