# yaml-language-server: $schema=schema.json
# The cells of table8.yaml, table9.yaml and table10.yaml, and so their rates, from one file.
title: Wald test across quantiles and sample sizes (Tables 8–10)
seed: 2021
replications: 1000
tau: [0.05, 0.3, 0.5]
T: [5000, 4000, 2000]
alpha: [0.01, 0.05, 0.10, 0.20]
# The paper prints the lagged quantile at level τ. It is taken at the current draw u, as the
# paper's own appendix on simulation requires.
dgps:
  R4: (3 if u <= 0.4 else 1 if u <= 0.6 else 2) * norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
  R1: norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
  R3: norm(u) * sqrt(pos(y[t-1])) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
# For R3 the paper's text names the asymmetric-slope model. That model is misspecified there except
# at the median, and its test then rejects nearly always; the published rates are those of `root`.
models:
  as: as
  root: b0 * sqrt(pos(y[t-1])) + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])
only:
  - {dgp: R4, model: as, T: [5000, 2000]}
  - {dgp: R1, model: as, T: [4000, 2000]}
  - {dgp: R3, model: root, T: [5000, 2000]}
restriction: {R: [[0, 0, 1, -1]], gamma: [0]}
methods:
  arb_sim_2: {density: arb, draws: 10000, updates: 2, start: identity}
  kernel: {density: kernel}
published: published/tables8_10.csv

labels: {arb_sim_2: "ARB (n = 10⁴, 2 updates)", kernel: Kernel}
tables:
  table8: &as_in_the_paper
    title: Size of the Wald test when the scale has three regimes (Table 8, DGP R4)
    where: {dgp: R4}
    rows: [tau, T, method]
    columns: alpha
    errors: false
  table9:
    <<: *as_in_the_paper
    title: Size of the Wald test across quantiles and sample sizes (Table 9, DGP R1)
    where: {dgp: R1}
  table10:
    <<: *as_in_the_paper
    title: Size of the Wald test when the density changes over time (Table 10, DGP R3)
    where: {dgp: R3}
