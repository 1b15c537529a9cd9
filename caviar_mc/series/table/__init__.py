"""Stage 3: the table among the rows, and its headers."""
