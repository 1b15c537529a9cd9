"""The global minimum of the profile over one or two lag coefficients, by branch and bound.

A line of λ is searched in s = atanh(λ). Series filtered with b and b′ have correlation
sech(s − s′), so the loss is equally rough at every s, while in b its features crowd against ±1.
Two free lags are two searches, one inside the other: over φ₂, and at each over φ₁ / (1 − φ₂).
"""

from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numba import types

from caviar_mc.arrays import Array
from caviar_mc.compilation import allocating_helper, helper, kernel
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.layout import Layout
from caviar_mc.estimation.profile import evaluate
from caviar_mc.estimation.sketches import first_sketch, sketch_size
from caviar_mc.estimation.tree import (
    MOST_POINTS,
    POINT,
    Line,
    Points,
    insert,
    lowest,
    next_trial,
    slope_across,
)
from caviar_mc.estimation.vectors import copy, dot
from caviar_mc.estimation.workspace import PROBLEM, Problem, Workspace, prepare, problem_of
from caviar_mc.models.base import Sample
from caviar_mc.models.equation import EquationModel

_EDGE = 1 - 1e-15
_STEPS = 6  # of the first grid; a third as many do for a short line of a linear model
_MOVES = (-0.9, -0.4, 0.6, 3.0)  # as shares of a coefficient


def search(model: EquationModel, sample: Sample, layout: Layout) -> Array:
    """The β of least loss in a `layout` that is searchable."""
    params, noise = np.empty(len(model.names)), _relative_noise(sample.tau, sample.y.size)
    if not _search(problem_of(model, sample, layout), sample.initial, noise, params):
        raise NumericalError("fit failed")
    return params


@lru_cache(maxsize=16)
def _relative_noise(tau: float, T: int) -> float:
    """The share of the loss that chance moves: τ(1−τ)/h over the loss, for normal errors.

    It is raised where exceedances are few, because single observations then shape the loss.
    """
    normal = NormalDist()
    return (tau * (1 - tau) + 25 / T) / (T * normal.pdf(normal.inv_cdf(tau)) ** 2)


class _Memory(NamedTuple):
    points: Points  # of the present line
    sketches: Array  # their residuals, by number; see `evaluate`
    seed: Array  # the sketch from which a line starts
    params: Array  # the best β so far
    position: Array  # λ
    slopes: Array  # in λ, with a zero for a coordinate that it lacks


@helper
def _ends(layout: Layout, second: float) -> tuple[float, float, float, float]:
    """The least and the greatest s on the line at φ₂ = `second`, and their rates in φ₂."""
    if layout.outer.shape[1] < 2:
        return np.arctanh(layout.last_range[0]), np.arctanh(layout.last_range[1]), 0.0, 0.0
    low, high, low_rate, high_rate = -_EDGE, _EDGE, 0.0, 0.0
    for on_first, on_second, value in layout.region:
        if on_first:
            end = (value - on_second * second) / (on_first * (1 - second))
            rate = (end - on_second / on_first) / ((1 - second) * (1 - end * end))
            if on_first < 0 and end > low:
                low, low_rate = end, rate
            elif on_first > 0 and end < high:
                high, high_rate = end, rate
    return np.arctanh(low), np.arctanh(max(low, high)), low_rate, high_rate


@helper
def _search_line(
    problem: Problem, work: Workspace, memory: _Memory, line: Line, second: float
) -> int:
    """Try points until none can lower the line's least loss. Returns their count; 0 on failure."""
    layout, points, sketches = problem.layout, memory.points, memory.sketches
    position, slopes, free = memory.position, memory.slopes, memory.position.size
    best, count = line.rival, 0
    while True:
        s, left, right = next_trial(points, count, line)
        if np.isnan(s):
            break
        sketch, doubt = sketches[count], 1.0
        if count == 0:
            copy(memory.seed, sketch)
        else:
            before, after = points[left], points[right]
            share = (s - before.s) / (after.s - before.s) if after.s > before.s else 0.0
            for i in range(sketch.size):
                sketch[i] = (1 - share) * sketches[before.number, i]
                sketch[i] += share * sketches[after.number, i]
            if left != right:
                doubt = np.sqrt(min(s - before.s, after.s - s))
        along = np.tanh(s)
        if free == 1:
            along = min(max(along, layout.last_range[0]), layout.last_range[1])
        position[-1] = second
        position[0] = (1 - second) * along

        loss = evaluate(problem, work, position, sketch, doubt, best, slopes[:free])
        if np.isnan(loss):
            return 0
        slope, across = slopes[0] * (1 - second) * (1 - along**2), slopes[1] - slopes[0] * along
        is_near = doubt < 0.1 and not problem.is_root
        piece = _signs(work.solution.residuals, 1e-8 * work.mean_size) if is_near else 0
        insert(points, count, s, loss, slope, across, piece)
        count += 1
        if loss < best:
            best = loss
            _remember(layout, work, memory)
    return count


@helper
def _signs(residuals: Array, rounding: float) -> int:
    """A checksum of which residuals are positive, negative and zero.

    While none changes, a linear model's solution passes through the same observations, and so its
    loss is a smooth function of λ.
    """
    total = 1
    for t in range(1, residuals.size + 1):
        residual = residuals[t - 1]
        total += t * (t if residual > rounding else -1 if residual < -rounding else 0)
    return total


@helper
def _remember(layout: Layout, work: Workspace, memory: _Memory) -> None:
    """Keep the β that was last evaluated."""
    for j in range(memory.params.size):
        moved = dot(layout.outer[j], memory.position)
        moved += dot(layout.inner[j], work.solution.coefficients)
        memory.params[j] = layout.origin[j] + moved


@allocating_helper
def _search_point(problem: Problem, work: Workspace, memory: _Memory) -> float:
    """The least loss where no lag coefficient is free, or NaN.

    A square-root model's loss is not convex, and can have several minima close together. Along a
    line, each is reached from some neighbour; here, each coefficient is moved both ways instead.
    """
    position, found, slopes = memory.position, memory.seed, memory.slopes[:0]
    best = evaluate(problem, work, position, found, 1.0, np.inf, slopes)
    _remember(problem.layout, work, memory)
    centre, trial = work.solution.coefficients.copy(), np.empty(found.size)
    for move in range(len(_MOVES) * centre.size if problem.is_root else 0):
        j, share = move // len(_MOVES), _MOVES[move % len(_MOVES)]
        for i in range(trial.size):
            trial[i] = found[i] - share * centre[j] * work.sketch[j, i]
        loss = evaluate(problem, work, position, trial, 1.0, best, slopes)
        if loss < best:
            best = loss
            _remember(problem.layout, work, memory)
    return best


@kernel(types.boolean(PROBLEM, types.float64, types.float64, types.float64[::1]))
def _search(problem: Problem, level: float, noise: float, params: Array) -> bool:
    """Fill in the best `params`, from a first guess that begins at `level`."""
    layout, work, size = problem.layout, prepare(problem), sketch_size(problem.y.size)
    free = layout.outer.shape[1]
    memory = _Memory(
        points=np.empty(MOST_POINTS, POINT),
        sketches=np.empty((MOST_POINTS, size)),
        seed=np.empty(size),
        params=params,
        position=np.empty(free),
        slopes=np.zeros(2),
    )
    first_sketch(problem.y, level, problem.is_root, memory.seed)
    if not free:
        return _search_point(problem, work, memory) < np.inf
    two_free = free == 2
    lines, count, best = np.empty(MOST_POINTS if two_free else 1, POINT), 0, np.inf
    low, high = np.arctanh(layout.last_range[0]), np.arctanh(layout.last_range[1])
    sideways = Line(low, high, _STEPS, 2 * noise, 0.0, np.inf)
    while two_free or not count:
        s = next_trial(lines, count, sideways)[0] if two_free else 0.0
        if np.isnan(s):
            break
        second = np.tanh(s)
        low, high, low_rate, high_rate = _ends(layout, second)
        resonance = (1 - second) / (1 + second) / np.sqrt(2) if second < 0 else 0.0
        is_short = high - low < 2 and not (two_free or problem.is_root)
        line = Line(low, high, _STEPS // 3 if is_short else _STEPS, noise, resonance, best)
        tried = _search_line(problem, work, memory, line, second)
        if not tried:
            return False
        loss = memory.points[lowest(memory.points, tried)].loss
        slope = slope_across(memory.points, tried, low_rate, high_rate) * (1 - second**2)
        insert(lines, count, s, loss, slope, 0.0, 0)
        count, best = count + 1, min(best, loss)
    return best < np.inf
