# yaml-language-server: $schema=schema.json
title: Wald test when the scale has three regimes (Table 8, DGP R4)
seed: 2021
replications: 1000
tau: [0.05, 0.3, 0.5]
T: [5000, 2000]
alpha: [0.01, 0.05, 0.10, 0.20]
# The paper prints the lagged quantile at level τ. It is taken at the current draw u, as the
# paper's own appendix on simulation requires.
dgp: (3 if u <= 0.4 else 1 if u <= 0.6 else 2) * norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
model: as
restriction: {R: [[0, 0, 1, -1]], gamma: [0]}
methods:
  arb_sim_2: {density: arb, draws: 10000, updates: 2, start: identity}
  kernel: {density: kernel}
published: published/table8.csv
