"""Figures. Only this package imports matplotlib, and it is imported only to draw."""
