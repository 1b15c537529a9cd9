"""A plug-in of each kind, as a user of release 1.2.0 may have written them.

Stored results are keyed by a hash of this code, so never change it.
"""

import numpy as np
from scipy import signal, stats

from caviar_mc import plugin


@plugin.density
def bell(fit, *, width=0.3):
    return stats.norm.pdf(fit.residuals, scale=width)


@plugin.test
def rise(fit, null):
    """A statistic alone, which needs the bootstrap."""
    return fit.restricted(null).loss / fit.loss - 1


@plugin.test
def own_wald(fit, null):
    gap = null.R @ fit.params - null.gamma
    statistic = gap @ np.linalg.solve(null.R @ fit.covariance("kernel") @ null.R.T, gap)
    return statistic, stats.chi2.sf(statistic, gap.size)


@plugin.test
def jittered(fit, null, *, rng):
    """It reads the rest of a fit, and draws from a generator of its own."""
    hits = (fit.y < fit.quantiles - 1e-6) - fit.tau
    return abs(hits @ fit.gradient).sum() / len(fit.names), rng.uniform()


@plugin.backtest
def depth(y, quantiles, shortfalls, tau):
    reach = quantiles if shortfalls is None else shortfalls
    statistic = abs(((y < quantiles) * y / reach - tau).sum()) / np.sqrt(tau * y.size)
    return statistic, 2 * stats.norm.sf(statistic)


@plugin.forecaster
def smooth(y, window, tau, *, decay=0.94):
    start = np.mean(y[:window] ** 2)
    later, _ = signal.lfilter([1 - decay], [1, -decay], y**2, zi=[decay * start])
    scale = np.sqrt(np.append(start, later))
    shocks = y[:window] / scale[:window]
    quantile = np.quantile(shocks, tau)
    return quantile * scale[window:], shocks[shocks <= quantile].mean() * scale[window:]


@plugin.forecaster
def flat(y, window, tau):
    """Quantiles alone."""
    return np.full(len(y) - window + 1, np.quantile(y[:window], tau))


@plugin.dgp
def wandering(n, rng, *, noise=0.2):
    scale = np.exp(signal.lfilter([noise], [1, -0.9], rng.standard_normal(n)) / 2)
    return plugin.Simulation(
        scale * rng.standard_normal(n),
        lambda tau: scale * stats.norm.ppf(tau),
        lambda tau: -scale * stats.norm.pdf(stats.norm.ppf(tau)) / tau,
    )


@plugin.dgp
def heavy(n, rng):
    """The series alone."""
    return rng.standard_t(5, n)
