"""A model of your own, and a process of which it is true: the threshold CAViaR.

It is that of Gerlach, Chen & Chan (2011). configs/plugins/threshold.yaml studies it.

caviar-mc fit docs/simulated_prices.csv --plugin examples/threshold.py --model threshold
"""

import numba
import numpy as np
from scipy import stats

from caviar_mc import plugin

# For returns in percent. An intercept or a slope may have either sign, and a lag may pass 1, since
# the other regime can make up for it. Estimates on the edge of a range would upset a Wald test.
INTERCEPT, LAG, SLOPE = (-5, 5), (0, 1.5), (-2, 2)
# The intercept, lag and slope of the published process's scale.
AFTER_LOSS, AFTER_GAIN = np.array([0.2, 0.95, 0.03]), np.array([0.05, 0.75, 0.15])


@plugin.model(b1=INTERCEPT, b2=LAG, b3=SLOPE, b4=INTERCEPT, b5=LAG, b6=SLOPE)
@numba.njit
def threshold(params, y, first, tau):
    """f[t+1] = b1 + b2 f[t] + b3 |y[t]| if y[t] ≤ 0, and otherwise the same with b4, b5 and b6."""
    f = np.full(y.size + 1, first)
    for t in range(y.size):
        i = 0 if y[t] <= 0 else 3
        f[t + 1] = params[i] + params[i + 1] * f[t] + params[i + 2] * abs(y[t])
    return f


@numba.njit
def scales(params, shocks):
    """The same recursion for the scale s, where y = s × shock."""
    s = np.ones(shocks.size)
    for t in range(shocks.size - 1):
        i = 0 if shocks[t] <= 0 else 3
        s[t + 1] = params[i] + (params[i + 1] + params[i + 2] * abs(shocks[t])) * s[t]
    return s


@plugin.dgp
def regimes(n, rng, *, gap=1.0, df=6.0):
    """The published process at a `gap` of 1. At 0, both regimes are the average of its two."""
    middle, half = (AFTER_LOSS + AFTER_GAIN) / 2, gap * (AFTER_LOSS - AFTER_GAIN) / 2
    params, unit = np.append(middle + half, middle - half), np.sqrt((df - 2) / df)
    shocks = unit * rng.standard_t(df, n)
    s = scales(params, shocks)

    def quantile(tau):
        return s * unit * stats.t.ppf(tau, df)

    def coefficients(tau):
        # The quantile is q s, so the intercepts and slopes are q times those of s.
        q = unit * stats.t.ppf(tau, df)
        true = params * [q, 1, q, q, 1, q]
        return {f"b{i}": value for i, value in enumerate(true, start=1)}

    return plugin.Simulation(s * shocks, quantile, coefficients=coefficients)
