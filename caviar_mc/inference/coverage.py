"""Whether a simulation's bootstrap intervals cover the truth, without finding their ends.

An interval is the set of values that a test accepts, so it covers where the test accepts the true
value. That test can stop early, and takes a fifth of the fits that the ends do.
"""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.inference.bootstrap import Bootstrap, Statistic, rank_test
from caviar_mc.inference.evidence import Evidence
from caviar_mc.inference.intervals import coefficient_measures, fixing
from caviar_mc.simulation.truth import true_params


def accepts_truth(
    evidence: Evidence,
    bootstrap: Bootstrap,
    statistic: Statistic,
    level: float,
    draws: int,
    enough: int,
) -> Array:
    """1 or 0 for each coefficient and then the next day's quantile; NaN without true ones."""
    fit, path = evidence.fit, evidence.context.truth
    tau, count = fit.sample.tau, fit.params.size
    truth = true_params(path.dgp, fit.model, tau)
    if truth is None:
        return np.full(count + 1, np.nan)
    observed = [
        statistic(evidence.fit_under, fixing(j, value, count), evidence.context)
        for j, value in enumerate(truth)
    ]
    miss = fit.continued(bootstrap.y, bootstrap.x)[-1] - path.next_quantile(tau)
    observed.append(abs(miss) / bootstrap.process.next_scale(bootstrap.y, bootstrap.x))
    measures = [*coefficient_measures(bootstrap, statistic), bootstrap.forecast_error]
    p_values = [
        rank_test(value, 1, bootstrap.until_decided(measure, value, draws, enough), enough).p_value
        for measure, value in zip(measures, observed, strict=True)
    ]
    return (np.array(p_values) > round(1 - level, 12)).astype(float)
