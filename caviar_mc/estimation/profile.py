"""The profile of an equation's loss: its least value at fixed lag coefficients φ.

With φ fixed, every regressor passes through the filter x_t = z_t + Σ φ_i x_{t−i}, and the state
s is linear in the other coefficients η. For a linear model, whose f is s, what is left is a linear
quantile regression. For a square-root model, y > √s just where y|y| > s: its first-order
conditions are those of a quantile regression of y|y| with weights 1 / 2√s, which is repeated
until the weights settle.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from caviar_mc.arrays import Array
from caviar_mc.compilation import allocating_helper, helper, kernel
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.layout import Layout
from caviar_mc.estimation.regression import Effort, Limits, Solution, excess, solve
from caviar_mc.estimation.vectors import copy, dot, least_squares, subtract
from caviar_mc.models.base import Sample
from caviar_mc.models.equation import EquationModel
from caviar_mc.models.filters import filter_all, filter_row
from caviar_mc.models.loss import total_loss

_MOST_ROUNDS = 12
_RECENT = 32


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
        exact=2e-14 * total_loss(y, 0.5),
    )


@helper
def sketch_size(T: int) -> int:
    """The number of dates at which a solution is remembered, to guess its neighbours from."""
    return min(T, max(64, min(T // 16, 256)))


@helper
def _take_sketch(series: Array, out: Array) -> None:
    stride = series.size // out.size
    copy(series[stride // 2 :: stride], out)


@helper
def first_sketch(problem: Problem, work: Workspace, level: float, out: Array) -> None:
    """The residuals, at the dates of a sketch, of a rough quantile.

    It is `level` in the first tenth of the sample, and follows the size of recent returns.
    """
    y, stride = problem.y, problem.y.size // out.size
    head = y[: y.size // 10 + 1]
    first_size, mean_size = total_loss(head, 0.5) / head.size, total_loss(y, 0.5) / y.size
    _take_sketch(work.response, out)
    for i in range(out.size):
        date = i * stride + stride // 2
        recent = y[max(date - _RECENT, 0) : date]
        size = (total_loss(recent, 0.5) + 8 * mean_size) / (recent.size + 8)
        quantile = level * size / first_size if first_size > 0.1 * mean_size else level
        out[i] -= quantile * quantile if problem.is_root else quantile


@helper
def _reweigh(problem: Problem, work: Workspace, position: Array, floor: float) -> float:
    """Weigh the regression by 1 / 2√s at the present η, and return the model's own loss there.

    In a weight, √s is at least `floor` times the mean of |y|.
    """
    k, weights, tau = len(work.filtered) - 1, work.weights, problem.tau
    residuals, response, y = work.solution.residuals, work.response, problem.y
    subtract(work.filtered[k], work.filtered[:k], work.solution.coefficients, residuals)
    loss, least = 0.0, floor * 1e14 * work.exact / y.size
    for t in range(y.size):
        root = np.sqrt(max(response[t] - residuals[t], 0.0))
        loss += (y[t] - root) * (tau if y[t] > root else tau - 1)
        weights[t] = 0.5 / max(root, least)
    for j in range(k + 1):
        row, out = work.filtered[j], work.weighted[j]
        for t in range(y.size):
            out[t] = weights[t] * row[t]
    _place_limits(problem, work, position)
    return loss + excess(work.limits, work.solution.coefficients)


@helper
def _place_limits(problem: Problem, work: Workspace, position: Array) -> None:
    """The layout's limits on η at λ = `position`, each steeper than the loss can be."""
    limits, steepness, k = problem.layout.limits, work.steepness, len(work.weighted) - 1
    for i in range(len(limits)):
        steepness[i] = 0.0
    for j in range(k):
        greatest_slope = 4 * total_loss(work.weighted[j], 0.5)
        for i in range(len(limits)):
            if limits[i, j]:
                steepness[i] = max(steepness[i], greatest_slope / abs(limits[i, j]))
    for i in range(len(limits)):
        work.limits.values[i] = steepness[i] * (limits[i, -1] - dot(limits[i, k:-1], position))
        for j in range(k):
            work.limits.matrix[i, j] = steepness[i] * limits[i, j]


@helper
def _slopes(problem: Problem, work: Workspace, out: Array) -> None:
    """∂ loss/∂λ. By the envelope theorem it is −ψ′ ∂f/∂λ, with η held fixed.

    ∂s/∂λ is the filter of `offsets` less the lagged residuals. ψ passes through the filter
    backwards in its place, which serves every coordinate of λ.
    """
    layout, residuals, psi = problem.layout, work.solution.residuals, work.solution.psi
    if problem.is_root:
        for t in range(psi.size):
            psi[t] *= work.weights[t]
    filter_row(work.lags, psi[::-1], psi[::-1])
    for i in range(out.size):
        out[i] = -dot(psi, work.offsets[i])
        for lag in range(work.lags.size):
            weight = layout.lag_directions[lag, i]
            if weight:
                out[i] += weight * dot(psi[lag + 1 :], residuals)
        for limit in range(work.steepness.size):
            on_lambda = layout.limits[limit, len(work.rows) - 1 + i]
            out[i] += work.limits.prices[limit] * work.steepness[limit] * on_lambda


@helper
def evaluate(
    problem: Problem,
    work: Workspace,
    position: Array,
    sketch: Array,
    doubt: float,
    rival: float,
    slopes: Array,
) -> float:
    """The least loss at λ = `position`, or NaN. Its η is left in `work.solution.coefficients`.

    `sketch` comes in as a guess of the residuals, with this `doubt` (see `Effort`), and is replaced
    by the solution's. A loss far above `rival` need not be exact. `slopes` is filled in.
    """
    layout, solution, k = problem.layout, work.solution, len(work.rows) - 1
    for lag in range(work.lags.size):
        work.lags[lag] = layout.lag_origin[lag] + dot(layout.lag_directions[lag], position)
    subtract(work.base, work.offsets, position, work.rows[k])
    filter_all(work.lags, work.rows, work.filtered)

    for j in range(k + 1):
        _take_sketch(work.filtered[j], work.sketch[j])
    for i in range(sketch.size):
        sketch[i] = work.sketch[k, i] - sketch[i]
    least_squares(work.sketch[:k], sketch, solution.coefficients)

    if problem.is_root:
        loss = _settle(problem, work, position, doubt, rival)
    else:
        design, target = work.filtered[:k], work.filtered[k]
        effort = Effort(doubt, rival, work.exact)
        loss = solve(design, target, problem.tau, work.limits, solution, effort)
    _take_sketch(solution.residuals, sketch)
    _slopes(problem, work, slopes)
    return loss


@helper
def _settle(
    problem: Problem, work: Workspace, position: Array, doubt: float, rival: float
) -> float:
    """Reweigh and solve in turn, while a square-root model's loss falls; return that loss."""
    solution, kept, k = work.solution, work.kept, len(work.rows) - 1
    coefficients, design, target = solution.coefficients, work.weighted[:k], work.weighted[k]
    # A guess may break the limits, and bring s near zero where the solution's is not.
    loss = _reweigh(problem, work, position, 0.05)
    for done in range(_MOST_ROUNDS):
        gain = _weighted_loss(work, problem.tau)
        effort = Effort(doubt, np.inf, work.exact)
        gain -= solve(design, target, problem.tau, work.limits, solution, effort)
        if np.isnan(gain):
            return np.nan
        if done and gain <= max(1e-12 * loss, 0.01 * (loss - rival)):
            break
        reached = _reweigh(problem, work, position, 1e-6)
        if done and not reached < loss:
            # The minimum lies between two vertices: take that of a parabola.
            share = gain / (2 * (gain + reached - loss))
            for j in range(k):
                coefficients[j] = kept[j] + share * (coefficients[j] - kept[j])
            reached = _reweigh(problem, work, position, 1e-6)
            if not reached < loss:
                break
        copy(coefficients, kept)
        loss, doubt = reached, 0.2 * doubt
    copy(kept, coefficients)
    subtract(work.filtered[k], work.filtered[:k], coefficients, solution.residuals)
    return loss


@helper
def _weighted_loss(work: Workspace, tau: float) -> float:
    total, residuals = excess(work.limits, work.solution.coefficients), work.solution.residuals
    for t in range(residuals.size):
        total += work.weights[t] * residuals[t] * (tau if residuals[t] > 0 else tau - 1)
    return total


@kernel(types.void(PROBLEM, types.float64, _MATRIX, _VECTOR, _MATRIX, _MATRIX))
def _along(
    problem: Problem, level: float, positions: Array, losses: Array, inner: Array, slopes: Array
) -> None:
    work, sketch = prepare(problem), np.empty(sketch_size(problem.y.size))
    first_sketch(problem, work, level, sketch)
    for i in range(len(positions)):
        losses[i] = evaluate(problem, work, positions[i], sketch, 1.0, np.inf, slopes[i])
        copy(work.solution.coefficients, inner[i])


class Profile(NamedTuple):
    """At each of n values of λ: the least loss (n,), its β (n, k) and its slopes (n, len(λ))."""

    losses: Array
    params: Array
    slopes: Array


def profile(model: EquationModel, sample: Sample, layout: Layout, positions: Array) -> Profile:
    """The profile at each row of `positions`, each solved from the one before."""
    positions, problem = np.ascontiguousarray(positions), problem_of(model, sample, layout)
    losses, slopes = np.empty(len(positions)), np.empty_like(positions)
    inner = np.empty((len(positions), layout.inner.shape[1]))
    _along(problem, sample.initial, positions, losses, inner, slopes)
    if np.isnan(losses).any():
        raise NumericalError("fit failed")
    params = layout.origin + positions @ layout.outer.T + inner @ layout.inner.T
    return Profile(losses, params, slopes)
