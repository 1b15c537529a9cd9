# yaml-language-server: $schema=../schema.json
# One part of accuracy.yaml, with the same numbers.
# Each model is fitted once, to T days. Without methods, the result is the table of accuracy.
title: Accuracy of forecasters where a GJR-GARCH is true
replications: 1000
tau: [0.01, 0.05]
T: [500, 2500]
holdout: 250
dgp:
  variance: 0.02 + 0.9 * h[t-1] + 0.02 * pos(y[t-1])^2 + 0.14 * neg(y[t-1])^2
  innovation: std_student(u, 6)
forecasters:
  as: as
  igjr: igjr
  gjr: gjr
  gjr_normal: gjr-normal
  tgarch: tgarch
  hs250: hs250
  riskmetrics: riskmetrics
