"""Checks of the product's claims against the paper, closed forms and plain baselines."""
