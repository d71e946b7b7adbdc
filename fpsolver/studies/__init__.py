"""Studies that combine several methods."""
