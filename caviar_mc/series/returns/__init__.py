"""Stage 5: a column to values in order of time, and those to returns."""
