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
from caviar_mc.compilation import helper, kernel
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.layout import Layout
from caviar_mc.estimation.profile import (
    PROBLEM,
    Problem,
    Workspace,
    evaluate,
    first_sketch,
    prepare,
    problem_of,
    sketch_size,
)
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
from caviar_mc.models.base import Sample
from caviar_mc.models.equation import EquationModel

_EDGE = 1 - 1e-15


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
    free = layout.outer.shape[1]
    position, slopes = np.full(free, second), np.zeros(max(free, 2))
    best, count = line.rival, 0
    while free or not count:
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
        position[:1] = (1 - second) * along

        loss = evaluate(problem, work, position, sketch, doubt, best, slopes[:free])
        if np.isnan(loss):
            return 0
        slope, across = slopes[0] * (1 - second) * (1 - along**2), slopes[1] - slopes[0] * along
        insert(points, count, s, loss, slope, across)
        count += 1
        if loss < best:
            best = loss
            for j in range(memory.params.size):
                moved = dot(layout.outer[j], position)
                moved += dot(layout.inner[j], work.solution.coefficients)
                memory.params[j] = layout.origin[j] + moved
    return count


@kernel(types.boolean(PROBLEM, types.float64, types.float64, types.float64[::1]))
def _search(problem: Problem, level: float, noise: float, params: Array) -> bool:
    """Fill in the best `params`, starting from a quantile that stays at `level`."""
    layout, work, size = problem.layout, prepare(problem), sketch_size(problem.y.size)
    memory = _Memory(
        np.empty(MOST_POINTS, POINT), np.empty((MOST_POINTS, size)), np.empty(size), params
    )
    first_sketch(problem, work, level, memory.seed)
    two_free = layout.outer.shape[1] == 2
    lines, count, best = np.empty(MOST_POINTS if two_free else 1, POINT), 0, np.inf
    low, high = np.arctanh(layout.last_range[0]), np.arctanh(layout.last_range[1])
    sideways = Line(low, high, 2 * noise, 0.0, np.inf)
    while two_free or not count:
        s = next_trial(lines, count, sideways)[0] if two_free else 0.0
        if np.isnan(s):
            break
        second = np.tanh(s)
        low, high, low_rate, high_rate = _ends(layout, second)
        resonance = (1 - second) / (1 + second) / np.sqrt(2) if second < 0 else 0.0
        tried = _search_line(problem, work, memory, Line(low, high, noise, resonance, best), second)
        if not tried:
            return False
        loss = memory.points[lowest(memory.points, tried)].loss
        slope = slope_across(memory.points, tried, low_rate, high_rate) * (1 - second**2)
        insert(lines, count, s, loss, slope, 0.0)
        count, best = count + 1, min(best, loss)
    return best < np.inf
