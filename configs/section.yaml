# yaml-language-server: $schema=schema.json
# A paper's whole Monte Carlo section. Copy this file and edit it. For a first look:
#   caviar-mc run configs/section.yaml --replications 50
title: Tests of symmetry in CAViaR models
seed: 2021
replications: 1000
tau: 0.05
T: [500, 2000]
alpha: [0.05, 0.10]

# Local alternatives: the asymmetry delta shrinks as T grows. The null is true at c = 0.
params:
  c: [0, 3, 6, 9]
  delta: c / sqrt(T)
size_at: {c: 0}

# Each plural adds a column to every output. All cells of one T share their random numbers.
dgps:
  normal: norm(u) * (0.2 + 0.15 * pos(y[t-1]) + (0.15 + delta) * neg(y[t-1])) + 0.5 * f[t-1]
  heavy: std_student(u, 5) * (0.2 + 0.15 * pos(y[t-1]) + (0.15 + delta) * neg(y[t-1])) + 0.5 * f[t-1]
  garch:
    variance: 0.05 + 0.6 * h[t-1] + 0.1 * y[t-1]^2 + delta * neg(y[t-1])^2
models: [as, igjr]
estimators:
  wide: profile
  narrow: {name: profile, lag_range: [0, 0.9]}
restriction: b2 = b3
methods:
  wald: {test: wald, density: kernel}
  arb: {test: wald, density: arb}
  score: {test: score}

# Each DGP gets the model that nests it, and the narrow search is tried only under the null.
only:
  - {dgp: [normal, heavy], model: as, estimator: wide}
  - {dgp: [normal, heavy], model: as, c: 0}
  - {dgp: garch, model: igjr, estimator: wide}
  - {dgp: garch, model: igjr, c: 0}

# The rest only lays out the rows of summary.csv. Change it and run again: nothing is recomputed.
labels:
  wald: Wald, kernel
  arb: Wald, ARB
  score: Score
  dgp: DGP
  normal: Normal
  heavy: Student's t(5)
  garch: GJR-GARCH
  wide: Wide search
  narrow: 0 ≤ β₁ ≤ 0.9
  b0: β₀
  b1: β₁
  b2: β₂
  b3: β₃
  delta: δ

# Each is written as tables/NAME.md, .tex and .csv. What varies and is not placed adds rows.
tables:
  size:
    title: Size of the tests of symmetry
    show: rate
    where: {c: 0, estimator: wide}
    panels: dgp
    rows: T
    columns: [alpha, method]
    percent: true
  power:
    title: Size-adjusted power against δ = c / √T
    show: size_adjusted
    where: {c: [3, 6, 9], alpha: 0.05}
    panels: dgp
    rows: [T, c, delta]
    columns: method
    percent: true
  # Is one test really better than another? These errors pair the replications.
  gain:
    title: Size-adjusted power gained over the Wald test with a kernel
    show: size_adjusted
    where: {c: 6, alpha: 0.05}
    against: {method: wald}
    rows: [dgp, T]
    columns: method
    percent: true
  estimates:
    title: Bias and RMSE of the estimates under the null
    show: [bias, rmse]
    where: {c: 0}
    panels: dgp
    rows: [T, term]
    columns: [estimator, measure]
    digits: 3

# Each is written as figures/NAME.pdf and .png.
figures:
  power:
    show: size_adjusted
    where: {alpha: 0.05, estimator: wide}
    x: c
    lines: method
    rows: T
    columns: dgp
