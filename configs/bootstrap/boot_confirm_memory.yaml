# yaml-language-server: $schema=../schema.json
# This design was not used to develop the bootstrap.
title: "Bootstrap tests where the memory differs between quantiles"
seed: 2021
replications: 4000
alpha: [0.01, 0.05, 0.1]
tau: [0.05, 0.25]
T: 1000
# Not location-scale: the coefficient on f[t-1] falls from 0.85 in the tails to 0.6 at the median.
dgp: norm(u) * (0.1 + 0.1 * abs(y[t-1])) + (0.6 + (u - 0.5)^2) * f[t-1]
model: sav
restriction: b1 = truth
methods:
  score: {test: score}
  bootstrap: {test: score, bootstrap: 99, stop_after: 1}
  lr: {test: lr, bootstrap: 99, stop_after: 1}
