"""Models of a quantile, by family: CAViaR, GARCH and the baselines."""
