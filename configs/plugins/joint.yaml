# yaml-language-server: $schema=../schema.json
# caviar-mc run configs/plugins/joint.yaml --plugin examples/joint.py
# Liu & Luger's study of the next day's quantile, in its cells without skew.
title: The joint loss beside the check loss
replications: 1000
tau: [0.01, 0.025, 0.05]
T: 1250
holdout: 1
params: {df: [20, 5]}
dgp: {process: power_garch, df: df}
forecasters:
  joint_sav: {model: sav, estimator: joint}
  check_sav: sav
  joint_as: {model: as, estimator: joint}
  check_as: as
  garch-normal: garch-normal
  # The others start from a fit whose lag coefficient lies in [0, 0.95], a forecaster's default.
  joint_wide: {model: sav, estimator: joint, lag_range: [-0.999, 0.999]}
measures: [squared_error]

labels:
  joint_sav: SAV, joint loss
  check_sav: SAV, check loss
  joint_as: AS, joint loss
  check_as: AS, check loss
  garch-normal: Normal GARCH
  joint_wide: SAV, joint loss, wide start
  quantile_mae: Mean absolute error
  squared_error: Mean squared error
tables:
  errors:
    title: Errors of the next day's quantile
    show: [quantile_mae, squared_error]
    panels: measure
    rows: method
    columns: [df, tau]
    digits: 3
  sav:
    title: SAV, the joint loss's error less the check loss's
    show: quantile_mae
    where: {method: [joint_sav, check_sav]}
    against: {method: check_sav}
    columns: [df, tau]
    digits: 3
  as:
    title: AS, the joint loss's error less the check loss's
    show: quantile_mae
    where: {method: [joint_as, check_as]}
    against: {method: check_as}
    columns: [df, tau]
    digits: 3
