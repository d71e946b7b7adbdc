"""Fits to the light of whole dishes, whose rhythm fades after a reset."""
