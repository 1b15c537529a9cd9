"""The search for the GARCH model with the least loss; `garch.py` states the problem.

The loss can have several local minima, above all in short or calm samples. The search therefore
first holds β at each value of a grid, and then frees it at each local minimum over that grid. All
steps are Newton's, with exact derivatives. They work on returns scaled to a mean square of 1, and
on the point

    (ω, κ up / 2, κ down / 2, β, 1 − persistence).

The last four are shares that sum to 1. A step moves the other shares at the expense of the largest,
which is far from 0, so that every constraint that matters is a lower bound on one coordinate.
"""

import math
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.models.solver.vectors import copy, dot
from caviar_mc.runtime.compilation import allocating_helper, helper, kernel

_NORMAL_MEAN_SIZE = math.sqrt(2 / math.pi)  # κ for p = 1

# The coordinates of a point. The first four are the parameters that the loss depends on.
_OMEGA, _UP, _DOWN, _BETA, _SLACK = range(5)
_PARAMETERS, _COORDINATES = 4, 5

# For the scaled returns. Without it, a run of zeros can make the likelihood infinite.
_LOWEST_OMEGA = 1e-8
# The grid of β. It is finer towards 1, where a small change alters the memory 1 / (1 − β) most.
_BETAS = (0.0, 0.3, 0.55, 0.75, 0.86, 0.92, 0.96, 0.985, 0.997)
# A descent ends after a step that promised less log-likelihood than its tolerance. Newton's method
# converges quadratically, so what then remains is of the order of the tolerance's square.
_GRID_TOLERANCE, _FINAL_TOLERANCE = 0.5, 1e-6
# An outlier makes further minima: small slopes keep σ low after it, and large ones may raise σ just
# before it. It is a shock that alone adds this much to the kurtosis: |z| = 6 in 250 days, or 8.4 in
# 1000. The search then also starts from each of these pairs of the slopes' share and β.
_OUTLIER_KURTOSIS = 5.0
_LARGE_SLOPES = ((0.07, 0.92), (0.25, 0.7), (0.8, 0.1))
_MOST_STEPS = 200  # a search usually takes under ten
_MOST_HALVINGS = 40  # of a step that does not lower the loss; 2^-40 of it is lost in rounding
# Where the Hessian is not positive definite, a multiple of the information matrix is added to it:
# first this one, and then four times as much each time.
_FIRST_DAMPING, _MOST_DAMPINGS = 1.0, 30
_RIDGE = 1e-10  # added to that matrix's diagonal, in proportion, for parameters that act alike
_ON_BOUND = 1e-8  # a coordinate this near to its bound is on it, but for rounding
_DAYS_PER_LOGARITHM = 32  # a product of so many σ^p ≥ _LOWEST_OMEGA cannot underflow


@helper
def absolute_power(value: float, power: int) -> float:
    """|value|^p."""
    return value * value if power == 2 else abs(value)


@helper
def _backcast(y: Array, power: int) -> float:
    total = 0.0
    for value in y:
        total += absolute_power(value, power)
    return total / y.size


class _Sample(NamedTuple):
    """Scaled returns: σ_t^p = ω + point[_UP] rises_t + point[_DOWN] falls_t + β σ_{t-1}^p.

    With one slope for both signs, `rises` carries all returns, and `falls` is zero.
    """

    sizes: Array  # |y_t|^p
    rises: Array
    falls: Array
    backcast: float
    power: int


@helper
def _loss(sample: _Sample, point: Array, levels: Array) -> float:
    """Σ log σ_t + z_t² / 2. It leaves σ_t^p in `levels`."""
    omega, up, down, beta = point[_OMEGA], point[_UP], point[_DOWN], point[_BETA]
    for t in range(levels.size):
        levels[t] = omega + up * sample.rises[t] + down * sample.falls[t]
    level = sample.backcast
    for t in range(levels.size):
        level = levels[t] = levels[t] + beta * level
    squares = logarithms = 0.0
    for t in range(levels.size):
        squares += _squared_shock(sample.sizes[t] / levels[t], sample.power)
    for first in range(0, levels.size, _DAYS_PER_LOGARITHM):
        product = 1.0
        for level in levels[first : first + _DAYS_PER_LOGARITHM]:
            product *= level
        logarithms += math.log(product)
    return logarithms / sample.power + squares / 2


@helper
def _squared_shock(ratio: float, power: int) -> float:
    """z², from |z|^p."""
    return ratio if power == 2 else ratio * ratio


@allocating_helper
def _derivatives(
    sample: _Sample, beta: float, levels: Array, hold_beta: np.bool_
) -> tuple[Array, Array, Array]:
    """The loss's gradient, Hessian and information matrix, at the point that gave `levels`.

    Write s = σ^p, and d_t = ∂s_t/∂θ = (1, rises_t, falls_t, s_{t-1}) + β d_{t-1}. A day's loss has
    the derivatives l′ = (1 − z²) / (p s) and l″ = ((1 + 2/p) z² − 1) / (p s²) in s. The gradient is
    Σ l′ d and the Hessian Σ l″ d d′ + l′ ∂²s/∂θ², whose expectation, the information, has z² = 1.
    Only β's row and column of ∂²s/∂θ² are not zero. They sum to Σ a_{t+1} d_t, where
    a_t = l′_t + β a_{t+1}. With `hold_beta`, all derivatives in β are left at zero.
    """
    n, share = levels.size, 1 / sample.power
    d = np.empty((_PARAMETERS, n))
    by_omega = by_up = by_down = by_beta = 0.0
    for t in range(n):
        by_omega = d[_OMEGA, t] = 1 + beta * by_omega
        by_up = d[_UP, t] = sample.rises[t] + beta * by_up
        by_down = d[_DOWN, t] = sample.falls[t] + beta * by_down
        by_beta = d[_BETA, t] = (levels[t - 1] if t else sample.backcast) + beta * by_beta

    first, second, expected, later = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for t in range(n):
        inverse = 1 / levels[t]
        square = _squared_shock(sample.sizes[t] * inverse, sample.power)
        first[t] = share * (1 - square) * inverse
        second[t] = share * ((1 + 2 * share) * square - 1) * inverse * inverse
        expected[t] = 2 * share * share * inverse * inverse

    gradient = np.zeros(_COORDINATES)
    hessian = np.zeros((_COORDINATES, _COORDINATES))
    information = np.zeros((_COORDINATES, _COORDINATES))
    for i in range(_BETA if hold_beta else _PARAMETERS):
        gradient[i] = dot(first, d[i])
        for j in range(i + 1):
            observed = mean = 0.0
            for t in range(n):
                observed += second[t] * (d[i, t] * d[j, t])
                mean += expected[t] * (d[i, t] * d[j, t])
            hessian[i, j] = hessian[j, i] = observed
            information[i, j] = information[j, i] = mean
    if not hold_beta:
        discounted = 0.0
        for t in range(n - 1, -1, -1):
            later[t] = discounted
            discounted = first[t] + beta * discounted
        for i in range(_PARAMETERS):
            curvature = dot(later, d[i])
            hessian[i, _BETA] += curvature
            hessian[_BETA, i] += curvature
    return gradient, hessian, information


@helper
def _eliminate(matrix: Array, largest: int) -> None:
    """Turn second derivatives into those along moves that the `largest` share pays for."""
    for i in range(_UP, _COORDINATES):
        if i != largest:
            for j in range(_COORDINATES):
                matrix[i, j] -= matrix[largest, j]
            for j in range(_COORDINATES):
                matrix[j, i] -= matrix[j, largest]


@allocating_helper
def _solve(matrix: Array, gradient: Array, free: Array, move: Array) -> bool:
    """Set `move` to −matrix⁻¹ gradient in the `free` coordinates, and to 0 in the others.

    This is Gaussian elimination, which fails unless that part of `matrix` is positive definite.
    """
    rows = np.empty((_COORDINATES, _COORDINATES))
    for i in range(_COORDINATES):
        move[i] = -gradient[i] if free[i] else 0.0
        for j in range(_COORDINATES):
            rows[i, j] = matrix[i, j] if free[i] and free[j] else (1.0 if i == j else 0.0)
    for i in range(_COORDINATES):
        if not rows[i, i] > 0:
            return False
        for below in range(i + 1, _COORDINATES):
            factor = rows[below, i] / rows[i, i]
            move[below] -= factor * move[i]
            for j in range(i + 1, _COORDINATES):
                rows[below, j] -= factor * rows[i, j]
    for i in range(_COORDINATES - 1, -1, -1):
        for j in range(i + 1, _COORDINATES):
            move[i] -= rows[i, j] * move[j]
        move[i] /= rows[i, i]
    return True


@helper
def _lowest(coordinate: int) -> float:
    return _LOWEST_OMEGA if coordinate == _OMEGA else 0.0


@allocating_helper
def _newton_target(
    sample: _Sample, point: Array, levels: Array, hold_beta: np.bool_, target: Array
) -> float:
    """Set `target` to the end of a Newton step within the bounds; return the gain to first order.

    A coordinate at its bound stays there if the gradient pushes it outwards. One that reaches its
    bound on the way stops, and the step is solved again for the others.
    """
    gradient, hessian, information = _derivatives(sample, point[_BETA], levels, hold_beta)
    largest = _UP
    for i in range(_UP, _COORDINATES):
        if point[i] > point[largest] and not (i == _BETA and hold_beta):
            largest = i
    free, move, cost = np.empty(_COORDINATES), np.empty(_COORDINATES), gradient[largest]
    for i in range(_COORDINATES):
        unused = i != _SLACK and information[i, i] == 0
        gradient[i] -= 0.0 if i == _OMEGA else cost
        free[i] = i != largest and not unused and (point[i] > _lowest(i) or gradient[i] < 0)
        information[i, i] *= 1 + _RIDGE
    _eliminate(hessian, largest)
    _eliminate(information, largest)

    damping = _FIRST_DAMPING
    for _ in range(_MOST_DAMPINGS):
        if _solve(hessian, gradient, free, move):
            break
        for i in range(_COORDINATES):
            for j in range(_COORDINATES):
                hessian[i, j] += damping * information[i, j]
        damping *= 4

    copy(point, target)
    gain, remaining = 0.0, np.empty(_COORDINATES)
    copy(gradient, remaining)
    while _solve(hessian, remaining, free, move):
        for i in range(_UP, _COORDINATES):
            move[largest] -= 0.0 if i == largest else move[i]
        length, stopped = 1.0, -1
        for i in range(_COORDINATES):
            if target[i] + length * move[i] < _lowest(i):
                length, stopped = (_lowest(i) - target[i]) / move[i], i
        for i in range(_COORDINATES):
            target[i] = (
                _lowest(i) if i == stopped else max(target[i] + length * move[i], _lowest(i))
            )
            gain -= length * move[i] * gradient[i]
            remaining[i] *= 1 - length
        if stopped in (-1, largest):
            break
        free[stopped] = False
    return gain


@allocating_helper
def _descend(sample: _Sample, point: Array, levels: Array, hold_beta: np.bool_) -> float:
    """Move `point` to a local minimum of the loss, and return the loss there."""
    target = np.empty(_COORDINATES)
    loss = _loss(sample, point, levels)
    for _ in range(_MOST_STEPS):
        gain = _newton_target(sample, point, levels, hold_beta, target)
        is_last = not gain > (_GRID_TOLERANCE if hold_beta else _FINAL_TOLERANCE)
        for _ in range(1 if is_last else _MOST_HALVINGS):
            trial = _loss(sample, target, levels)
            if trial < loss:
                break
            for i in range(_COORDINATES):
                target[i] = (point[i] + target[i]) / 2
        else:
            break
        loss = trial
        copy(target, point)
        if is_last:
            break
    return loss


@allocating_helper
def _try(sample: _Sample, point: Array, levels: Array, best: Array, least: float) -> float:
    """Descend from `point`, and keep the result in `best` if it beats the loss `least`."""
    loss = _descend(sample, point, levels, np.False_)  # a literal False would be compiled apart
    if loss < least - _FINAL_TOLERANCE:
        copy(point, best)
        return loss
    return least


@allocating_helper
def _search_grid(sample: _Sample, levels: Array, best: Array) -> float:
    """Minimise with β held at each of `_BETAS`, and then freely from each local minimum over β."""
    count = len(_BETAS)
    points, losses = np.zeros((count, _COORDINATES)), np.empty(count)
    points[0, _OMEGA] = points[0, _SLACK] = 1.0  # a constant σ
    for k in range(count):
        if k > 0:  # from the last solution, with the same long-run level
            for i in range(_COORDINATES):
                shrunk = points[k - 1, i] * (1 - _BETAS[k]) / (1 - _BETAS[k - 1])
                points[k, i] = max(shrunk, _lowest(i))
        points[k, _BETA] = _BETAS[k]
        losses[k] = _descend(sample, points[k], levels, np.True_)
    least = math.inf
    for k in range(count):
        if losses[k] <= min(losses[max(k - 1, 0)], losses[min(k + 1, count - 1)]):
            least = _try(sample, points[k], levels, best, least)
    return least


@allocating_helper
def _search(sample: _Sample, one_slope: bool, levels: Array, best: Array) -> float:
    """Set `best` to the point with the least loss, and return that loss."""
    least = _search_grid(sample, levels, best)
    _loss(sample, best, levels)
    has_outlier, limit = False, (_OUTLIER_KURTOSIS * levels.size) ** (sample.power / 4)
    for t in range(levels.size):
        has_outlier |= sample.sizes[t] > limit * levels[t]
    if has_outlier:
        point = np.empty(_COORDINATES)
        for slopes, beta in _LARGE_SLOPES:
            point[_OMEGA] = point[_SLACK] = 1 - slopes - beta
            point[_UP] = slopes if one_slope else slopes / 2
            point[_DOWN], point[_BETA] = slopes - point[_UP], beta
            least = _try(sample, point, levels, best, least)
    return least


@kernel("Tuple((f8, f8, f8, f8, f8, f8, b1))(f8[::1], i8, b1)")
def maximise_likelihood(
    y: Array, power: int, one_slope: bool
) -> tuple[float, float, float, float, float, float, bool]:
    """ω, up, down, β, the first σ, the log-likelihood, and whether the fit is on a bound."""
    n = y.size
    unit = absolute_power(math.sqrt(dot(y, y) / n), power)
    backcast = _backcast(y, power) / unit
    slope_per_share = 1.0 if one_slope else 2.0 if power == 2 else 2 / _NORMAL_MEAN_SIZE
    sizes, rises, falls = np.empty(n), np.empty(n), np.empty(n)
    for t in range(n):
        sizes[t] = absolute_power(y[t], power) / unit
    rises[0] = backcast if one_slope else slope_per_share * backcast / 2
    falls[0] = 0.0 if one_slope else rises[0]
    for t in range(1, n):
        news = slope_per_share * sizes[t - 1]
        rises[t] = news if one_slope or y[t - 1] > 0 else 0.0
        falls[t] = news - rises[t]
    sample = _Sample(sizes, rises, falls, backcast, power)

    levels, best = np.empty(n), np.zeros(_COORDINATES)
    least = _search(sample, one_slope, levels, best)
    _loss(sample, best, levels)
    start = math.sqrt(unit * levels[0]) if power == 2 else unit * levels[0]
    up = slope_per_share * best[_UP]
    down = up if one_slope else slope_per_share * best[_DOWN]
    log_likelihood = -least - n * (math.log(unit) / power + math.log(2 * math.pi) / 2)
    on_bound = min(best[_OMEGA] - _LOWEST_OMEGA, best[_SLACK]) < _ON_BOUND
    return unit * best[_OMEGA], up, down, best[_BETA], start, log_likelihood, on_bound
