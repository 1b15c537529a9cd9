# yaml-language-server: $schema=../schema.json
# A market and a bank. With spill, the market's large returns raise the bank's risk.
title: "Score tests of no spillover: a market and a bank"
replications: 2000
tau: [0.01, 0.05]
T: [1000, 2765]
alpha: 0.05
params: {spill: [0, 0.1]}
dgp:
  series:
    market: std_student(u, 8) * (0.2 + 0.15 * abs(market[t-1])) + 0.75 * f[t-1]
    bank: std_student(u, 8) * (0.1 + 0.1 * abs(bank[t-1]) + spill * abs(market[t-1])) + 0.8 * f[t-1]
  copula: {correlation: 0.5, df: 8}
model: mvcaviar
restriction: no_spillover
methods:
  score: {test: score}
  score_bootstrap: {test: score, bootstrap: 19, stop_after: 1}
