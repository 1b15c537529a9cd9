# yaml-language-server: $schema=../schema.json
# This design was not used to develop the bootstrap.
# A fit with two lags is slow, hence the fewer replications.
title: "Bootstrap tests of a model with two lags of the quantile"
seed: 2021
replications: 1000
alpha: [0.01, 0.05, 0.1]
tau: 0.05
T: 1000
dgp: std_student(u, 8) * (0.05 + 0.15 * abs(y[t-1])) + 0.5 * f[t-1] + 0.3 * f[t-2]
model: b0 + b1 * f[t-1] + b2 * f[t-2] + b3 * pos(y[t-1]) + b4 * neg(y[t-1])
restriction: b3 = b4
methods:
  score: {test: score}
  bootstrap: {test: score, bootstrap: 99, stop_after: 1}
  lr: {test: lr, bootstrap: 99, stop_after: 1}
