# yaml-language-server: $schema=schema.json
title: "Smoke test: every method on a small sample"
seed: 2021
replications: 50
tau: 0.5
T: 300
holdout: 100
alpha: [0.01, 0.05, 0.10, 0.20]
dgp: norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
model: as
restriction: b2 = b3
methods:
  true_all: {density: true_all}
  true_density: {density: true_density}
  arb_sim: {density: arb, draws: 10000, updates: 0, start: identity}
  arb: {density: arb, updates: 0, start: identity}
  arb_sim_2: {density: arb, draws: 10000, updates: 2, start: identity}
  arb_2: {density: arb, updates: 2, start: identity}
  fd: {density: fd, step_times_T: 10}
  kernel: {density: kernel}
  arb_scaled: {density: arb}
  knn: {density: knn}
  score: {test: score, density: kernel}
  bootstrap: {test: score, bootstrap: 19}
  lr: {test: lr, bootstrap: 19}
  dq_in_sample: {test: dq_in_sample}
  dq: {test: dq}
  kupiec: {test: kupiec, exact: true}
  independence: {test: independence}
  christoffersen: {test: christoffersen, forecasts: truth}
  duration: {test: duration}
