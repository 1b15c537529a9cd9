# yaml-language-server: $schema=../schema.json
# caviar-mc run configs/plugins/spectral.yaml --plugin examples/spectral.py
# Gordy & McNeil's study. The forecaster takes y for uniform, so its pit is y itself, a draw from
# Beta(a, a). It is right at a = 1, and below that its tails are too thin.
title: Size and power of spectral backtests
replications: 5000
tau: 0.99
holdout: 500
alpha: 0.05
params: {a: [1, 0.8]}
size_at: {a: 1}
dgp: beta(u, a, a)
forecasters:
  flat: {dgp: uniform(u)}
methods:
  BIN: {test: spectral_levels, levels: 0.99, forecasts: flat}
  Pearson3: {test: pearson, forecasts: flat}
  ZU3: {test: spectral_levels, forecasts: flat}
  ZU: {test: spectral_band, forecasts: flat}
published: ../published/gordy_mcneil_spectral.csv

labels:
  BIN: Binomial at 0.99
  Pearson3: Pearson, three levels
  ZU3: Spectral, three levels
  ZU: Spectral, band
tables:
  rates: {title: Size (a = 1) and power (a = 0.8), rows: method, columns: a}
