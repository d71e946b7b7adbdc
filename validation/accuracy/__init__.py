"""How the errors of evolve fall, and whether its estimate of them is true."""
