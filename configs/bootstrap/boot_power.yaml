# yaml-language-server: $schema=../schema.json
title: "Power of the bootstrap tests on series like daily returns"
seed: 2021
replications: 4000
alpha: [0.05, 0.1]
tau: [0.01, 0.05]
T: 1000
# The slopes are 0.1 - delta and 0.1 + delta, so the null is false.
params:
  delta: [0.06, 0.1]
dgp: >-
  std_student(u, 5) * (0.03 + (0.1 - delta) * pos(y[t-1]) + (0.1 + delta) * neg(y[t-1]))
  + 0.9 * f[t-1]
model: as
restriction: b2 = b3
methods:
  score: {test: score}
  bootstrap: {test: score, bootstrap: 39}
  lr: {test: lr, bootstrap: 39}
