# yaml-language-server: $schema=schema.json
# None of these designs was used to develop the score test's correction.
title: "Score test against Wald tests with fat tails, persistence and few exceedances"
seed: 2021
replications: 10000
tau: [0.01, 0.05]
T: 1000
alpha: [0.01, 0.05, 0.10, 0.20]
params:
  df: [4, 30]
  phi: [0.2, 0.9]
dgp: student(u, df) + phi * f[t-1] + 0.375 * (1 - phi) * abs(y[t-1])
model: as
restriction: b2 = b3
methods:
  score: {test: score, density: kernel}
  score_corrected: {test: score, density: kernel, correction: true}
  arb_2: {density: arb, updates: 2, start: identity}
  kernel: {density: kernel}
