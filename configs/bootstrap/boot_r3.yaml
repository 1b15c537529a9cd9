# yaml-language-server: $schema=../schema.json
title: "Bootstrap tests on the designs of Table 10, DGP R3"
seed: 2021
replications: 4000
alpha: [0.01, 0.05, 0.1]
tau: [0.05, 0.3, 0.5]
T: [5000, 2000]
dgp: norm(u) * sqrt(pos(y[t-1])) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
model: b0 * sqrt(pos(y[t-1])) + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])
restriction: b2 = b3
methods:
  score: {test: score}
  bootstrap: {test: score, bootstrap: 99, stop_after: 1}
  lr: {test: lr, bootstrap: 99, stop_after: 1}
