"""Engle & Manganelli's (2004) dynamic quantile tests. Hit is an exceedance less its chance, p."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.inference.exceedances import (
    Days,
    NullDistribution,
    draw_exceedances,
    sequential_p_value,
    simulate_exceedances,
)
from caviar_mc.inference.hypothesis import TestResult, chi_squared
from caviar_mc.inference.sandwich import inverse
from caviar_mc.inference.systems import between_series
from caviar_mc.processes.tails import Hits

_LAGS = 4  # of the exceedances, as in Engle & Manganelli
_SAMPLES_AT_ONCE = 500  # of the simulated ones, whose pairs of days would take hundreds of MB
_COLLINEAR = 1e-9  # a regressor of which the others leave no more than this sum of squares


def dq_in_sample(
    hits: Hits, gradient: Array, density: Array, p: float, series: int = 0, among: int = 1
) -> TestResult:
    """Hit′X (M M′)⁻¹ X′Hit / p(1−p), with X four lagged hits.

    M = X′ − X′H G (G′H G)⁻¹ G′ allows for the estimation of β. A system's arrays hold `among`
    series end to end, and X is 0 outside the `series` that is tested. Through β the others' hits
    enter too, so the variance has their covariances.
    """
    centred = hits - p
    X = np.zeros((hits.size, _LAGS))
    own = centred.reshape(among, -1)[series]
    X.reshape(among, -1, _LAGS)[series, _LAGS:] = sliding_window_view(own[:-1], _LAGS)
    weighted = gradient * density[:, None]
    M = X.T - X.T @ weighted @ inverse(gradient.T @ weighted) @ gradient.T
    score, variance = centred @ X, M @ M.T
    if among > 1:
        variance += between_series(M, centred, among)
    return chi_squared(score @ inverse(variance) @ score / (p * (1 - p)), _LAGS)


def dq_out_of_sample(
    hits: Hits,
    quantiles: Array,
    p: float,
    *,
    exact: bool = False,
    rng: np.random.Generator | None = None,
) -> TestResult:
    """Hit′X (X′X)⁻¹ X′Hit / p(1−p), with X = [1, f_t, four lagged hits].

    The degrees of freedom are the rank of X: 6, unless there are no hits to lag or f is constant.
    The exact p-value holds f fixed and simulates the hits. They are the fixed samples or, with
    `rng`, fresh ones for a `sequential_p_value`.
    """
    if hits.size < 3 * _LAGS:
        raise NumericalError("too few observations")
    centred, level = hits - p, _standardised(quantiles[_LAGS:])
    X = np.column_stack([np.ones(level.size), level, sliding_window_view(centred[:-1], _LAGS)])
    weights, _, rank, _ = np.linalg.lstsq(X, centred[_LAGS:])
    result = chi_squared(centred[_LAGS:] @ X @ weights / (p * (1 - p)), int(rank))
    if not exact:
        return result
    n = hits.size
    if rng is None:
        null = NullDistribution.simulated(_null_regressions(n, p).statistics(quantiles))
        return replace(result, p_value=null.p_value(result.statistic))

    def draw(samples: int) -> Array:
        return Regressions(draw_exceedances(n, p, samples, rng), n, p).statistics(quantiles)

    return replace(result, p_value=sequential_p_value(result.statistic, draw, rng))


def _standardised(values: Array) -> Array:
    """The values with mean 0 and length 1, or all 0 if they are constant."""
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
        moments = np.concatenate([_moments(days[i : i + _SAMPLES_AT_ONCE], n) for i in firsts])
        gram = moments[:, :-1, :-1]
        score = moments[:, :-1, -1] - p * moments[:, :-1, 0]
        self._inverse = _generalised_inverses(gram)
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
        gain = score**2 / np.where(remaining > _COLLINEAR, remaining, np.inf)
        return (self._explained + gain) / self._variance


def _moments(days: Days, n: int) -> Array:
    """Sums of products of 1 and the exceedances at lags 1 to 4, and at lag 0, which comes last.

    The sum for lags i ≥ j counts the pairs of exceedances that are i − j days apart, but for those
    near an end, whose first day plus i is not among the days of the regression.
    """
    samples = len(days)
    sample, first, gap = _close_pairs(days, n)
    moments = np.full((samples, _LAGS + 2, _LAGS + 2), float(n - _LAGS))
    kinds = sample * (_LAGS + 1) + gap
    all_pairs = np.bincount(kinds, minlength=samples * (_LAGS + 1))
    near_end = np.flatnonzero((first < _LAGS) | (first >= n - _LAGS))
    kinds, first = kinds[near_end], first[near_end]
    places = np.array([_LAGS + 1, *range(1, _LAGS + 1)])  # of each lag
    for lag, place in enumerate(places):
        outside = kinds[(first + lag < _LAGS) | (first + lag >= n)]
        pairs = (all_pairs - np.bincount(outside, minlength=all_pairs.size)).reshape(samples, -1)
        moments[:, 0, place] = moments[:, place, 0] = pairs[:, 0]
        others = places[lag::-1]
        moments[:, place, others] = moments[:, others, place] = pairs[:, : lag + 1]
    return moments


def _close_pairs(days: Days, n: int) -> tuple[Days, Days, Days]:
    """The sample, the first day and the gap of all pairs of exceedances 0 to 4 days apart."""
    real = days < n
    sample, day = np.repeat(np.arange(len(days)), real.sum(axis=1)), days[real]
    time = np.append(sample * (n + _LAGS) + day, np.iinfo(np.intp).max)  # samples lie far apart
    firsts, gaps = [np.arange(day.size)], [np.zeros(day.size, dtype=np.intp)]
    for later in range(1, _LAGS + 1):
        gap = time[firsts[-1] + later] - time[firsts[-1]]
        is_close = gap <= _LAGS
        firsts.append(firsts[-1][is_close])
        gaps.append(gap[is_close])
    first = np.concatenate(firsts)
    return sample[first], day[first], np.concatenate(gaps)


def _generalised_inverses(grams: Array) -> Array:
    """The inverse of each Z′Z, by Gauss–Jordan sweeps that pass over a collinear regressor.

    All the matrices are swept together, where LAPACK would take them one at a time.
    """
    swept = np.moveaxis(grams, 0, -1).copy()
    for k in range(len(swept)):
        reciprocal = 1 / np.where(swept[k, k] > _COLLINEAR, swept[k, k], np.inf)
        row = swept[k] * reciprocal
        swept -= swept[k, :, None] * row
        swept[k] = swept[:, k] = row
        swept[k, k] = -reciprocal
    return np.ascontiguousarray(np.moveaxis(-swept, -1, 0))


@lru_cache(maxsize=4)
def _null_regressions(n: int, p: float) -> Regressions:
    return Regressions(simulate_exceedances(n, p), n, p)
