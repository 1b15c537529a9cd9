# yaml-language-server: $schema=../schema.json
title: "Bootstrap tests on series like daily returns"
seed: 2021
replications: 4000
alpha: [0.01, 0.05, 0.1]
tau: [0.01, 0.05]
T: [1000, 2500]
# An absolute-value GARCH in percent a day: persistent volatility and Student errors.
dgp: std_student(u, 5) * (0.03 + 0.1 * abs(y[t-1])) + 0.9 * f[t-1]
model: as
restriction: b2 = b3
methods:
  score: {test: score}
  bootstrap: {test: score, bootstrap: 99, stop_after: 1}
  lr: {test: lr, bootstrap: 99, stop_after: 1}
