"""Estimators: the β that minimises the check loss."""
