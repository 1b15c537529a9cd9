# yaml-language-server: $schema=../schema.json
# Bayer & Dimitriadis's size study. The forecasts are the true ones, so nothing is fitted.
# Their four rates for mcneil_frey at 250 days are missed. They are higher by about the share of
# samples with two exceedances: resampling those always gives p = 0, so we leave them out.
title: Size of two shortfall backtests on true forecasts
replications: 10000
tau: 0.025
holdout: [250, 500, 1000, 2500, 5000]
alpha: [0.01, 0.05, 0.1]
params: {phi: [0, 0.5]}
dgp:
  mean: phi * y[t-1]
  variance: 0.01 + 0.85 * h[t-1] + 0.1 * e[t-1]^2
methods:
  nolde_ziegel: {test: nolde_ziegel, forecasts: truth}
  mcneil_frey: {test: mcneil_frey, forecasts: truth}
published: ../published/bayer_dimitriadis_size.csv
