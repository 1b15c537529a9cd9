# yaml-language-server: $schema=../schema.json
# caviar-mc run configs/plugins/threshold.yaml --plugin examples/threshold.py
# At a gap of 1 the process is Gerlach, Chen & Chan's. At 0 its two regimes are equal.
title: The threshold CAViaR, and tests that its regimes are equal
replications: 400
tau: [0.01, 0.05]
T: 2000
alpha: [0.05, 0.1]
params: {gap: [0, 1]}
dgp: {process: regimes, gap: gap}
model: threshold
restriction: b1 = b4, b2 = b5, b3 = b6
methods:
  arb: {test: wald, density: arb, updates: 0, start: identity}  # as in the paper's tables
  arb_2: {test: wald, density: arb, updates: 2, start: identity}
  kernel: {test: wald, density: kernel}
  score: {test: score}

labels:
  arb: Wald, ARB
  arb_2: Wald, ARB updated twice
  kernel: Wald, kernel
  score: Score
tables:
  size:
    title: Size, with equal regimes
    where: {gap: 0}
    rows: method
    columns: [tau, alpha]
  power:
    title: Power on the published process
    show: [rate, size_adjusted]
    where: {gap: 1, alpha: 0.05}
    rows: method
    columns: [tau, measure]
  estimates:
    title: The estimates on the published process
    show: [bias, sd]
    where: {gap: 1}
    rows: term
    columns: [tau, measure]
    digits: 3
