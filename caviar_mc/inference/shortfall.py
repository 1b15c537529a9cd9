"""Backtests of the shortfall e. Each leaves out the days that have none."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import bdtr, stdtr

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.inference.hypothesis import TestResult, chi_squared
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.processes.tails import excess

RESAMPLES = 1000  # of McNeil & Frey's residuals, as in Bayer & Dimitriadis's study
LEAST_MCNEIL_FREY_P_VALUE = 1 / (RESAMPLES + 1)
_FEWEST_TO_RESAMPLE = 3  # every resample of two residuals that has a t statistic has the same one
_VALUES_AT_ONCE = 200_000  # of those resamples, which then stay in the processor's cache
_NO_VARIANCE = 1e-10  # as a share of the mean square, a variance that is only rounding


def shortfall_test(sample: ForecastSample) -> TestResult:
    """Student's one-sided test that exceedances go, on average, no further than their shortfall.

    The residuals are McNeil & Frey's (2000), scaled by the shortfall: y/e − 1. Their skew makes
    this side conservative, and would make the other side reject true forecasts too often.
    """
    shortfalls = sample.given_shortfalls
    days = sample.hits & (np.abs(shortfalls) > 0)
    residuals = excess(sample.y[days], shortfalls[days], sample.tau) / np.abs(shortfalls[days])
    statistic, df = _t_statistic(residuals), residuals.size - 1
    return TestResult(statistic, df, float(stdtr(df, -statistic)))


def nolde_ziegel(sample: ForecastSample) -> TestResult:
    """Nolde & Ziegel's (2017) simple conditional calibration test, of quantile and shortfall.

    In the lower tail, with I marking the exceedances, V = (p − I, e − f + I (f − y)/p) has mean 0.
    With m the mean of V and W the uncentred mean of V V′, n m′W⁻¹m is χ² with 2 degrees of freedom.

    Fewer than two exceedances say nothing of their variance, and give about the largest statistic
    that there is, n, whatever the forecasts. The p-value is then at least the chance of so few.
    """
    known = ~np.isnan(sample.given_shortfalls)
    if np.count_nonzero(known) < 3:
        raise NumericalError("too few shortfalls")
    f, hits, tau = sample.quantiles, sample.hits, sample.tau
    gap = hits * excess(sample.y, f, tau) / sample.p - excess(sample.given_shortfalls, f, tau)
    V = np.array([sample.p - hits[known], gap[known]])
    V /= np.maximum(np.abs(V).max(axis=1, keepdims=True), np.finfo(float).tiny)
    total = V.sum(axis=1)
    weights, _, rank, _ = np.linalg.lstsq(V @ V.T, total, rcond=1e-12)
    result = chi_squared(total @ weights, int(rank))
    if (count := np.count_nonzero(hits[known])) >= 2:
        return result
    so_few = float(bdtr(count, np.count_nonzero(known), sample.p))
    return replace(result, p_value=max(result.p_value, so_few))


def exceedance_residuals(sample: ForecastSample) -> Array:
    """How far each exceedance lies beyond its shortfall; negative where it falls short."""
    days = sample.hits & ~np.isnan(sample.given_shortfalls)
    return excess(sample.y[days], sample.given_shortfalls[days], sample.tau)


def mcneil_frey_statistic(sample: ForecastSample) -> float:
    """|t| of the mean of the exceedance residuals."""
    return abs(_t_statistic(exceedance_residuals(sample)))


def mcneil_frey(sample: ForecastSample, rng: np.random.Generator) -> TestResult:
    """McNeil & Frey's (2000) two-sided test that the exceedance residuals have mean 0.

    They are resampled, and the t statistics of the resamples centred at their mean. The p-value is
    the share of those that are at least as large as |t|. Resamples of one repeated value have no
    t statistic, and are left out.

    Where no resample is as large, the sample itself counts as one. So three residuals, which have
    only 3³ − 3 resamples, give a p-value of at least 1/25.
    """
    residuals = exceedance_residuals(sample)
    if residuals.size < _FEWEST_TO_RESAMPLE:
        raise NumericalError("too few exceedances")
    statistic, n = mcneil_frey_statistic(sample), residuals.size
    centre = residuals.mean()
    deviations, rows = residuals - centre, max(_VALUES_AT_ONCE // n, 1)
    resampled = []
    for first in range(0, RESAMPLES, rows):
        drawn = deviations.take(rng.integers(n, size=(min(rows, RESAMPLES - first), n)))
        means, squares = drawn.mean(axis=1), np.einsum("ij,ij->i", drawn, drawn) / n
        variances = squares - means**2
        varied = variances > _NO_VARIANCE * squares
        resampled.append((centre + means[varied]) / np.sqrt(variances[varied] / (n - 1)))
    values = np.concatenate(resampled)
    share = float(np.mean(np.abs(values - values.mean()) >= statistic))
    are_few = n * math.log(n) < math.log(RESAMPLES)
    least = 1 / (n**n - n + 1) if are_few else LEAST_MCNEIL_FREY_P_VALUE
    return TestResult(statistic, n - 1, share or least)


def _t_statistic(residuals: Array) -> float:
    if residuals.size < 2 or np.ptp(residuals) == 0:
        raise NumericalError("too few exceedances")
    return float(residuals.mean() / residuals.std(ddof=1)) * math.sqrt(residuals.size)
