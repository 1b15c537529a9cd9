"""A square-root model's least loss at fixed lag coefficients.

y > √s just where y|y| > s. So the first-order conditions are those of a linear quantile regression
of y|y| with weights 1 / 2√s, which is repeated until the weights settle.
"""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper
from caviar_mc.estimation.regression import Effort, excess, solve
from caviar_mc.estimation.vectors import copy, dot, subtract
from caviar_mc.estimation.workspace import Problem, Workspace
from caviar_mc.models.loss import total_loss

_MOST_ROUNDS = 12


@helper
def settle(problem: Problem, work: Workspace, position: Array, doubt: float, rival: float) -> float:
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


@helper
def _reweigh(problem: Problem, work: Workspace, position: Array, floor: float) -> float:
    """Weigh the regression by 1 / 2√s at the present η, and return the model's own loss there.

    In a weight, √s is at least `floor` times the mean of |y|.
    """
    k, weights, tau = len(work.filtered) - 1, work.weights, problem.tau
    residuals, response, y = work.solution.residuals, work.response, problem.y
    subtract(work.filtered[k], work.filtered[:k], work.solution.coefficients, residuals)
    loss, least = 0.0, floor * work.mean_size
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
