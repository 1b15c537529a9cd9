# yaml-language-server: $schema=../schema.json
# One part of fitted.yaml, with the same numbers.
# With 19 draws a test rejects at 5% only if the data's statistic is the largest.
title: Bootstrap backtests where the holdout is five times as long as the fitted sample
replications: 2000
tau: [0.01, 0.05]
T: 500
holdout: 2500
alpha: 0.05
dgp: {variance: 0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2}
model: igarch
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
