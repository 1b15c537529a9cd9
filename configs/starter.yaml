# yaml-language-server: $schema=schema.json
# Copy this file and edit it. Then: caviar-mc check FILE, and caviar-mc run FILE.
title: My first experiment
seed: 2021
replications: 500

# Each of these is a number or a list. Every combination is one cell of the table.
tau: 0.05
T: [500, 2000]
params:
  delta: 0    # try [0, 0.2, 0.4] for a power curve

# The truth: the quantile of y[t] at level u. f[t-1] is yesterday's quantile at the same level.
dgp: norm(u) + 0.2 * f[t-1] + 0.3 * pos(y[t-1]) + (0.3 + delta) * neg(y[t-1])

# What is fitted: sav, as, igarch, igjr, adaptive, or an equation with named coefficients.
model: b0 + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])

# The null hypothesis. It is true here at delta = 0.
restriction: b2 = b3

# name: settings. Densities: arb, kernel, knn, fd, true_density, true_all.
methods:
  score: {test: score, density: kernel}
  arb: {test: wald, density: arb}
  kernel: {test: wald, density: kernel}
  # bootstrap: {test: score, bootstrap: 99}    # slower, and closer to its nominal level
