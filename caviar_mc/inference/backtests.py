"""Backtests of a quantile path: do its exceedances come at rate τ, and unpredictably?"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import xlogy

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.inference.hypothesis import TestResult, chi_squared
from caviar_mc.inference.sandwich import inverse

Hits = NDArray[np.bool_]
_LAGS = 4


@dataclass(frozen=True)
class Backtest:
    """A hit is a return below its quantile. A p-value is None where it cannot be computed."""

    n_obs: int
    hits: int
    hit_rate: float
    dq_p_value: float | None
    kupiec_p_value: float
    independence_p_value: float
    christoffersen_p_value: float


def backtest(hits: Hits, tau: float, dq: Callable[[], TestResult]) -> Backtest:
    """Kupiec's test of the rate, Christoffersen's of independence and of both, and `dq`."""
    counts = np.bincount(hits, minlength=2)
    rate = 2 * (_log_likelihood(counts) - counts @ np.log([1 - tau, tau]))
    moves = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    memory = 2 * (sum(map(_log_likelihood, moves)) - _log_likelihood(moves.sum(axis=0)))
    try:
        dq_p_value = dq().p_value
    except NumericalError:
        dq_p_value = None
    return Backtest(
        n_obs=hits.size,
        hits=int(counts[1]),
        hit_rate=float(hits.mean()),
        dq_p_value=dq_p_value,
        kupiec_p_value=chi_squared(rate, 1).p_value,
        independence_p_value=chi_squared(memory, 1).p_value,
        christoffersen_p_value=chi_squared(rate + memory, 2).p_value,
    )


def _log_likelihood(counts: NDArray[np.intp]) -> float:
    return float(xlogy(counts, counts / max(counts.sum(), 1)).sum())


def dq_out_of_sample(hits: Hits, quantiles: Array, tau: float) -> TestResult:
    """Hit′X (X′X)⁻¹ X′Hit / τ(1−τ), with X = [1, f_t, four lagged hits].

    The degrees of freedom are the rank of X: 6, unless there are no hits to lag.
    """
    if hits.size < 3 * _LAGS:
        raise NumericalError("too few observations")
    centred = hits - tau
    scaled = quantiles[_LAGS:] / (np.abs(quantiles).mean() or 1)
    X = np.column_stack([np.ones(scaled.size), scaled, sliding_window_view(centred[:-1], _LAGS)])
    weights, _, rank, _ = np.linalg.lstsq(X, centred[_LAGS:])
    return chi_squared(centred[_LAGS:] @ X @ weights / (tau * (1 - tau)), int(rank))


def dq_in_sample(hits: Hits, gradient: Array, density: Array, tau: float) -> TestResult:
    """Hit′X (M M′)⁻¹ X′Hit / τ(1−τ), with X four lagged hits.

    M = X′ − X′H G (G′H G)⁻¹ G′ allows for the estimation of β (Engle & Manganelli, 2004).
    """
    centred = hits - tau
    X = np.zeros((hits.size, _LAGS))
    X[_LAGS:] = sliding_window_view(centred[:-1], _LAGS)
    weighted = gradient * density[:, None]
    M = X.T - X.T @ weighted @ inverse(gradient.T @ weighted) @ gradient.T
    score = centred @ X
    return chi_squared(score @ inverse(M @ M.T) @ score / (tau * (1 - tau)), _LAGS)
