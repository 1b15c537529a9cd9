"""Expected shortfall as a multiple of the quantile, and a test of any shortfall forecasts.

No multiple of a quantile with the wrong sign lies beyond it, so such a day has no shortfall: NaN.
"""

import math

import numpy as np
from scipy.special import stdtr

from caviar_mc.arrays import Array
from caviar_mc.compilation import kernel
from caviar_mc.errors import NumericalError
from caviar_mc.inference.hypothesis import TestResult
from caviar_mc.inference.tails import exceedances, excess, tail_probability, tail_sign, wrong_sign


def shortfall_multiple(y: Array, quantiles: Array, tau: float) -> float:
    """1 + mean(excess⁺ / (p |f|)), which minimises the FZ0 loss; p is the tail's probability.

    The mean is over the days whose quantile has the right sign, and is NaN if there are none.
    """
    return 1 + _mean_relative_excess(y, quantiles, tail_sign(tau)) / tail_probability(tau)


@kernel("f8(f8[::1], f8[::1], f8)")
def _mean_relative_excess(y: Array, quantiles: Array, sign: float) -> float:
    """Compiled because every refit of a forecast needs it."""
    total = days = 0.0
    for t in range(y.size):
        usable, relative = sign * quantiles[t] > 0, y[t] / quantiles[t] - 1
        total += relative if usable and relative > 0 else 0.0
        days += usable
    return total / days


def shortfalls_of(quantiles: Array, multiple: float | Array, tau: float) -> Array:
    """multiple × f, and NaN where f has the wrong sign."""
    return np.where(wrong_sign(quantiles, tau), np.nan, multiple * quantiles)


def shortfall_test(y: Array, quantiles: Array, shortfalls: Array, tau: float) -> TestResult:
    """Student's one-sided test that exceedances go, on average, no further than their shortfall.

    The residuals are McNeil & Frey's (2000), scaled by the shortfall: y/e − 1. Their skew makes
    this side conservative, and would make the other side reject true forecasts too often.
    """
    days = exceedances(y, quantiles, tau) & (np.abs(shortfalls) > 0)
    residuals = excess(y[days], shortfalls[days], tau) / np.abs(shortfalls[days])
    if residuals.size < 2 or np.ptp(residuals) == 0:
        raise NumericalError("too few exceedances")
    statistic = float(residuals.mean() / residuals.std(ddof=1)) * math.sqrt(residuals.size)
    df = residuals.size - 1
    return TestResult(statistic, df, float(stdtr(df, -statistic)))
