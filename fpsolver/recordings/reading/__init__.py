"""From a file as it was saved to a recording: its cells, their layout, and their times."""
