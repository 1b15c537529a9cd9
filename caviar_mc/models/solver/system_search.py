"""The least check loss of a system, by a race of descents from many values of B.

The loss has many local minima, and B has too many entries for the branch and bound that serves one
series. So each start descends a loss whose corner is rounded off, by the method of Broyden,
Fletcher, Goldfarb and Shanno. After each heat the best go on, with a sharper corner. The leader
then meets new starts that have a root next to the bound. A barrier, which fades with the rounding,
keeps the roots of B within that bound. Given the winner's B, the model is linear in c and A, and an
exact regression finishes those. No step proves that the minimum is the global one.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.models.formula import check_loss
from caviar_mc.models.solver.regression import regress
from caviar_mc.models.solver.subspace import Subspace, solutions
from caviar_mc.models.solver.system_loss import (
    SystemData,
    barrier,
    is_stable,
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


class Race(NamedTuple):
    """The `heats` are for starts all over the region, and the `finals` for starts near its edge."""

    heats: tuple[Heat, ...]
    finals: tuple[Heat, ...]


RACE = Race(
    heats=(Heat(16, 0.2, 20), Heat(8, 0.1, 25), Heat(4, 0.03, 40)),
    finals=(
        Heat(7, 0.05, 50),
        Heat(4, 0.02, 50),
        Heat(2, 0.004, 60),
        Heat(1, 3e-4, 150),
        Heat(1, 1e-5, 150),
    ),
)

_BARRIER = 0.1  # its weight for each unit of width, in units of the loss that noise moves
_SETTLED = 1e-3  # a step that promises less ends a descent, in the same units
# The starts' roots are spread evenly in atanh, from 0.29 to 0.999, and some are complex.
_ROOTS, _COMPLEX_SHARE = (0.3, 3.8), 0.3
_EDGE = 0.998  # a root just inside the bound
_THINNING, _FEWEST_DAYS = 4, 100  # a start is fitted to one day in four, if that leaves so many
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


def search_system(data: SystemData, separate: Array, space: Subspace, race: Race = RACE) -> Array:
    """The best β found in `space`. `separate` is that of the series' own fits."""
    track, n = _Track(data, separate, space), len(data.y)
    spread = _lag_design(n, race.heats[0].runners - 1) * track.units
    runners = track.run(track.runners(separate, [separate[-n * n :], *spread]), race.heats)
    if not runners:
        raise NumericalError("no admissible parameters")
    leader = space.point(runners[0].position)
    B = leader[-n * n :].reshape(n, n) / track.units.reshape(n, n)
    at_edge = _at_edge(B, race.finals[0].runners - 1) * track.units
    winner = track.run([runners[0], *track.runners(leader, at_edge)], race.finals)[0]
    return _finished(data, space.point(winner.position), space.directions @ track.inner)


def largest_root(params: Array, n: int) -> float:
    """The largest modulus among the roots of B."""
    B = params[-n * n :].reshape(n, n)
    return float(np.abs(np.linalg.eigvals(B)).max()) if np.isfinite(B).all() else np.inf


@lru_cache(maxsize=8)
def _lag_design(n: int, count: int) -> Array:
    """Values of B for series of one size, shape (count, n²): their roots spread, in any axes."""
    rng = np.random.default_rng(0)  # a fixed design, not a source of randomness
    design = np.empty((count, n * n))
    for row in design:
        roots, axes = np.diag(np.tanh(rng.uniform(*_ROOTS, n))), rng.standard_normal((n, n))
        if rng.random() < _COMPLEX_SHARE:
            angle = np.pi * rng.random() ** 3  # mostly slow cycles
            cos, sin = np.cos(angle), np.sin(angle)
            roots[:2, :2] = roots[0, 0] * np.array([[cos, sin], [-sin, cos]])
        row[:] = np.linalg.solve(axes, roots @ axes).ravel()
    return design


def _at_edge(B: Array, count: int) -> Array:
    """Values of B with the root `_EDGE`, shape (count, n²).

    Such a root lets the quantiles drift, which often lowers the loss in a valley too narrow for
    the other starts. What drifts is the combination w′f that is the most persistent under this B.
    Each start lets it move the quantiles along another axis v, and has B's least root otherwise.
    """
    roots, combinations = np.linalg.eig(B.T)
    w, least = combinations[:, np.abs(roots).argmax()].real, np.abs(roots).min()
    axes = np.random.default_rng(0).standard_normal((count, len(B)))
    if len(B) == 2:  # where they can be spread evenly
        angles = np.pi * (np.arange(count) + 0.5) / count
        axes = np.column_stack([np.cos(angles), np.sin(angles)])
    drifts = axes[:, :, None] * w / (axes @ w)[:, None, None]
    return (least * np.eye(len(B)) + (_EDGE - least) * drifts).reshape(count, -1)


class _Track:
    """What the runners of one fit share. It measures all in units of each series' own size."""

    def __init__(self, data: SystemData, separate: Array, space: Subspace) -> None:
        (n, T), tau, normal = data.y.shape, data.tau, NormalDist()
        self.data, self.space = data, space
        # If a series were normal, its loss would be T σ φ, and the density at its quantile φ / σ.
        height = normal.pdf(normal.inv_cdf(tau))
        residuals = data.y - system_path(separate, data).reshape(n, T)
        self.scales = np.array([check_loss(row, tau) for row in residuals]) / (T * height)
        self.noise = tau * (1 - tau) * self.scales.mean() / height
        self.units = np.outer(self.scales, 1 / self.scales).ravel()  # of B's entries
        self.step = _THINNING if T > _THINNING * _FEWEST_DAYS else 1
        self.weights = np.repeat(np.sqrt(self.step * height / self.scales), T)[:: self.step]
        of_lags = space.directions[-n * n :]
        self.inner = solutions(of_lags, np.zeros(n * n)).directions  # of η; they leave B alone
        unit_free = of_lags / self.units[:, None]
        self.damping = self.noise / _FIRST_STEP**2 * unit_free.T @ unit_free

    def runners(self, like: Array, lags: Iterable[Array]) -> list[_Runner]:
        """For each B, the c and A whose path is nearest to that of the β `like`, by least squares.

        A B is passed over if it is not stable, as a restriction may make it.
        """
        data, space, inner, step = self.data, self.space, self.inner, self.step
        guide, runners = system_path(like, data), []
        for B in lags:
            position = np.append(like[: -B.size], B)[space.free]
            params = space.point(position)
            if not is_stable(params, len(data.y)):
                continue
            rows = system_gradient(params, data, guide.reshape(data.y.shape))
            rows = space.directions.T @ (rows[:, ::step] * self.weights)
            gap = (guide - system_path(params, data))[::step] * self.weights
            curvature = np.dot(rows, rows.T) + self.damping
            with suppress(np.linalg.LinAlgError):
                change = np.linalg.solve(inner.T @ curvature @ inner, inner.T @ (rows @ gap))
                runners.append(_Runner(position + inner @ change, np.linalg.inv(curvature)))
        return runners

    def run(self, runners: list[_Runner], heats: Iterable[Heat]) -> list[_Runner]:
        """The runners of the last heat, the best first."""
        origin, directions = self.space.origin, np.ascontiguousarray(self.space.directions)
        for count, width, steps in heats:
            unit, runners = width * self.noise, runners[:count]
            course = _Course(
                origin, directions, width * self.scales, _BARRIER * unit, _SETTLED * unit
            )
            for one in runners:
                one.loss = _descend(self.data, course, one.position, one.metric, steps)
            runners.sort(key=lambda one: one.loss)
        return runners


def _finished(data: SystemData, params: Array, inner: Array) -> Array:
    """β at the exact minimum along the directions `inner`, which leave B alone."""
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
    """Loss plus barrier, and its `slope` in η. Infinite, never NaN, where there is no such β."""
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
