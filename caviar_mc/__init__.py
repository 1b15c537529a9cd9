"""Monte Carlo studies of tests on CAViaR value-at-risk models."""
