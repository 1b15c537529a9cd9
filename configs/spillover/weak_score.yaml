# yaml-language-server: $schema=../schema.json
# The quantiles hardly move, so that B is barely identified.
title: "Score tests of no spillover: weak dynamics"
replications: 2000
tau: [0.01, 0.05]
T: [1000, 2765]
alpha: 0.05
params: {spill: [0, 0.1]}
dgp:
  series:
    market: norm(u) * (0.45 + 0.05 * abs(market[t-1])) + 0.5 * f[t-1]
    bank: norm(u) * (0.45 + 0.05 * abs(bank[t-1]) + spill * abs(market[t-1])) + 0.5 * f[t-1]
  copula: {correlation: 0.5}
model: mvcaviar
restriction: no_spillover
methods:
  score: {test: score}
  score_bootstrap: {test: score, bootstrap: 19, stop_after: 1}
