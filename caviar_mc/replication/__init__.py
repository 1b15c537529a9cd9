"""One replication: simulate, fit, test, and hold the numbers."""
