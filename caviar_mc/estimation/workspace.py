"""A fit as the kernels see it: its data, and the arrays that they work in."""

from typing import NamedTuple

import numpy as np
from numba import types

from caviar_mc.arrays import Array
from caviar_mc.compilation import allocating_helper, helper
from caviar_mc.estimation.layout import Layout
from caviar_mc.estimation.regression import Limits, Solution
from caviar_mc.estimation.sketches import sketch_size
from caviar_mc.models.base import Sample
from caviar_mc.models.equation import EquationModel
from caviar_mc.models.loss import total_loss


class Problem(NamedTuple):
    """A square-root model is mirrored into the upper tail, where its root is positive."""

    y: Array
    tau: float
    is_root: bool
    inputs: Array  # z, one row for each coefficient
    first_state: float  # what is added to s_1
    layout: Layout


_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
_LAYOUT = types.NamedTuple(
    (_VECTOR, _MATRIX, _MATRIX, _VECTOR, _MATRIX, _MATRIX, _MATRIX, _VECTOR), Layout
)
PROBLEM = types.NamedTuple(
    (_VECTOR, types.float64, types.boolean, _MATRIX, types.float64, _LAYOUT), Problem
)


def problem_of(model: EquationModel, sample: Sample, layout: Layout) -> Problem:
    inputs, settings = model.arguments(sample)
    y, tau = sample.y, sample.tau
    if model.is_root and tau <= 0.5:
        y, tau = -y, 1 - tau
    return Problem(y, tau, model.is_root, inputs, settings[0], layout)


class Workspace(NamedTuple):
    """What is prepared once for a Problem, and room for the work at each λ.

    The regression's target is y, or y|y|, less the part of s that η does not move. That too is a
    filtered series: of `base` − `offsets`′λ.
    """

    response: Array  # y, or y|y|
    base: Array
    offsets: Array
    rows: Array  # the regressors of η, then the target, before the filter
    filtered: Array
    weighted: Array  # for a square-root model, `filtered` times `weights`
    weights: Array
    sketch: Array  # `filtered`, at the dates of a sketch
    solution: Solution
    limits: Limits
    steepness: Array  # of each limit
    kept: Array  # η before a step
    lags: Array
    mean_size: float  # of |y|
    exact: float  # a loss that is rounding alone


@helper
def _combine(inputs: Array, weights: Array, out: Array) -> None:
    """out = inputs′ weights."""
    out[:] = 0.0
    for j in range(weights.size):
        weight = weights[j]
        if weight:
            for t in range(out.size):
                out[t] += weight * inputs[j, t]


@helper
def _add_lags(series: Array, lags: Array, out: Array) -> None:
    """out_t += Σ_i lags[i−1] series_{t−i}."""
    for i in range(lags.size):
        lag = lags[i]
        if lag:
            later = out[i + 1 :]
            for t in range(later.size):
                later[t] += lag * series[t]


@allocating_helper
def prepare(problem: Problem) -> Workspace:
    y, layout = problem.y, problem.layout
    T, k, count = y.size, layout.inner.shape[1], len(layout.limits)
    response, base, rows = np.empty(T), np.empty(T), np.empty((k + 1, T))
    for t in range(T):
        response[t] = y[t] * abs(y[t]) if problem.is_root else y[t]
    for j in range(k):
        _combine(problem.inputs, layout.inner[:, j], rows[j])
    # A series is the filter of itself less its own lags.
    offsets = np.empty((layout.outer.shape[1], T))
    for i in range(len(offsets)):
        _combine(problem.inputs, layout.outer[:, i], offsets[i])
        _add_lags(response, layout.lag_directions[:, i], offsets[i])
    _combine(problem.inputs, layout.origin[:], base)
    _add_lags(response, layout.lag_origin[:], base)
    base[0] += problem.first_state
    for t in range(T):
        base[t] = response[t] - base[t]
    return Workspace(
        response=response,
        base=base,
        offsets=offsets,
        rows=rows,
        filtered=np.empty((k + 1, T)),
        weighted=np.empty((k + 1, T * problem.is_root)),
        weights=np.empty(T),
        sketch=np.empty((k + 1, sketch_size(T))),
        solution=Solution(np.empty(k), np.empty(T), np.zeros(T)),
        limits=Limits(np.empty((count, k)), np.empty(count), np.zeros(count)),
        steepness=np.empty(count),
        kept=np.empty(k),
        lags=np.empty(layout.lag_origin.size),
        mean_size=2 * total_loss(y, 0.5) / T,
        exact=2e-14 * total_loss(y, 0.5),
    )
