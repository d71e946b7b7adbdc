"""The test of the Fokker–Planck solution against oscillators."""
