"""The equations of N oscillators. They share no numerics with the Fokker–Planck methods."""
