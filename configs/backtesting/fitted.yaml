# yaml-language-server: $schema=../schema.json
# The cells of fitted_once.yaml, fitted_long.yaml and fitted_tail.yaml, from one file.
# With 19 draws a test rejects at 5% only if the data's statistic is the largest.
title: Bootstrap backtests of a correct CAViaR model, fitted once
replications: 2000
tau: [0.01, 0.05]
T: [1000, 500]
holdout: [250, 1000, 2500]
alpha: 0.05
dgps:
  returns: std_student(u, 5) * (0.03 + 0.1 * abs(y[t-1])) + 0.9 * f[t-1]
  garch: {variance: 0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2}
  # Losses move only the quantiles below 0.2. The model is right, but the bootstrap's
  # location–scale process is not.
  tail: 0.85 * f[t-1] + 0.15 * norm(u) + 0.3 * min(norm(u) - norm(0.2), 0) * neg(y[t-1])
models: [as, igarch]
only:
  - {dgp: returns, model: as, T: 1000, holdout: [250, 2500]}
  - {dgp: garch, model: igarch, T: 500, holdout: 2500}
  - {dgp: tail, model: as, T: 1000, holdout: 1000}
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

labels:
  dq: DQ
  kupiec: Kupiec
  independence: Independence
  christoffersen: Christoffersen
  duration: Duration
  shortfall: Shortfall
  nolde_ziegel: Nolde–Ziegel
  mcneil_frey: McNeil–Frey
  dq_exact: DQ, exact
  kupiec_exact: Kupiec, exact
  dq_in_sample: DQ in sample
  dq_in_sample_chi2: DQ in sample, χ²
tables:
  returns: &layout
    title: Size of bootstrap backtests on series like daily returns
    where: {dgp: returns}
    rows: method
    columns: [holdout, tau]
    percent: true
  garch:
    <<: *layout
    title: Size of bootstrap backtests where the holdout is five times as long as the fitted sample
    where: {dgp: garch}
    columns: tau
  tail:
    <<: *layout
    title: Bootstrap backtests where only the lower tail moves
    where: {dgp: tail}
    columns: tau
