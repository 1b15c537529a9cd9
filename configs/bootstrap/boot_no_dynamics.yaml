# yaml-language-server: $schema=../schema.json
title: "Bootstrap tests of no dynamics on an independent series"
seed: 2021
replications: 4000
alpha: [0.01, 0.05, 0.1]
tau: [0.01, 0.05]
T: 1000
# The quantile is constant, so b1 is not identified.
dgp: student(u, 5)
model: as
restriction: b2 = b3 = 0
methods:
  score: {test: score}
  bootstrap: {test: score, bootstrap: 99, stop_after: 1}
  lr: {test: lr, bootstrap: 99, stop_after: 1}
