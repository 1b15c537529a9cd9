# yaml-language-server: $schema=../schema.json
title: Size of the Diebold–Mariano test
replications: 2000
tau: [0.01, 0.025, 0.05]
holdout: [250, 1000, 2500]
alpha: [0.01, 0.05, 0.1]
params: {heavy: [0, 1]}
# Each pair has the same expected loss, so the rates are size.
size_at: {heavy: [0, 1]}
# Two independent series that wander about 1.
exogenous:
  a: 0.9 * a[t-1] + 0.1 * u^10 * 11
  b: 0.9 * b[t-1] + 0.1 * u^10 * 11
dgp:
  variance: &variance 0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2
  innovation: &shock std_student(u, 5) if heavy > 0 else norm(u)
forecasters:
  # Each has a scale that strays from the true one, by a tenth or so.
  noisy_a: {dgp: {variance: 0.05 * a[t-1] + 0.9 * h[t-1] + 0.05 * y[t-1]^2, innovation: *shock}}
  noisy_b: {dgp: {variance: 0.05 * b[t-1] + 0.9 * h[t-1] + 0.05 * y[t-1]^2, innovation: *shock}}
  small:
    dgp:
      variance: *variance
      innovation: 0.85 * (std_student(u, 5) if heavy > 0 else norm(u))
  # At each τ, the factor above 1 whose expected loss is that of 0.85, by numerical integration.
  large_tick:
    dgp:
      variance: *variance
      innovation: >-
        (1.1892 if tau < 0.02 else 1.1808 if tau < 0.04 else 1.1732) * std_student(u, 5)
        if heavy > 0 else (1.2054 if tau < 0.02 else 1.1856 if tau < 0.04 else 1.1735) * norm(u)
  large_fz0:
    dgp:
      variance: *variance
      innovation: >-
        (1.2191 if tau < 0.02 else 1.2094 if tau < 0.04 else 1.2011) * std_student(u, 5)
        if heavy > 0 else (1.2449 if tau < 0.02 else 1.2186 if tau < 0.04 else 1.2035) * norm(u)
methods:
  tick_noisy: {test: diebold_mariano, forecasts: noisy_a, against: noisy_b}
  tick_biased: {test: diebold_mariano, forecasts: small, against: large_tick}
  fz0_noisy: {test: diebold_mariano, forecasts: noisy_a, against: noisy_b, loss: fz0}
  fz0_biased: {test: diebold_mariano, forecasts: small, against: large_fz0, loss: fz0}
tables:
  size:
    title: Size of the Diebold–Mariano test
    panels: [alpha, heavy]
    rows: [tau, holdout]
    columns: method
    percent: true
