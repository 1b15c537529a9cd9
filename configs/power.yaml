# yaml-language-server: $schema=schema.json
title: "Power against asymmetric slopes"
seed: 2021
replications: 2000
tau: [0.05, 0.5]
T: 2000
alpha: [0.01, 0.05, 0.10, 0.20]
# The null is true at delta = 0; that cell gives the critical values for size-adjusted power.
params:
  delta: [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4]
dgp: norm(u) + 0.2 * f[t-1] + 0.3 * pos(y[t-1]) + (0.3 + delta) * neg(y[t-1])
model: as
restriction: b2 = b3
methods:
  score: {test: score, density: kernel}
  arb: {density: arb}
  kernel: {density: kernel}
