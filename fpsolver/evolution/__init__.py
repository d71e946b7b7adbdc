"""Time evolution of the nonlinear equation."""
