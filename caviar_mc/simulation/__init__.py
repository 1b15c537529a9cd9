"""Data-generating processes: their paths, and what is true of them."""
