# yaml-language-server: $schema=../schema.json
title: "Bootstrap tests with fat tails, persistence and few exceedances"
seed: 2021
replications: 4000
alpha: [0.01, 0.05, 0.1]
tau: [0.01, 0.05]
T: 1000
params:
  df: [4, 30]
  phi: [0.2, 0.9]
dgp: student(u, df) + phi * f[t-1] + 0.375 * (1 - phi) * abs(y[t-1])
model: as
restriction: b2 = b3
methods:
  score: {test: score}
  bootstrap: {test: score, bootstrap: 99, stop_after: 1}
  lr: {test: lr, bootstrap: 99, stop_after: 1}
