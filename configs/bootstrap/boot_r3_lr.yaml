# yaml-language-server: $schema=../schema.json
title: "The lr test on the shorter designs of Table 10, DGP R3"
seed: 2021
replications: 500
alpha: [0.01, 0.05, 0.1]
tau: [0.05, 0.3, 0.5]
T: 2000
dgp: norm(u) * sqrt(pos(y[t-1])) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
model: b0 * sqrt(pos(y[t-1])) + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])
restriction: b2 = b3
methods:
  lr: {test: lr, bootstrap: 99, stop_after: 1}
