"""The profile of an equation's loss: its least value at fixed lag coefficients φ.

With φ fixed, every regressor passes through the filter x_t = z_t + Σ φ_i x_{t−i}, and the state
s is linear in the other coefficients η. For a linear model, whose f is s, what is left is a linear
quantile regression.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper, kernel
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.layout import Layout
from caviar_mc.estimation.regression import Effort, solve
from caviar_mc.estimation.reweighing import settle
from caviar_mc.estimation.sketches import first_sketch, sketch_size, take_sketch
from caviar_mc.estimation.vectors import copy, dot, least_squares, subtract
from caviar_mc.estimation.workspace import PROBLEM, Problem, Workspace, prepare, problem_of
from caviar_mc.models.base import Sample
from caviar_mc.models.equation import EquationModel
from caviar_mc.models.filters import filter_all, filter_row

_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]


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
        take_sketch(work.filtered[j], work.sketch[j])
    for i in range(sketch.size):
        sketch[i] = work.sketch[k, i] - sketch[i]
    least_squares(work.sketch[:k], sketch, solution.coefficients)

    if problem.is_root:
        loss = settle(problem, work, position, doubt, rival)
    else:
        design, target = work.filtered[:k], work.filtered[k]
        effort = Effort(doubt, rival, work.exact)
        loss = solve(design, target, problem.tau, work.limits, solution, effort)
    take_sketch(solution.residuals, sketch)
    _slopes(problem, work, slopes)
    return loss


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


@kernel(types.void(PROBLEM, types.float64, _MATRIX, _VECTOR, _MATRIX, _MATRIX))
def _along(
    problem: Problem, level: float, positions: Array, losses: Array, inner: Array, slopes: Array
) -> None:
    work, sketch = prepare(problem), np.empty(sketch_size(problem.y.size))
    first_sketch(problem.y, level, problem.is_root, sketch)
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
