"""A Monte Carlo study: its config, cells, replications, store and summary."""
