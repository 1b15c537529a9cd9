# yaml-language-server: $schema=../schema.json
# No full fit is made: under the null, each series is fitted alone.
title: Score tests of no spillover
replications: 2000
tau: [0.01, 0.05]
T: [1000, 2765]
alpha: 0.05
params: {spill: [0, 0.1]}
dgps:
  banks:  # A market and a bank. With spill, the market's large returns raise the bank's risk.
    series:
      market: std_student(u, 8) * (0.2 + 0.15 * abs(market[t-1])) + 0.75 * f[t-1]
      bank: std_student(u, 8) * (0.1 + 0.1 * abs(bank[t-1]) + spill * abs(market[t-1])) + 0.8 * f[t-1]
    copula: {correlation: 0.5, df: 8}
  tails:  # Heavier tails, and extremes that mostly fall on the same days.
    series:
      market: std_student(u, 5) * (0.2 + 0.15 * abs(market[t-1])) + 0.75 * f[t-1]
      bank: std_student(u, 5) * (0.1 + 0.1 * abs(bank[t-1]) + spill * abs(market[t-1])) + 0.8 * f[t-1]
    copula: {correlation: 0.8, df: 3}
  weak:  # The quantiles hardly move, so that B is barely identified.
    series:
      market: norm(u) * (0.45 + 0.05 * abs(market[t-1])) + 0.5 * f[t-1]
      bank: norm(u) * (0.45 + 0.05 * abs(bank[t-1]) + spill * abs(market[t-1])) + 0.5 * f[t-1]
    copula: {correlation: 0.5}
  three:  # Twelve restrictions. The third series is as persistent as daily returns are.
    series:
      market: norm(u) * (0.2 + 0.15 * abs(market[t-1])) + 0.75 * f[t-1]
      bank: norm(u) * (0.1 + 0.1 * abs(bank[t-1]) + spill * abs(market[t-1])) + 0.8 * f[t-1]
      insurer: norm(u) * (0.03 + 0.08 * abs(insurer[t-1])) + 0.91 * f[t-1]
    copula: {correlation: [[1, 0.6, 0.4], [0.6, 1, 0.5], [0.4, 0.5, 1]], df: 8}
model: mvcaviar
restriction: no_spillover
methods:
  score: {test: score}
  score_bootstrap: {test: score, bootstrap: 19, stop_after: 1}  # one larger draw decides 5%
tables:
  size: &layout
    title: Size of the score tests of no spillover
    where: {spill: 0}
    panels: method
    rows: [tau, T]
    columns: dgp
    percent: true
  power:
    <<: *layout
    title: Size-adjusted power of the score tests against a spillover of 0.1
    show: size_adjusted
    where: {spill: 0.1}
