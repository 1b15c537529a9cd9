"""Stage 4: what the columns mean, and which of them hold the series and its dates."""
