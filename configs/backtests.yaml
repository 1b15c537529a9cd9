# yaml-language-server: $schema=schema.json
# igarch is the true model, so only estimation error parts its forecasts from the true ones.
title: "Backtests of true and fitted forecasts, with χ² and exact p-values"
seed: 2021
replications: 2000
tau: [0.01, 0.05]
T: 1000
holdout: 500
dgp:
  variance: 0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2
  innovation: norm(u)
model: igarch
methods:
  dq_true: {test: dq, forecasts: truth}
  dq_true_exact: {test: dq, forecasts: truth, exact: true}
  dq_fitted: {test: dq}
  dq_fitted_exact: {test: dq, exact: true}
  kupiec_true: {test: kupiec, forecasts: truth}
  kupiec_true_exact: {test: kupiec, forecasts: truth, exact: true}
  kupiec_fitted: {test: kupiec}
  kupiec_fitted_exact: {test: kupiec, exact: true}
  independence_true: {test: independence, forecasts: truth}
  independence_true_exact: {test: independence, forecasts: truth, exact: true}
  independence_fitted: {test: independence}
  independence_fitted_exact: {test: independence, exact: true}
  christoffersen_true: {test: christoffersen, forecasts: truth}
  christoffersen_true_exact: {test: christoffersen, forecasts: truth, exact: true}
  christoffersen_fitted: {test: christoffersen}
  christoffersen_fitted_exact: {test: christoffersen, exact: true}
  duration_true: {test: duration, forecasts: truth}
  duration_true_exact: {test: duration, forecasts: truth, exact: true}
  duration_fitted: {test: duration}
  duration_fitted_exact: {test: duration, exact: true}
  dq_in_sample_arb: {test: dq_in_sample, density: arb}
  dq_in_sample_knn: {test: dq_in_sample, density: knn}
tables:
  size:
    title: Size of backtests of true and fitted forecasts, with χ² and exact p-values
    rows: method
    where: {alpha: 0.05}
    columns: tau
    percent: true
