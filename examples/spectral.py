"""Backtests of a whole tail: Gordy & McNeil's spectral tests.

P is the probability that the forecaster gave to a smaller loss than the one that came. It is
uniform if the forecaster is right. configs/plugins/spectral.yaml studies the tests.

caviar-mc forecast docs/simulated_prices.csv --plugin examples/spectral.py --model garch
"""

import numpy as np
from scipy import stats

from caviar_mc import plugin

LEVELS = (0.95, 0.99, 0.995)


def probabilities(forecast):
    """P, which is near 1 far out in the tail that is forecast."""
    return forecast.pit if forecast.tau > 0.5 else 1 - forecast.pit


def z_test(w, mean, square):
    """n (mean of W − μ)² / σ² is χ²(1). `mean` and `square` are E W and E W² for a uniform P."""
    statistic = w.size * (w.mean() - mean) ** 2 / (square - mean**2)
    return statistic, stats.chi2.sf(statistic, 1)


@plugin.backtest
def spectral_levels(forecast, *, levels=LEVELS):
    """W is the number of the levels that P reaches. With one level, this is the binomial test."""
    levels = np.atleast_1d(levels)
    w = (probabilities(forecast)[:, None] >= levels).sum(axis=1)
    return z_test(w, (1 - levels).sum(), (1 - np.maximum.outer(levels, levels)).sum())


@plugin.backtest
def spectral_band(forecast, *, low=0.95, high=0.995):
    """W rises evenly from 0 at P = `low` to 1 at P = `high`."""
    width = high - low
    w = np.clip((probabilities(forecast) - low) / width, 0, 1)
    return z_test(w, width / 2 + 1 - high, width / 3 + 1 - high)


@plugin.backtest
def pearson(forecast, *, levels=LEVELS):
    """Pearson's χ² test on the bins that the levels make."""
    edges = np.unique(np.append(levels, [0, 1]))
    counts, _ = np.histogram(probabilities(forecast), edges)
    expected = counts.sum() * np.diff(edges)
    statistic = ((counts - expected) ** 2 / expected).sum()
    return statistic, stats.chi2.sf(statistic, counts.size - 1)
