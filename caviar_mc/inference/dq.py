"""Engle & Manganelli's (2004) dynamic quantile tests. Hit is an exceedance less its chance, p."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.inference.exceedances import Days, NullDistribution, simulate_exceedances
from caviar_mc.inference.hypothesis import TestResult, chi_squared
from caviar_mc.inference.sandwich import inverse
from caviar_mc.processes.tails import Hits

_LAGS = 4  # of the exceedances, as in Engle & Manganelli
_SAMPLES_AT_ONCE = 500  # of the simulated ones, whose lagged copies would take hundreds of MB


def dq_in_sample(hits: Hits, gradient: Array, density: Array, p: float) -> TestResult:
    """Hit′X (M M′)⁻¹ X′Hit / p(1−p), with X four lagged hits.

    M = X′ − X′H G (G′H G)⁻¹ G′ allows for the estimation of β.
    """
    centred = hits - p
    X = np.zeros((hits.size, _LAGS))
    X[_LAGS:] = sliding_window_view(centred[:-1], _LAGS)
    weighted = gradient * density[:, None]
    M = X.T - X.T @ weighted @ inverse(gradient.T @ weighted) @ gradient.T
    score = centred @ X
    return chi_squared(score @ inverse(M @ M.T) @ score / (p * (1 - p)), _LAGS)


def dq_out_of_sample(hits: Hits, quantiles: Array, p: float, *, exact: bool = False) -> TestResult:
    """Hit′X (X′X)⁻¹ X′Hit / p(1−p), with X = [1, f_t, four lagged hits].

    The degrees of freedom are the rank of X: 6, unless there are no hits to lag or f is constant.
    The exact p-value draws the hits afresh and holds f fixed.
    """
    if hits.size < 3 * _LAGS:
        raise NumericalError("too few observations")
    centred, level = hits - p, _standardised(quantiles[_LAGS:])
    X = np.column_stack([np.ones(level.size), level, sliding_window_view(centred[:-1], _LAGS)])
    weights, _, rank, _ = np.linalg.lstsq(X, centred[_LAGS:])
    result = chi_squared(centred[_LAGS:] @ X @ weights / (p * (1 - p)), int(rank))
    if not exact:
        return result
    null = NullDistribution.simulated(_null_regressions(hits.size, p).statistics(quantiles))
    return replace(result, p_value=null.p_value(result.statistic))


def _standardised(values: Array) -> Array:
    """With mean 0 and length 1, or all 0 if they are constant."""
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        return np.zeros(values.size)
    deviations = values - values.mean()
    return deviations / np.linalg.norm(deviations)


class Regressions:
    """The DQ regressions of many samples, solved once for Z = [1, lagged hits].

    Any f then adds (f̃′Hit)² / f̃′f̃ to the explained sum of squares, where f̃ is what remains of f
    after a regression on Z. That takes only sums of f over the days after exceedances.
    """

    def __init__(self, days: Days, n: int, p: float) -> None:
        from scipy.sparse import csr_array  # which a study without this test need not load

        real = days < n
        starts = np.append(0, real.sum(axis=1).cumsum())
        self._hits = csr_array((np.ones(starts[-1]), days[real], starts), shape=(len(days), n))
        self._variance = p * (1 - p)

        firsts = range(0, len(days), _SAMPLES_AT_ONCE)
        moments = np.concatenate([_moments(self._hits[i : i + _SAMPLES_AT_ONCE]) for i in firsts])
        gram = moments[:, :-1, :-1]
        score = moments[:, :-1, -1] - p * moments[:, :-1, 0]
        self._inverse = np.linalg.pinv(gram, rcond=1e-11, hermitian=True)
        self._weights = np.einsum("sij,sj->si", self._inverse, score)
        self._explained = np.einsum("si,si->s", self._weights, score)

    def statistics(self, quantiles: Array) -> Array:
        """The DQ statistic of each sample, with these quantiles."""
        n, level = quantiles.size, _standardised(quantiles[_LAGS:])
        ahead = np.zeros((n, _LAGS + 1))
        for lag in range(_LAGS + 1):
            ahead[_LAGS - lag : n - lag, lag] = level
        sums = self._hits @ ahead
        with_hit, with_lags = sums[:, 0], sums[:, 1:]  # and with the constant, 0
        score = with_hit - np.einsum("si,si->s", self._weights[:, 1:], with_lags)
        projected = np.einsum("si,sij,sj->s", with_lags, self._inverse[:, 1:, 1:], with_lags)
        remaining = level @ level - projected
        gain = np.divide(score**2, remaining, out=np.zeros(score.size), where=remaining > 1e-9)
        return (self._explained + gain) / self._variance


def _moments(hits: Any) -> Array:
    """Sums of products of 1 and the exceedances at lags 1 to 4, and at lag 0, which comes last.

    `hits` is a sparse matrix with a row for each sample.
    """
    samples, n = hits.shape
    lagged = [hits[:, _LAGS - lag : n - lag] for lag in (*range(1, _LAGS + 1), 0)]
    moments = np.full((samples, _LAGS + 2, _LAGS + 2), float(n - _LAGS))
    for i, one in enumerate(lagged, start=1):
        moments[:, 0, i] = moments[:, i, 0] = moments[:, i, i] = one.sum(axis=1)
        for j, other in enumerate(lagged[: i - 1], start=1):
            moments[:, i, j] = moments[:, j, i] = one.multiply(other).sum(axis=1)
    return moments


@lru_cache(maxsize=4)
def _null_regressions(n: int, p: float) -> Regressions:
    return Regressions(simulate_exceedances(n, p), n, p)
