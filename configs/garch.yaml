# yaml-language-server: $schema=schema.json
title: Tests and intervals for the indirect GARCH model on GARCH data
seed: 2021
replications: 1000
tau: [0.01, 0.05]
T: 2500
alpha: [0.05, 0.10]
# The Monte Carlo design of Patton, Ziegel & Chen (2019), whose β is b1.
params:
  skewed: [0, 1]
dgp:
  variance: 0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2
  innovation: skew_student(u, 5, -0.5) if skewed > 0 else norm(u)
model: igarch
restriction: b1 = truth
methods:
  wald_arb: {test: wald, density: arb}
  wald_kernel: {test: wald, density: kernel}
  score: {test: score}
  # The interval of b1 is the set of values that lr accepts, so it covers unless lr rejects.
  lr: {test: lr, bootstrap: 99, stop_after: 1}
  bootstrap: {test: score, bootstrap: 99, stop_after: 1}
