"""An estimator and a measure of your own: the joint loss of quantile and shortfall.

As in Taylor (2019), the shortfall is a multiple of the quantile. configs/plugins/joint.yaml studies
the estimator on Liu & Luger's process.

caviar-mc fit docs/simulated_prices.csv --plugin examples/joint.py --model sav --estimator joint
"""

import numba
import numpy as np
from scipy import optimize, stats

from caviar_mc import plugin


@numba.njit
def joint_loss(f, y, tau):
    """FZ0 at the best multiple: log(1 + mean((f − y)⁺ / |f|) / τ) + mean(log |f|), for f < 0."""
    beyond = size = 0.0
    for t in range(y.size):
        if not -np.inf < f[t] < 0:
            return np.inf
        beyond += max(f[t] - y[t], 0) / -f[t]
        size += np.log(-f[t])
    return np.log1p(beyond / y.size / tau) + size / y.size


@plugin.estimator
def joint(model, y, tau):
    """Nelder–Mead from the estimates of the check loss. It finds a local minimum."""
    sign, tail = (1.0, tau) if tau <= 0.5 else (-1.0, 1 - tau)  # an upper tail is mirrored
    mirrored, start = sign * y, model.fit().params

    def loss(params):
        return joint_loss(sign * model.quantiles(params), mirrored, tail)

    if loss(start) == np.inf:
        raise ValueError("the joint loss needs quantiles that never cross zero")
    # Returning a covariance too would give Wald tests and intervals.
    return optimize.minimize(loss, start, method="Nelder-Mead").x


@plugin.measure
def squared_error(forecast, truth):
    """Its root, after averaging over the samples, is the RMSE of the quantile."""
    return ((forecast.quantiles - truth.quantiles) ** 2).mean()


@numba.njit
def power_scales(shocks, power):
    """s^p = 0.05 + 0.85 s^p + 0.1 |y|^p, where y = s × shock."""
    raised = np.ones(shocks.size)
    for t in range(shocks.size - 1):
        raised[t + 1] = 0.05 + (0.85 + 0.1 * abs(shocks[t]) ** power) * raised[t]
    return raised ** (1 / power)


@plugin.dgp
def power_garch(n, rng, *, df=5.0, power=1.5):
    """Liu & Luger's process without skew: the shocks are Student's t, with variance 1."""
    unit = np.sqrt((df - 2) / df)
    shocks = unit * rng.standard_t(df, n)
    s = power_scales(shocks, power)
    return plugin.Simulation(s * shocks, lambda tau: s * unit * stats.t.ppf(tau, df))
