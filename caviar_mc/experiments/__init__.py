"""Monte Carlo experiments: configs, replications, their store and their summary."""
