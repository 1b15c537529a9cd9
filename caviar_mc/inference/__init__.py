"""Densities, covariances, tests and backtests of a fit."""
