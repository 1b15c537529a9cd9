# yaml-language-server: $schema=schema.json
title: Wald test of symmetric slopes (Table 1, DGP R1)
seed: 2021
replications: 1000
tau: 0.5
T: 4000
alpha: [0.01, 0.05, 0.10, 0.20]
dgp: norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
model: as
restriction: {R: [[0, 0, 1, -1]], gamma: [0]}
methods:
  true_all: {density: true_all}
  true_density: {density: true_density}
  arb_sim: {density: arb, draws: 10000, updates: 0, start: identity}
  arb: {density: arb, updates: 0, start: identity}
  arb_sim_2: {density: arb, draws: 10000, updates: 2, start: identity}
  arb_2: {density: arb, updates: 2, start: identity}
  fd: {density: fd, step_times_T: 10}
  kernel: {density: kernel}
published: published/table1.csv
