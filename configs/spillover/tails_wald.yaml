# yaml-language-server: $schema=../schema.json
# Heavier tails, and extremes that mostly fall on the same days.
title: "Wald tests of no spillover: strong tail dependence"
replications: 500
tau: [0.01, 0.05]
T: [1000, 2765]
alpha: 0.05
params: {spill: [0, 0.1]}
dgp:
  series:
    market: std_student(u, 5) * (0.2 + 0.15 * abs(market[t-1])) + 0.75 * f[t-1]
    bank: std_student(u, 5) * (0.1 + 0.1 * abs(bank[t-1]) + spill * abs(market[t-1])) + 0.8 * f[t-1]
  copula: {correlation: 0.8, df: 3}
model: mvcaviar
restriction: no_spillover
methods:
  wald_kernel: {density: kernel}
  wald_arb: {density: arb}
