# yaml-language-server: $schema=../schema.json
# One part of fitted.yaml, with the same numbers.
# With 19 draws a test rejects at 5% only if the data's statistic is the largest.
# Losses move only the quantiles below 0.2. The model is right, but the bootstrap's location–scale
# process is not.
title: Bootstrap backtests where only the lower tail moves
replications: 2000
tau: [0.01, 0.05]
T: 1000
holdout: 1000
alpha: 0.05
dgp: 0.85 * f[t-1] + 0.15 * norm(u) + 0.3 * min(norm(u) - norm(0.2), 0) * neg(y[t-1])
model: as
methods:
  dq: {test: dq, bootstrap: 19}
  kupiec: {test: kupiec, bootstrap: 19}
  independence: {test: independence, bootstrap: 19}
  christoffersen: {test: christoffersen, bootstrap: 19}
  duration: {test: duration, bootstrap: 19}
  shortfall: {test: shortfall, bootstrap: 19}
  nolde_ziegel: {test: nolde_ziegel, bootstrap: 19}
  mcneil_frey: {test: mcneil_frey, bootstrap: 19}
  dq_exact: {test: dq, exact: true}
  kupiec_exact: {test: kupiec, exact: true}
