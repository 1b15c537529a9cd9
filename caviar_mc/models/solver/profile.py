"""The profile loss of an equation: its least loss at fixed lag coefficients φ.

With φ fixed, every regressor passes through the filter x_t = z_t + Σ φ_i x_{t−i}, and the state
s is linear in the other coefficients η. For a linear model, whose f is s, what is left is a linear
quantile regression. `layout.py` defines η, and the coordinates λ of φ.

A square-root model's quantile is √s, with s linear in η, and y > √s just where y|y| > s. So the
first-order conditions are those of a linear quantile regression of y|y| with the weights 1 / 2√s.
That regression is solved, the weights are renewed, and so on while the model's own loss falls.
"""

from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.models.equation import Equation
from caviar_mc.models.formula import Sample, total_loss
from caviar_mc.models.solver.layout import Layout
from caviar_mc.models.solver.regression import (
    EXACT_GAP,
    MULTIPLIER,
    ROUGH_GAP,
    VALUE,
    Effort,
    penalty,
    solve,
)
from caviar_mc.models.solver.vectors import clear, copy, dot, least_squares, subtract
from caviar_mc.models.solver.workspace import FitData, Workspace, prepare, thin
from caviar_mc.processes.filters import filter_all, filter_row
from caviar_mc.runtime.compilation import (
    Matrix,
    Vector,
    helper,
    kernel,
    load_subroutine,
    subroutine,
)

_MOST_ROUNDS = 12  # a cap for the rounds that only creep towards a minimum between two vertices
_ERROR_LEFT = 0.2  # by a round, as a share of the one before; it sizes the next regression's band
# In a weight, √s is at least this share of the mean of |y|. The first is for the warm start, which
# may break the constraints and bring s near zero where the solution's is not.
_FIRST_FLOOR, _FLOOR = 0.05, 1e-6
_STEEPER = 2.0  # than the loss can be, so that breaking a constraint never pays


@subroutine(allocates=True, optional=True)
def least_root_loss(
    work: Workspace, position: Vector, start_error: float, incumbent: float, slopes: Vector
) -> float:
    """The least loss at λ = `position`, from the warm start in `work.solution`; NaN on failure.

    That solution's ψ is left as ∂ loss/∂(−s). `slopes` gets what the constraints add to ∂ loss/∂λ.
    """
    solution, k, count = work.solution, len(work.rows) - 1, len(work.inner_bounds)
    coefficients, weights = solution.coefficients, work.weighted[k + 1]
    constraints, scales, kept = np.empty((count, k + 2)), np.empty(count), np.empty(k)
    for i in range(count):
        constraints[i, MULTIPLIER] = 0.0
    loss = _reweight(work, position, _FIRST_FLOOR, constraints, scales)
    for done in range(_MOST_ROUNDS):
        gain = _weighted_loss(solution.residuals, weights, work.tau)
        gain += penalty(constraints, coefficients)
        effort = Effort(start_error, np.inf, work.negligible)
        gain -= solve(work.weighted[:k], work.weighted[k], work.tau, constraints, solution, effort)
        if np.isnan(gain):
            return np.nan
        if done and gain <= max(EXACT_GAP * loss, ROUGH_GAP * (loss - incumbent)):
            break
        reached = _reweight(work, position, _FLOOR, constraints, scales)
        if done and not reached < loss:
            # The minimum lies between two vertices: take that of a parabola.
            share = gain / (2 * (gain + reached - loss))
            for j in range(k):
                coefficients[j] = kept[j] + share * (coefficients[j] - kept[j])
            reached = _reweight(work, position, _FLOOR, constraints, scales)
            if not reached < loss:
                break
        copy(coefficients, kept)
        loss, start_error = reached, _ERROR_LEFT * start_error
    copy(kept, coefficients)
    subtract(work.filtered[k], work.filtered[:k], coefficients, solution.residuals)
    for t in range(weights.size):
        solution.psi[t] *= weights[t]
    for i in range(count):
        for j in range(slopes.size):
            slopes[j] += constraints[i, MULTIPLIER] * scales[i] * work.inner_bounds[i, k + j]
    return loss


@helper
def _weighted_loss(residuals: Array, weights: Array, tau: float) -> float:
    total = 0.0
    for t in range(residuals.size):
        total += weights[t] * residuals[t] * (tau if residuals[t] > 0 else tau - 1)
    return total


@helper
def _reweight(
    work: Workspace, position: Array, floor: float, constraints: Array, scales: Array
) -> float:
    """Weight the regression by 1 / 2√s at the present η, and return the model's own loss there."""
    k, y, tau = len(work.filtered) - 1, work.y, work.tau
    residuals, weights = work.solution.residuals, work.weighted[k + 1]
    subtract(work.filtered[k], work.filtered[:k], work.solution.coefficients, residuals)
    loss, least = 0.0, floor * work.mean_size
    for t in range(y.size):
        root = np.sqrt(max(y[t] * abs(y[t]) - residuals[t], 0.0))
        loss += (y[t] - root) * (tau if y[t] > root else tau - 1)
        weights[t] = 0.5 / max(root, least)
    for j in range(k + 1):
        row, out = work.filtered[j], work.weighted[j]
        for t in range(y.size):
            out[t] = weights[t] * row[t]
    _scale_constraints(work.inner_bounds, work.weighted[:k], position, constraints, scales)
    return loss + penalty(constraints, work.solution.coefficients)


@helper
def _scale_constraints(
    bounds: Array, design: Array, position: Array, constraints: Array, scales: Array
) -> None:
    """Fill in the `bounds` on η at λ = `position`, each times a scale that makes it steep."""
    k = len(design)
    clear(scales)
    for j in range(k):
        steepest = _STEEPER * 2 * total_loss(design[j], 0.5)  # Σ |x_t| bounds the loss's slope
        for i in range(len(bounds)):
            if bounds[i, j]:
                scales[i] = max(scales[i], steepest / abs(bounds[i, j]))
    for i in range(len(bounds)):
        constraints[i, VALUE] = scales[i] * (bounds[i, -1] - dot(position, bounds[i, k:]))
        for j in range(k):
            constraints[i, j] = scales[i] * bounds[i, j]


FAR = 1.0  # the error, in standard errors, of a warm start that comes from no close neighbour


class Profile(NamedTuple):
    """At each of n values of λ: the least loss (n,), its β (n, k) and its slopes (n, len(λ))."""

    losses: Array
    params: Array
    slopes: Array


def profile(formula: Equation, sample: Sample, layout: Layout, positions: Array) -> Profile:
    """The profile at each row of `positions`, each solved from the one before."""
    positions = np.ascontiguousarray(positions)
    losses, slopes = np.empty(len(positions)), np.empty_like(positions)
    inner = np.empty((len(positions), layout.inner.shape[1]))
    _along(fit_data(formula, sample, layout), positions, losses, inner, slopes)
    if np.isnan(losses).any():
        raise NumericalError("fit failed")
    params = layout.origin + positions @ layout.outer.T + inner @ layout.inner.T
    return Profile(losses, params, slopes)


def fit_data(formula: Equation, sample: Sample, layout: Layout) -> FitData:
    """What a kernel needs to `prepare` for `evaluate`."""
    inputs, settings = formula.arguments(sample)
    y, tau = sample.y, sample.tau
    if formula.is_root:
        load_subroutine(least_root_loss)
        if tau <= 0.5:
            y, tau = -y, 1 - tau
    return FitData(y, tau, formula.is_root, inputs, settings[0], sample.initial, layout)


@subroutine()
def evaluate(
    work: Workspace,
    position: Vector,
    warm_start: Vector,
    start_error: float,
    incumbent: float,
    slopes: Vector,
) -> float:
    """The least loss at λ = `position`, or NaN. Its η is left in `work.solution.coefficients`.

    `warm_start` is replaced by the solution's residuals. `start_error` and `incumbent` are as in
    `Effort`. `slopes` is filled in with ∂ loss/∂λ.
    """
    solution, filtered, thinned, k = work.solution, work.filtered, work.thinned, len(work.rows) - 1
    for lag in range(work.lags.size):
        work.lags[lag] = work.lag_origin[lag] + dot(work.lag_directions[lag], position)
    subtract(work.base, work.offsets, position, work.rows[k])
    filter_all(work.lags, work.rows, filtered)

    for j in range(k + 1):
        thin(filtered[j], thinned[j])
    for i in range(warm_start.size):
        warm_start[i] = thinned[k, i] - warm_start[i]
    least_squares(thinned[:k], warm_start, solution.coefficients)

    clear(slopes)
    if work.is_root:
        loss = least_root_loss(work, position, start_error, incumbent, slopes)
    else:  # which has no bounds on η
        effort = Effort(start_error, incumbent, work.negligible)
        loss = solve(filtered[:k], filtered[k], work.tau, work.inner_bounds, solution, effort)
    thin(solution.residuals, warm_start)

    # By the envelope theorem, ∂ loss/∂λ is −ψ′ ∂s/∂λ with η held fixed. ∂s/∂λ is the filter of
    # `offsets` less the lagged residuals. ψ passes through the filter backwards in its place,
    # which serves every coordinate of λ.
    psi, backwards = solution.psi, solution.psi[::-1]
    filter_row(work.lags, backwards, backwards)
    for i in range(slopes.size):
        slopes[i] -= dot(psi, work.offsets[i])
    for lag in range(work.lags.size if slopes.size else 0):
        lagged = dot(psi[lag + 1 :], solution.residuals)
        for i in range(slopes.size):
            slopes[i] += work.lag_directions[lag, i] * lagged
    return loss


@kernel()
def _along(data: FitData, positions: Matrix, losses: Vector, inner: Matrix, slopes: Matrix) -> None:
    work = prepare(data)
    for i in range(len(positions)):
        losses[i] = evaluate(work, positions[i], work.first_start, FAR, np.inf, slopes[i])
        copy(work.solution.coefficients, inner[i])
