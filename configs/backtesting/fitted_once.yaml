# yaml-language-server: $schema=../schema.json
# One part of fitted.yaml, with the same numbers.
# With 19 draws a test rejects at 5% only if the data's statistic is the largest.
title: Bootstrap backtests of a correct CAViaR model, fitted once
replications: 2000
tau: [0.01, 0.05]
T: 1000
holdout: [250, 2500]
alpha: 0.05
dgp: std_student(u, 5) * (0.03 + 0.1 * abs(y[t-1])) + 0.9 * f[t-1]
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
  dq_in_sample: {test: dq_in_sample, bootstrap: 19}
  dq_in_sample_chi2: {test: dq_in_sample}
