# yaml-language-server: $schema=schema.json
title: Wald test across quantiles and sample sizes (Table 9, DGP R1)
seed: 2021
replications: 1000
tau: [0.05, 0.3, 0.5]
T: [4000, 2000]
alpha: [0.01, 0.05, 0.10, 0.20]
dgp: norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
model: as
restriction: {R: [[0, 0, 1, -1]], gamma: [0]}
methods:
  arb_sim_2: {density: arb, draws: 10000, updates: 2, start: identity}
  kernel: {density: kernel}
published: published/table9.csv
