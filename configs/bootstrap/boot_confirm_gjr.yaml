# yaml-language-server: $schema=../schema.json
# This design was not used to develop the bootstrap.
title: "Bootstrap tests of a square-root model with skewed errors"
seed: 2021
replications: 4000
alpha: [0.01, 0.05, 0.1]
tau: [0.025, 0.95]
T: 1500
dgp:
  variance: 0.04 + 0.88 * h[t-1] + 0.08 * y[t-1]^2
  innovation: skew_student(u, 6, -0.3)
model: igjr
restriction: b2 = b3
methods:
  score: {test: score}
  bootstrap: {test: score, bootstrap: 99, stop_after: 1}
  lr: {test: lr, bootstrap: 99, stop_after: 1}
