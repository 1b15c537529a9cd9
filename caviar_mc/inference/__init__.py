"""From a series under test to a number: densities, tests, backtests and the bootstrap."""
