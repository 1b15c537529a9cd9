"""A fit as compiled code sees it: its data, the arrays that it works in, and its warm starts.

A warm start is a guess of the residuals at a few evenly spaced dates. The coefficients that give
nearly those residuals are found by least squares. Unlike a neighbour's coefficients, its residuals
remain a good guess when the lag coefficients change.
"""

from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.models.formula import total_loss
from caviar_mc.models.solver.layout import Layout
from caviar_mc.models.solver.regression import PERFECT_FIT, Solution
from caviar_mc.models.solver.vectors import clear
from caviar_mc.runtime.compilation import Matrix, StridedVector, Vector, helper, subroutine

# These set only the speed. A warm start has one date in 16, but within these numbers of dates.
_DATES_APART, _FEWEST_DATES, _MOST_DATES = 16, 64, 256
# The first warm start takes the size of returns from this many recent days, with the sample's mean
# size as this many more. It ignores them if the sample begins with less than this share of it.
_RECENT_DAYS, _PRIOR_DAYS, _QUIET_START = 32, 8, 0.1


class FitData(NamedTuple):
    """A square-root model is mirrored into the upper tail, where its root is positive."""

    y: Vector
    tau: float
    is_root: bool
    inputs: Matrix  # z, one row for each coefficient
    first_state: float  # what is added to s_1
    initial: float  # the quantile from which the recursion starts
    layout: Layout


class Workspace(NamedTuple):
    """What is prepared once for a fit, and room for the work at each λ.

    The regression's target is y, or y|y| for a square-root model, less the part of s that η does
    not move. That too is a filtered series: of `base` − `offsets`′λ.
    """

    y: Vector
    tau: float
    is_root: bool
    mean_size: float  # of |y|
    negligible: float  # the loss of a perfect fit
    lag_origin: Vector  # these three are the layout's
    lag_directions: Matrix
    inner_bounds: Matrix
    base: Vector
    offsets: Matrix
    first_start: Vector  # the warm start of a first trial
    lags: Vector  # φ
    rows: Matrix  # the regressors of η, then the target, before the filter
    filtered: Matrix
    thinned: Matrix  # `filtered`, at the dates of a warm start
    weighted: Matrix  # for a square-root model, `filtered` times the weights, and then those
    solution: Solution


@subroutine(allocates=True)
def prepare(data: FitData) -> Workspace:
    y, inputs, layout = data.y, data.inputs, data.layout
    T, k, free = y.size, layout.inner.shape[1], layout.outer.shape[1]
    response, base, rows = np.empty(T), np.empty(T), np.empty((k + 1, T))
    for t in range(T):
        response[t] = y[t] * abs(y[t]) if data.is_root else y[t]
    for j in range(k):
        _combine(inputs, layout.inner[:, j], response, layout.inner[:0, j], rows[j])
    # A series is the filter of itself less its own lags.
    offsets = np.empty((free, T))
    for i in range(free):
        _combine(inputs, layout.outer[:, i], response, layout.lag_directions[:, i], offsets[i])
    _combine(inputs, layout.origin, response, layout.lag_origin, base)
    base[0] += data.first_state
    for t in range(T):
        base[t] = response[t] - base[t]

    dates, mean_size = min(T, max(_FEWEST_DATES, min(T // _DATES_APART, _MOST_DATES))), _size(y)
    first_start = np.empty(dates)
    _guess_residuals(y, data.initial, mean_size, data.is_root, first_start)
    psi = np.empty(T)
    clear(psi)
    return Workspace(
        y=y,
        tau=data.tau,
        is_root=data.is_root,
        mean_size=mean_size,
        negligible=PERFECT_FIT * mean_size * T / 2,
        lag_origin=layout.lag_origin,
        lag_directions=layout.lag_directions,
        inner_bounds=layout.inner_bounds,
        base=base,
        offsets=offsets,
        first_start=first_start,
        lags=np.empty(layout.lag_origin.size),
        rows=rows,
        filtered=np.empty((k + 1, T)),
        thinned=np.empty((k + 1, dates)),
        weighted=np.empty((k + 2, T * data.is_root)),
        solution=Solution(np.empty(k), np.empty(T), psi),
    )


@helper
def thin(series: Array, out: Array) -> None:
    """Take `series` at the dates of a warm start."""
    stride = series.size // out.size
    for i in range(out.size):
        out[i] = series[np.uint64(i * stride + stride // 2)]


@subroutine()
def _combine(
    inputs: Matrix, weights: StridedVector, series: Vector, lags: StridedVector, out: Vector
) -> None:
    """out_t = Σ_j weights[j] inputs[j, t] + Σ_i lags[i−1] series_{t−i}."""
    clear(out)
    for j in range(weights.size + lags.size):
        lag = j - weights.size + 1
        weight = weights[j] if lag < 1 else lags[lag - 1]
        source, target = (inputs[j], out) if lag < 1 else (series, out[lag:])
        if weight:
            for t in range(target.size):
                target[t] += weight * source[t]


@helper
def _size(returns: Array) -> float:
    """The mean of |returns|, or 0 if there are none."""
    return 2 * total_loss(returns, 0.5) / returns.size if returns.size else 0.0


@helper
def _guess_residuals(y: Array, initial: float, mean_size: float, is_root: bool, out: Array) -> None:
    """The residuals of a quantile that starts at `initial`, and follows the size of returns."""
    stride, first_size = y.size // out.size, _size(y[: y.size // 10 + 1])
    for i in range(out.size):
        date = i * stride + stride // 2
        recent = y[max(date - _RECENT_DAYS, 0) : date]
        size = (_size(recent) * recent.size + _PRIOR_DAYS * mean_size) / (recent.size + _PRIOR_DAYS)
        quantile = initial * size / first_size if first_size > _QUIET_START * mean_size else initial
        out[i] = y[date] * abs(y[date]) - quantile * quantile if is_root else y[date] - quantile
