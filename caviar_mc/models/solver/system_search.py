"""The least check loss of a system, by a race of descents from many values of B.

The loss has many local minima, and B has too many entries for the branch and bound that serves one
series. So each start descends a loss whose corner is rounded off, by the method of Broyden,
Fletcher, Goldfarb and Shanno. After each heat the best go on, with a sharper corner. A barrier,
which fades with the rounding, keeps the roots of B within their bound. Given the winner's B, the
model is linear in c and A, and an exact regression finishes those. No step proves that the minimum
is the global one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.models.formula import LAG_BOUND, check_loss
from caviar_mc.models.solver.regression import regress
from caviar_mc.models.solver.subspace import Subspace, solutions
from caviar_mc.models.solver.system_loss import (
    SystemData,
    barrier,
    rounded_loss,
    system_gradient,
    system_path,
)
from caviar_mc.models.solver.vectors import clear, copy, dot, dots
from caviar_mc.runtime.compilation import Matrix, Vector, allocating_helper, helper, kernel


class Heat(NamedTuple):
    runners: int  # the best so many take part
    width: float  # of the rounding, in standard deviations of each series
    steps: int  # the most evaluations of the loss that each may make


RACE = (
    Heat(24, 0.2, 12),
    Heat(10, 0.1, 25),
    Heat(4, 0.03, 50),
    Heat(2, 0.005, 60),
    Heat(1, 3e-4, 80),
    Heat(1, 1e-5, 80),
)

_BARRIER = 0.1  # its weight for each unit of width, in units of the loss that noise moves
_SETTLED = 1e-3  # a step that promises less ends a descent, in the same units
_THINNING = 4  # a start is fitted to one day in so many
_FIRST_STEP = 0.1  # by about so much, at most, a first step changes an entry of B
# Wolfe's conditions: a step gains this share of what its slope promises, and flattens it to this.
_GAIN, _FLATTENING = 1e-4, 0.9
_MOST_TRIALS = 30  # of one step's length


class _Course(NamedTuple):
    """What is descended: the rounded loss of β = origin + directions η, and the barrier."""

    origin: Vector
    directions: Matrix
    widths: Vector
    weight: float  # of the barrier
    settled: float


@dataclass
class _Runner:
    position: Array  # η
    metric: Array  # the inverse of the loss's curvature in η, as far as it is known
    loss: float = 0.0


def search_system(
    data: SystemData, separate: Array, space: Subspace, race: Sequence[Heat] = RACE
) -> Array:
    """The best β found in `space`. `separate` is that of the series' own fits."""
    n, T = data.y.shape
    tau, normal, guide = data.tau, NormalDist(), system_path(separate, data).reshape(n, T)
    # If a series were normal, its loss would be T σ φ, and the density at its quantile φ / σ.
    height = normal.pdf(normal.inv_cdf(tau))
    scales = np.array([check_loss(row, tau) for row in data.y - guide]) / (T * height)
    noise = tau * (1 - tau) * scales.mean() / height
    starts = _Starts(data, guide, space, scales, height / scales, noise)
    units = np.outer(scales, 1 / scales).ravel()
    lags = [separate[-n * n :], *(_lag_design(n, race[0].runners - 1) * units)]
    runners = [one for B in lags if (one := starts.runner(np.append(separate[: -n * n], B)))]
    if not runners:
        raise NumericalError("no admissible parameters")
    directions = np.ascontiguousarray(space.directions)
    for count, width, steps in race:
        unit = width * noise
        course = _Course(space.origin, directions, width * scales, _BARRIER * unit, _SETTLED * unit)
        runners = runners[:count]
        for one in runners:
            one.loss = _descend(data, course, one.position, one.metric, steps)
        runners.sort(key=lambda one: one.loss)
    return _finished(data, space.point(runners[0].position), directions @ starts.inner)


def spectral_radius(params: Array, n: int) -> float:
    """The largest modulus among the roots of B."""
    B = params[-n * n :].reshape(n, n)
    return float(np.abs(np.linalg.eigvals(B)).max()) if np.isfinite(B).all() else np.inf


@lru_cache(maxsize=8)
def _lag_design(n: int, count: int) -> Array:
    """Values of B for series of one size, shape (count, n²): their roots spread, in any axes."""
    rng = np.random.default_rng(0)  # a fixed design, not a source of randomness
    roots = np.tanh(rng.uniform(0.3, 3.0, (count, n, 1)))
    axes = rng.standard_normal((count, n, n))
    return np.linalg.solve(axes, roots * axes).reshape(count, n * n)


class _Starts:
    """For a given B, the c and A whose path is nearest the `guide`, and the curvature there."""

    def __init__(
        self,
        data: SystemData,
        guide: Array,
        space: Subspace,
        scales: Array,
        densities: Array,
        noise: float,
    ) -> None:
        n, T = guide.shape
        self.data, self.guide, self.space = data, guide, space
        self.step = _THINNING if 25 * _THINNING * n < T else 1
        self.weights = np.repeat(np.sqrt(self.step * densities), T)[:: self.step]
        of_lags = space.directions[-n * n :]
        self.inner = solutions(of_lags, np.zeros(n * n)).directions  # of η; they leave B alone
        scaled = of_lags * np.outer(1 / scales, scales).reshape(-1, 1)
        self.damping = noise / _FIRST_STEP**2 * scaled.T @ scaled

    def runner(self, params: Array) -> _Runner | None:
        """None if the restriction turns this B into one that is not stable."""
        position = params[self.space.free]
        params, inner, step = self.space.point(position), self.inner, self.step
        if not spectral_radius(params, len(self.guide)) < LAG_BOUND:
            return None
        rows = system_gradient(params, self.data, self.guide)[:, ::step] * self.weights
        rows = self.space.directions.T @ rows
        gap = (self.guide.ravel() - system_path(params, self.data))[::step] * self.weights
        curvature = rows @ rows.T + self.damping
        try:
            position += inner @ np.linalg.solve(inner.T @ curvature @ inner, inner.T @ (rows @ gap))
            return _Runner(position, np.linalg.inv(curvature))
        except np.linalg.LinAlgError:
            return None


def _finished(data: SystemData, params: Array, inner: Array) -> Array:
    """With the exact minimum along the directions `inner`, which leave B alone."""
    if not inner.size:
        return params
    path = system_path(params, data)
    design = inner.T @ system_gradient(params, data, path.reshape(data.y.shape))
    left, change = data.y.ravel() - path, np.empty(len(design))
    loss = regress(design, left, data.tau, left, change, np.empty(left.size), np.empty(left.size))
    return params + inner @ change if loss <= check_loss(left, data.tau) else params


@kernel()
def _descend(
    data: SystemData, course: _Course, position: Vector, metric: Matrix, steps: int
) -> float:
    """Move `position` downhill, and learn the `metric` on the way. Returns the rounded loss.

    The length of a step is doubled or bisected until Wolfe's weak conditions hold, which suits a
    loss with corners (Lewis & Overton, 2013).
    """
    k, path, psi = position.size, np.empty(data.y.shape), np.empty(data.y.shape)
    slope, trial_slope, direction, trial = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    loss = _objective(data, course, position, path, psi, slope)
    while steps > 0 and loss < np.inf:
        dots(metric, slope, direction)
        promise = dot(slope, direction)
        if not promise > course.settled:
            break
        length, short, long = 1.0, 0.0, np.inf
        for _ in range(_MOST_TRIALS):
            for j in range(k):
                trial[j] = position[j] - length * direction[j]
            reached = _objective(data, course, trial, path, psi, trial_slope)
            steps -= reached < np.inf  # beyond the barrier, no path was computed
            if not reached <= loss - _GAIN * length * promise:
                long = length
            elif dot(trial_slope, direction) > _FLATTENING * promise:
                short = length
            else:
                break
            length = (short + long) / 2 if long < np.inf else 2 * length
        else:
            break
        for j in range(k):
            direction[j], slope[j] = trial[j] - position[j], trial_slope[j] - slope[j]
        _learn(metric, direction, slope, position)
        copy(trial, position)
        copy(trial_slope, slope)
        loss = reached
    return loss


@allocating_helper
def _objective(
    data: SystemData, course: _Course, position: Array, path: Array, psi: Array, slope: Array
) -> float:
    """With its `slope` in η. Infinite, and never NaN, where there is no such β."""
    size = course.origin.size
    params, of_barrier, of_loss = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        params[i] = course.origin[i] + dot(course.directions[i], position)
    value = course.weight * barrier(params, len(path), of_barrier)
    if not value < np.inf:
        return np.inf
    value += rounded_loss(params, data, course.widths, path, psi, of_loss)
    clear(slope)
    for i in range(size):
        for j in range(slope.size):
            slope[j] += course.directions[i, j] * (of_loss[i] + course.weight * of_barrier[i])
    return value if value < np.inf else np.inf


@helper
def _learn(metric: Array, step: Array, change: Array, room: Array) -> None:
    """The BFGS update, after a `step` that made this `change` in the slope."""
    dots(metric, change, room)
    rate = 1 / dot(step, change)
    square = rate * (1 + rate * dot(change, room))
    for i in range(step.size):
        for j in range(step.size):
            crossed = step[i] * room[j] + room[i] * step[j]
            metric[i, j] += square * step[i] * step[j] - rate * crossed
