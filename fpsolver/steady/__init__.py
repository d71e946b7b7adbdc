"""States that stand still in a rotating frame, their branches and their stability."""
