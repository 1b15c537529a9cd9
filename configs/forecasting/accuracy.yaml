# yaml-language-server: $schema=../schema.json
# The cells of accuracy_garch.yaml and accuracy_tail.yaml, from one file.
# Each model is fitted once, to T days. Without methods, the results are those of accuracy.
title: Accuracy of forecasters
replications: 1000
tau: [0.01, 0.05]
T: [500, 2500]
holdout: 250
dgps:
  garch:
    variance: 0.02 + 0.9 * h[t-1] + 0.02 * pos(y[t-1])^2 + 0.14 * neg(y[t-1])^2
    innovation: std_student(u, 6)
  # Losses move only the quantiles below 0.2, so no volatility describes them. `as` is true.
  tail: 0.85 * f[t-1] + 0.15 * norm(u) + 0.3 * min(norm(u) - norm(0.2), 0) * neg(y[t-1])
forecasters:
  as: as
  igjr: igjr
  gjr: gjr
  gjr_normal: gjr-normal
  tgarch: tgarch
  hs250: hs250
  riskmetrics: riskmetrics

labels: {dgp: DGP, garch: GJR-GARCH, tail: only the lower tail moves}
tables:
  quantiles: &layout
    title: Mean absolute error of the forecast quantile
    show: quantile_mae
    where: {method: [as, igjr, gjr, gjr_normal, tgarch, hs250, riskmetrics]}
    panels: dgp
    rows: method
    columns: [tau, T]
    digits: 3
  shortfalls:
    <<: *layout
    title: Mean absolute error of the forecast shortfall
    show: shortfall_mae
  loss:
    title: Tick loss beyond that of the true quantile
    show: tick_loss
    against: {method: truth}
    panels: dgp
    rows: method
    columns: [tau, T]
