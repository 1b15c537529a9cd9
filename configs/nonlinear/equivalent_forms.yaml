# yaml-language-server: $schema=../schema.json
title: "One null written in three ways, on the paper's R1"
seed: 2021
replications: 1000
alpha: [0.01, 0.05, 0.1]
tau: [0.05, 0.5]
T: [500, 4000]
only: [{tau: 0.05}, {T: 500}]
dgp: norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
model: as
restrictions:
  difference: b2 = b3
  ratio: b2 / b3 = 1
  cubes: b2^3 = b3^3
methods:
  wald: {test: wald}
  wald_bootstrap: {test: wald, bootstrap: 99}
  score: {test: score}
  score_bootstrap: {test: score, bootstrap: 99}
labels: {difference: b2 = b3, ratio: b2 / b3 = 1, cubes: b2³ = b3³}
tables:
  size:
    title: Size of the tests of one null, written in three ways
    where: {alpha: 0.05}
    rows: [tau, T, restriction]
    columns: method
    percent: true
