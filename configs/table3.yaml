# yaml-language-server: $schema=schema.json
title: Wald test when the density changes over time (Table 3, DGP R3)
seed: 2021
replications: 1000
tau: 0.5
# The paper's caption says T = 2000. Its text says 5000, and its rows are Table 10's for 5000.
T: 5000
alpha: [0.01, 0.05, 0.10, 0.20]
# The paper prints the lagged quantile at level τ. It is taken at the current draw u, as the
# paper's own appendix on simulation requires.
dgp: norm(u) * sqrt(pos(y[t-1])) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
model: b0 * sqrt(pos(y[t-1])) + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])
restriction: {R: [[0, 0, 1, -1]], gamma: [0]}
methods:
  arb_sim: {density: arb, draws: 10000, updates: 0, start: identity}
  arb: {density: arb, updates: 0, start: identity}
  arb_sim_2: {density: arb, draws: 10000, updates: 2, start: identity}
  arb_2: {density: arb, updates: 2, start: identity}
  kernel: {density: kernel}
published: published/table3.csv
