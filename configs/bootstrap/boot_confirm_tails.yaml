# yaml-language-server: $schema=../schema.json
# This design was not used to develop the bootstrap.
title: "Bootstrap tests where only the lower tail responds to past returns"
seed: 2021
replications: 4000
alpha: [0.01, 0.05, 0.1]
tau: [0.01, 0.05]
T: 1500
# Not location-scale: a large return stretches the lower half of the distribution alone.
dgp: 0.1 * std_student(u, 7) + 0.8 * f[t-1] + (0.25 if u < 0.5 else 0) * norm(u) * abs(y[t-1])
model: as
restriction: b2 = b3
methods:
  score: {test: score}
  bootstrap: {test: score, bootstrap: 99, stop_after: 1}
  lr: {test: lr, bootstrap: 99, stop_after: 1}
