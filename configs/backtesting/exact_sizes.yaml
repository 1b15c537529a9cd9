# yaml-language-server: $schema=../schema.json
title: Size of the backtests that `forecast` prints, on true forecasts
replications: 2000
tau: [0.01, 0.025, 0.05]
holdout: [250, 1000, 2500]
alpha: [0.01, 0.05, 0.1]
params: {heavy: [0, 1]}
dgp:
  variance: 0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2
  innovation: std_student(u, 5) if heavy > 0 else norm(u)
methods:
  dq: {test: dq, exact: true, forecasts: truth}
  kupiec: {test: kupiec, exact: true, forecasts: truth}
  independence: {test: independence, exact: true, forecasts: truth}
  christoffersen: {test: christoffersen, exact: true, forecasts: truth}
  duration: {test: duration, exact: true, forecasts: truth}
  shortfall: {test: shortfall, forecasts: truth}
tables:
  size:
    title: Size of exact backtests on true forecasts
    panels: [alpha, heavy]
    rows: [tau, holdout]
    columns: method
    percent: true
