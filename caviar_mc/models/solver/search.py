"""The global minimum of the profile loss over no, one or two free lag coefficients.

A line of λ is searched by branch and bound in s = atanh(λ). Series filtered with b and b′ have the
correlation sech(s − s′), so the loss is equally rough at every s, while in b its features crowd
against ±1. Two free lags are two such searches, one inside the other: over φ₂, and at each φ₂ over
φ₁ / (1 − φ₂). These are the filter's partial autocorrelations, which are stable inside ±1.
"""

from collections.abc import Callable
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.models.equation import Equation
from caviar_mc.models.formula import Sample
from caviar_mc.models.solver.branch_and_bound import (
    MOST_POINTS,
    POINT,
    Line,
    Points,
    across_at_minimum,
    insert,
    lowest,
    next_trial,
)
from caviar_mc.models.solver.layout import Layout
from caviar_mc.models.solver.profile import FAR, evaluate, fit_data
from caviar_mc.models.solver.vectors import copy
from caviar_mc.models.solver.workspace import FitData, Workspace, prepare
from caviar_mc.runtime.compilation import Vector, helper, kernel, subroutine

# The first grid's steps are then at most 1.3 in s, over which filtered series correlate by a half.
# A linear model's line that is shorter than `_SHORT_LINE` needs fewer for that.
_STEPS, _FEW_STEPS, _SHORT_LINE = 6, 2, 2.0
# Over T, it is added to τ(1−τ) in the noise: where exceedances are few, single ones shape the loss.
_FEW_EXCEEDANCES = 25
_NOISE_ACROSS_LINES = 2.0  # times that along one: the least of a line is the least of many values
_CLOSE = 0.1  # a warm start's error below which a point may share a smooth piece with its neighbour
_ZERO_RESIDUAL = 1e-8  # of the mean of |y|; above the solver's tie breaker, below true residuals
# Two lines and their minima that are this close, in s, have filters that correlate by 0.98, and lie
# in one valley. A line between them is searched only near those minima.
_CLOSE_LINES = 0.2
_EDGE = 1 - 1e-15  # the greatest λ with a finite s
_RESTARTS = (-0.9, -0.4, 0.6, 3.0)  # changes of a coefficient, as shares of it, that keep its sign


def search(formula: Equation, sample: Sample, layout: Layout) -> Array:
    """The β of least loss in a `layout` that is searchable."""
    free = layout.outer.shape[1]
    best = np.empty(free + layout.inner.shape[1])  # λ, then η
    noise = _relative_noise(sample.tau, sample.y.size)
    if not SEARCHES[free](fit_data(formula, sample, layout), noise, best) < np.inf:
        raise NumericalError("fit failed")
    return layout.origin + (layout.outer.dot(best[:free]) + layout.inner.dot(best[free:]))


@lru_cache(maxsize=16)
def _relative_noise(tau: float, T: int) -> float:
    """The share of the loss that sampling noise moves.

    A useless regressor lowers the loss by about τ(1−τ) / 2h, where h is the density at the
    quantile. For standard normal errors the loss is T h, which gives the unit τ(1−τ) / T h².
    """
    normal = NormalDist()
    return (tau * (1 - tau) + _FEW_EXCEEDANCES / T) / (T * normal.pdf(normal.inv_cdf(tau)) ** 2)


@kernel()
def _no_free_lag(data: FitData, noise: float, best: Vector) -> float:
    """Fill in the `best` η, and return its loss; NaN on failure. So do the next two, with λ.

    A square-root model's loss is not convex, and can have several minima close together. Along a
    line, each is reached from some neighbour; here, it is restarted with each coefficient changed.
    """
    work, nothing = prepare(data), best[:0]
    found, coefficients = work.first_start, work.solution.coefficients
    least = evaluate(work, nothing, found, FAR, np.inf, nothing)
    centre, start = np.empty(best.size), np.empty(found.size)
    copy(coefficients, best)
    copy(coefficients, centre)
    for j in range(centre.size if data.is_root else 0):
        for share in _RESTARTS:
            for i in range(start.size):
                start[i] = found[i] - share * centre[j] * work.thinned[j, i]
            loss = evaluate(work, nothing, start, FAR, least, nothing)
            if loss < least:
                least = loss
                copy(coefficients, best)
    return least


@kernel()
def _one_free_lag(data: FitData, noise: float, best: Vector) -> float:
    first, last = data.layout.last_range[0], data.layout.last_range[1]
    low, high = np.arctanh(first), np.arctanh(last)
    steps = _FEW_STEPS if high - low < _SHORT_LINE and not data.is_root else _STEPS
    line, points = Line(low, high, steps, noise, 0.0, np.inf), np.empty(MOST_POINTS, POINT)
    return _search_line(prepare(data), line, first, last, 0.0, points, best)[0]


@kernel()
def _two_free_lags(data: FitData, noise: float, best: Vector) -> float:
    layout, work = data.layout, prepare(data)
    points, lines = np.empty(MOST_POINTS, POINT), np.empty(MOST_POINTS, POINT)
    minima = np.empty(MOST_POINTS)  # the s of each line's least loss, by the line's number
    low, high = np.arctanh(layout.last_range[0]), np.arctanh(layout.last_range[1])
    sideways, incumbent = Line(low, high, _STEPS, _NOISE_ACROSS_LINES * noise, 0.0, np.inf), np.inf
    for count in range(MOST_POINTS):
        s, left, right = next_trial(lines, count, sideways)
        if np.isnan(s):
            break
        second = np.tanh(s)
        low, high, low_rate, high_rate = _ends(layout.region, second)
        # Where φ₂ < 0 the roots can be complex, and the filter passes a band of frequencies whose
        # width is about (1 + φ₂) / (1 − φ₂). Bands that do not overlap give unrelated losses.
        resonance = (1 - second) / (1 + second) / np.sqrt(2) if second < 0 else 0.0
        line = whole = Line(low, high, _STEPS, noise, resonance, incumbent)
        if left != right:
            line = _stretch(whole, s, lines[left], lines[right], minima)
        while True:
            loss, tried = _search_line(work, line, -1.0, 1.0, second, points, best)
            if np.isnan(loss):
                return np.nan
            incumbent, place = min(incumbent, loss), lowest(points, tried)
            if not ((place == 0 and line.low > low) or (place == tried - 1 and line.high < high)):
                break
            line = Line(low, high, _STEPS, noise, resonance, incumbent)  # the valley lies beyond
        slope, piece = across_at_minimum(points, tried, low_rate, high_rate)
        minima[count] = points[place].s
        insert(lines, count, s, loss, slope * (1 - second * second), 0.0, piece)
    return incumbent


@helper
def _stretch(whole: Line, s: float, left: Any, right: Any, minima: Array) -> Line:
    """The part of a line to search: between close lines with close minima, only that valley."""
    width, one, other = right.s - left.s, minima[left.number], minima[right.number]
    if width > _CLOSE_LINES or abs(other - one) > _CLOSE_LINES:
        return whole
    centre, reach = one + (other - one) * (s - left.s) / width, abs(other - one) + width
    low, high = max(centre - reach, whole.low), min(centre + reach, whole.high)
    if not low < high:
        return whole
    return Line(low, high, _FEW_STEPS, whole.noise, whole.resonance, whole.incumbent)


SEARCHES: tuple[Callable[[FitData, float, Array], float], ...] = (
    _no_free_lag,
    _one_free_lag,
    _two_free_lags,
)


@subroutine(allocates=True)
def _search_line(
    work: Workspace,
    line: Line,
    first: float,
    last: float,
    second: float,
    points: Points,
    best: Vector,
) -> tuple[float, int]:
    """The least loss at φ₂ = `second`, or NaN, and the count of the `points` that were tried.

    tanh(s) is kept from `first` to `last`, which it could pass by rounding. A loss below the line's
    incumbent has its λ and η written to `best`.
    """
    free, coefficients = len(work.offsets), work.solution.coefficients
    starts = np.empty((MOST_POINTS, work.first_start.size))  # each point's residuals, by number
    position, slopes, incumbent = np.empty(free), np.empty(free), line.incumbent
    for count in range(MOST_POINTS + 1):
        s, left, right = next_trial(points, count, line)
        if np.isnan(s):
            break
        start, start_error = starts[count], FAR
        if count == 0:
            copy(work.first_start, start)
        else:
            before, after = points[left], points[right]
            share = (s - before.s) / (after.s - before.s) if after.s > before.s else 0.0
            _blend(starts[before.number], starts[after.number], share, start)
            distance = min(abs(s - before.s), abs(after.s - s))
            if left != right or distance < FAR:  # the solution wanders as a random walk does
                start_error = np.sqrt(distance)
        along = min(max(np.tanh(s), first), last)
        position[free - 1] = second
        position[0] = (1 - second) * along

        loss = evaluate(work, position, start, start_error, incumbent, slopes)
        if np.isnan(loss):
            return np.nan, count
        slope = slopes[0] * (1 - second) * (1 - along * along)
        across = slopes[free - 1] - slopes[0] * along  # of use with two free lags
        piece = 0
        if start_error < _CLOSE and not work.is_root:
            piece = _signs(work.solution.residuals, _ZERO_RESIDUAL * work.mean_size)
        insert(points, count, s, loss, slope, across, piece)
        if loss < incumbent:
            incumbent = loss
            for j in range(best.size):
                best[j] = position[j] if j < free else coefficients[j - free]
    return points[lowest(points, count)].loss, count


@helper
def _blend(one: Array, other: Array, share: float, out: Array) -> None:
    for i in range(out.size):
        out[i] = (1 - share) * one[i] + share * other[i]


@helper
def _signs(residuals: Array, zero: float) -> int:
    """A checksum of which residuals are positive, negative and within `zero`.

    While none changes, a linear model's solution passes through the same observations, and so its
    loss is a smooth function of λ.
    """
    total = 1
    for t in range(1, residuals.size + 1):
        residual = residuals[t - 1]
        total += t * (t if residual > zero else -1 if residual < -zero else 0)
    return total


@helper
def _ends(region: Array, second: float) -> tuple[float, float, float, float]:
    """The least and the greatest s in `region` at φ₂ = `second`, and their rates in φ₂."""
    low, high, low_rate, high_rate = -_EDGE, _EDGE, 0.0, 0.0
    for side in range(len(region)):
        on_first, on_second, value = region[side, 0], region[side, 1], region[side, 2]
        if on_first:
            end = (value - on_second * second) / (on_first * (1 - second))
            rate = (end - on_second / on_first) / ((1 - second) * (1 - end * end))
            if on_first < 0 and end > low:
                low, low_rate = end, rate
            elif on_first > 0 and end < high:
                high, high_rate = end, rate
    return np.arctanh(low), np.arctanh(max(low, high)), low_rate, high_rate
