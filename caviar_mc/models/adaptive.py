"""The adaptive model: f_t = f_{t−1} + b1 (1 / (1 + exp(G (y_{t−1} − f_{t−1}))) − τ).

Its one coefficient b1 is sought by a grid and then branch and bound.

1. Work out the loss and its slope on a dense grid, in single precision.
2. Give each interval between neighbours a bound: the least loss to expect inside it.
3. Try more points, in double precision, in the intervals whose bounds are below the least loss.
   Go back to 2 until there are none.

The recursion cannot be hurried along t, so many values of b1 run side by side in vector lanes.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import by_caller
from caviar_mc.models.formula import PATH_SIGNATURE, Formula, LagRange, Sample
from caviar_mc.models.solver.subspace import allowed
from caviar_mc.models.truth import is_unexplained, quantile_moves
from caviar_mc.processes.pilots import settled_path
from caviar_mc.processes.process import Dgp
from caviar_mc.runtime.compilation import (
    Indices,
    Matrix,
    Vector,
    allocating_helper,
    helper,
    helper_in_order,
    kernel,
)

SATURATED = 40.0  # beyond ± this, the logistic function is within rounding of its limit
_G_TIMES_DEVIATION = 10  # the default G, on returns in percent
_G_TOLERANCE = 5  # a factor, either way


@helper
def _smooth_hit(excess: float) -> float:
    if abs(excess) > SATURATED:
        return 0.0 if excess > 0 else 1.0
    return 1 / (1 + np.exp(excess))


@kernel(PATH_SIGNATURE)
def _path(params: Array, inputs: Array, settings: Array) -> Array:
    quantile, pinned, tau, G = settings[0], settings[1], settings[2], settings[3]
    past = inputs[0]
    path = np.empty(past.size)
    for t in range(path.size):
        if t > 0 or not pinned:
            quantile += params[0] * (_smooth_hit(G * (past[t] - quantile)) - tau)
        path[t] = quantile
    return path


@kernel("f8[::1](f8, f8[::1], f8[::1], f8[::1])")
def _derivative(b1: float, path: Array, past: Array, settings: Array) -> Array:
    initial, pinned, tau, G = settings[0], settings[1], settings[2], settings[3]
    result = np.zeros(path.size)
    derivative = 0.0
    for t in range(1 if pinned else 0, path.size):
        hit = _smooth_hit(G * (past[t] - (path[t - 1] if t else initial)))
        derivative = (1 + b1 * G * hit * (1 - hit)) * derivative + hit - tau
        result[t] = derivative
    return result


@dataclass(frozen=True)
class Adaptive(Formula):
    """G, in units of 1/y, sets how sharply the smooth hit rises from 0 to 1."""

    G: float = 10.0
    names: tuple[str, ...] = ("b1",)
    path = staticmethod(_path)

    @property
    def lowest(self) -> float:
        """b1 is sought in [−16/G, 0].

        One step multiplies an error in f by as much as |1 + b1 G/4|, which is 3 at this bound.
        Further out the recursion turns chaotic, and has low losses that mean nothing.
        """
        return -16 / self.G

    def arguments(self, sample: Sample) -> tuple[Array, Array]:
        settings = np.array([sample.initial, sample.pinned, sample.tau, self.G])
        return np.append(sample.before["y"], sample.y[:-1])[None], settings

    def gradient(self, params: Array, sample: Sample, path: Array | None = None) -> Array:
        inputs, settings = self.arguments(sample)
        path = _path(params, inputs, settings) if path is None else path
        return _derivative(params[0], path, inputs[0], settings)[:, None]

    def search(self, sample: Sample, restriction: Restriction | None, lag_range: LagRange) -> Array:
        return fit_adaptive(self, sample, restriction)

    @property
    def kernels(self) -> tuple[object, ...]:
        return (sys.modules[__name__],)

    def nests(self, dgp: Dgp, tau: float) -> bool | None:
        """Never True: with b1 = 0 the quantile is a constant, but one that the start decides."""
        if (path := settled_path(dgp)) is None:
            return None
        true = path.true_quantiles(tau)
        steps = expit(self.G * (true[:-1] - path.y)) - tau
        moves = quantile_moves(dgp, tau)
        return False if moves and is_unexplained(steps[:, None], np.diff(true)) else None

    @property
    def why_no_null_process(self) -> str:
        return (
            "the adaptive model cannot be bootstrapped or calibrated: its quantile ignores the "
            "size of returns, so no location–scale process fitted to them has a true b1; use sav, "
            "as, igarch or an equation"
        )

    def warnings(self, sample: Sample) -> Iterator[str]:
        """This model alone is not the same in all units: G has those of 1/y."""
        deviation = float(sample.y.std())
        suited = _G_TIMES_DEVIATION / deviation
        if not 1 / _G_TOLERANCE <= self.G / suited <= _G_TOLERANCE:
            yield (
                f"G = {self.G:g} is too {'small' if suited > self.G else 'large'} for returns with "
                f"a standard deviation of {deviation:.2g}, so the quantile is unreliable; try "
                f"{by_caller('--G ', 'G=')}{10.0 ** round(math.log10(suited)):g}."
            )

    def slack(self, params: Array) -> float:
        share = float(params[0] / self.lowest)
        return min(share, 1 - share)

    def start_box(self) -> list[tuple[float, float]]:
        return [(self.lowest, 0.0)]

    def equation(self, tau: float | None = None) -> str:
        return f"f[t-1] + b1 * (1 / (1 + exp({self.G:g} * (y[t-1] - f[t-1]))) - {tau or 'τ'})"

    def identity(self) -> keys.Identity:
        return keys.adaptive(self.G)


# 256 shares of the range of b1, ascending in b1; denser near 0, for returns in small units.
_GRID = np.concatenate([[0], np.geomspace(1e-5, 0.02, 24), np.linspace(0.02, 1, 232)[1:]])[::-1]
# The grid's losses are lowered by this share, which is more than their rounding error. So a point
# that might be the best is tried again in double precision.
_GRID_MARGIN = 1e-5
_TOLERANCE = 1e-10  # a smaller gain, as a share of the loss, is not sought
_NARROWEST = 1e-13  # an interval that is not split, as a share of the range of b1
# No bound lies further below its interval's ends than this share of the loss: where the recursion
# is nearly chaotic, slopes are huge and say little. Only there are the rounds used up.
_DEEPEST_DIP, _MOST_ROUNDS = 0.02, 80
_LANES = 32  # points in a round. Each day waits for the one before, so fewer would save little.
_MOST_TRIALS = 3 * _LANES + 1  # both ends of each interval and a point inside, and the best point
_VECTOR = 16  # points are padded to a multiple of it, which spares vector loops their slow ends
# Where a minimum is bracketed, these shares of the bracket are tried on both sides of its estimate.
_AROUND = np.outer([-1, 1], np.geomspace(0.3, 1e-6, _VECTOR // 2)).ravel()
_PARABOLIC = 0.01  # tangents that cross this near the middle of a bracket show no kink

_SQUARINGS = 5  # exp(x) is the 2⁵-th power of exp(x / 2⁵), whose series is short
_SERIES = [1 / math.factorial(n) for n in range(11)]
_DAYS_PER_SUM = 256  # after which a sum is added to one in double precision


_VALUE, _LOSS, _SLOPE, _IS_ROUGH = range(4)  # the rows of a matrix with a column for each point


def fit_adaptive(formula: Adaptive, sample: Sample, restriction: Restriction | None) -> Array:
    if restriction is not None:
        return allowed(restriction, 1).origin.copy()
    values = formula.lowest * _GRID
    losses, slopes = scan(formula, sample, values, np.float32)
    points = np.array([values, (1 - _GRID_MARGIN) * losses, slopes, np.ones(values.size)])
    arguments, trials = _arguments(formula, sample, np.float64), np.empty(_MOST_TRIALS)
    for _ in range(_MOST_ROUNDS):
        values = np.sort(trials[: _next_trials(points, trials)])
        if not values.size:
            break
        merged = np.empty((len(points), points.shape[1] + values.size))
        points = merged[:, : _merge(points, values, *_scan(values, *arguments), merged)].copy()
    return points[_VALUE, [points[_LOSS].argmin()]] + 0.0


@kernel()
def _merge(points: Matrix, values: Vector, losses: Vector, slopes: Vector, merged: Matrix) -> int:
    """Write the `points` and new, exact ones in the order of b1, and return their count.

    Of two at one value, the new one stays.
    """
    old, count, i = points.shape[1], 0, 0
    for j in range(values.size + 1):
        value = values[j] if j < values.size else np.inf
        while i < old and points[_VALUE, i] <= value:
            for row in range(len(points)):
                merged[row, count] = points[row, i]
            count, i = count + 1, i + 1
        if j < values.size:
            count -= count > 0 and merged[_VALUE, count - 1] == value
            merged[_VALUE, count], merged[_LOSS, count] = value, losses[j]
            merged[_SLOPE, count], merged[_IS_ROUGH, count] = slopes[j], 0.0
            count += 1
    return count


@kernel()
def _next_trials(points: Matrix, out: Vector) -> int:
    """Write values of b1 to `out`, and return their count.

    They are the ends, if those are in single precision, and inner points of the intervals whose
    bounds are lowest.
    """
    values, losses, slopes = points[_VALUE], points[_LOSS], points[_SLOPE]
    is_rough, least = points[_IS_ROUGH], 0
    for i in range(values.size):
        least = i if losses[i] < losses[least] else least
    chosen = np.empty(_LANES, np.int64)
    intervals, count = _most_promising(values, losses, slopes, losses[least], chosen), 0
    for i in range(values.size):
        is_wanted = i == least
        for place in range(intervals if is_rough[i] else 0):
            is_wanted |= 0 <= i - chosen[place] <= 1
        if is_rough[i] and is_wanted:
            out[count], count = values[i], count + 1
    if not intervals:
        return count

    first = chosen[0]
    if not count and slopes[first] < 0 < slopes[first + 1]:
        width = values[first + 1] - values[first]
        secant = (losses[first + 1] - losses[first]) / width
        estimate = _minimum(slopes[first], secant, slopes[first + 1])
        for i in range(_AROUND.size):
            if 0 < estimate + _AROUND[i] < 1:
                out[count], count = values[first] + width * (estimate + _AROUND[i]), count + 1
        if intervals == 1 and count:
            return count
    parts = max((_LANES - count) // intervals, 1)
    for place in range(intervals):
        low, high = values[chosen[place]], values[chosen[place] + 1]
        for part in range(1, parts + 1):
            out[count], count = low + (high - low) * part / (parts + 1), count + 1
    return count


@allocating_helper
def _most_promising(values: Array, losses: Array, slopes: Array, best: float, out: Indices) -> int:
    """Write to `out` the intervals whose bounds are furthest below `best`, and return their count.

    A bound lies below the lower end by as much as the ends' slopes show that the loss bends:
    by (|left slope − secant| + |right slope − secant|) × width.
    """
    gains = np.empty(values.size - 1)
    for i in range(gains.size):
        width = values[i + 1] - values[i]
        secant = (losses[i + 1] - losses[i]) / width
        dip = (abs(slopes[i] - secant) + abs(slopes[i + 1] - secant)) * width
        dip = dip if dip < _DEEPEST_DIP * best else _DEEPEST_DIP * best  # also for NaN
        is_wide = width > _NARROWEST * -values[0]
        gains[i] = best - min(losses[i], losses[i + 1]) + dip if is_wide else 0.0
    for count in range(out.size):
        greatest = 0
        for i in range(gains.size):
            greatest = i if gains[i] > gains[greatest] else greatest
        if not gains[greatest] > _TOLERANCE * best:
            return count
        out[count], gains[greatest] = greatest, 0.0
    return out.size


@helper
def _minimum(left_slope: float, secant: float, right_slope: float) -> float:
    """Where in a bracket the minimum should lie, as a share of its width.

    A single kink lies where the tangents cross, and a parabola's minimum where its slope is zero.
    On a parabola the tangents cross in the middle, which tells the two apart.
    """
    crossing = (right_slope - secant) / (right_slope - left_slope)
    return left_slope / (left_slope - right_slope) if abs(crossing - 0.5) < _PARABOLIC else crossing


def scan(
    formula: Adaptive, sample: Sample, values: Array, precision: type[np.floating] = np.float64
) -> tuple[Array, Array]:
    """The loss at each of the `values` of b1, and its slope in b1."""
    return _scan(values, *_arguments(formula, sample, precision))


def _arguments(formula: Adaptive, sample: Sample, precision: type[np.floating]) -> tuple[Any, Any]:
    """The `y` and `numbers` of `_run`. The model is the same for y − f_0, which has more digits."""
    y = np.concatenate([[sample.before["y"]], sample.y]) - sample.initial
    scale = 2.0**-_SQUARINGS
    settings = sample.tau, formula.G, formula.G * scale, SATURATED * scale, not sample.pinned
    return y.astype(precision), np.array([*settings, *_SERIES], precision)


def _scan(values: Array, y: Any, numbers: Any) -> tuple[Array, Array]:
    size = -(-values.size // _VECTOR) * _VECTOR
    lanes, sums = np.zeros((6, size), y.dtype), np.zeros((2, size))
    lanes[0, : values.size] = values
    (_single if y.dtype == np.float32 else _double)(y, numbers, lanes, sums)
    return sums[0, : values.size], sums[1, : values.size]


@helper_in_order
def _run(y: Any, numbers: Any, lanes: Any, sums: Array) -> None:
    """Add the losses and slopes to `sums`. `y` begins with the day before the sample.

    Every constant comes from `numbers`, and so has the precision of the data. A day is three short
    loops, because a processor cannot overlap the turns of one long one. In double precision, the
    smooth hit 1 / (1 + exp(x)) is right to within 1e-15.
    """
    tau, G, scale, limit, moves = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    one, c2, c3, c4, c5 = numbers[5], numbers[7], numbers[8], numbers[9], numbers[10]
    c6, c7, c8, c9, c10 = numbers[11], numbers[12], numbers[13], numbers[14], numbers[15]
    values, quantiles, derivatives, hits = lanes[0], lanes[1], lanes[2], lanes[3]
    losses, slopes = lanes[4], lanes[5]
    for t in range(1, y.size):
        past, now = y[t - 1], y[t]
        for i in range(values.size):
            z = scale * (past - quantiles[i])
            z = limit if z > limit else z
            z = -limit if z < -limit else z
            z2 = z * z
            z4 = z2 * z2
            middle, tail = (c4 + z * c5) + z2 * (c6 + z * c7), (c8 + z * c9) + z2 * c10
            hits[i] = (one + z) + z2 * (c2 + z * c3) + z4 * (middle + z4 * tail)
        for i in range(values.size):
            power = hits[i]
            for _ in range(_SQUARINGS):
                power *= power
            hits[i] = one / (one + power)
        for i in range(values.size):
            hit = hits[i]
            push = moves * (hit - tau)
            quantile = quantiles[i] + values[i] * push
            derivative = (one + values[i] * G * (hit - hit * hit)) * derivatives[i] + push
            psi = tau if now > quantile else tau - one
            losses[i] += psi * (now - quantile)
            slopes[i] -= psi * derivative
            quantiles[i], derivatives[i] = quantile, derivative
        moves = one  # only a pinned f_1 stays where it is
        if t % _DAYS_PER_SUM == 0 or t == y.size - 1:
            for i in range(values.size):
                sums[0, i], sums[1, i] = sums[0, i] + losses[i], sums[1, i] + slopes[i]
                losses[i] = slopes[i] = 0.0


@kernel("void(f4[::1], f4[::1], f4[:, ::1], f8[:, ::1])")
def _single(y: Any, numbers: Any, lanes: Any, sums: Array) -> None:
    _run(y, numbers, lanes, sums)


@kernel("void(f8[::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def _double(y: Any, numbers: Any, lanes: Any, sums: Array) -> None:
    _run(y, numbers, lanes, sums)
