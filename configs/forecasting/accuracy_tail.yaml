# yaml-language-server: $schema=../schema.json
# One part of accuracy.yaml, with the same numbers.
# Losses move only the quantiles below 0.2, so no volatility describes them. `as` is true.
title: Accuracy of forecasters where only the lower tail moves
replications: 1000
tau: [0.01, 0.05]
T: [500, 2500]
holdout: 250
dgp: 0.85 * f[t-1] + 0.15 * norm(u) + 0.3 * min(norm(u) - norm(0.2), 0) * neg(y[t-1])
forecasters:
  as: as
  igjr: igjr
  gjr: gjr
  gjr_normal: gjr-normal
  tgarch: tgarch
  hs250: hs250
  riskmetrics: riskmetrics
