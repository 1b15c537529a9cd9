"""One pass of the adaptive random bandwidth: the density at zero of each residual.

Both forms take the residuals e (T,) and `loadings` (k, T), whose column t is L′∇f_t for a factor
L L′ = V_d / T. The random bandwidth at t is then d = loadings[:, t]′z, with z standard normal.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper, kernel
from caviar_mc.estimation.vectors import dot, places_within

# Draws are grouped by the signs of their first four coordinates, and in each orthant by length.
_SIGNED, _ORTHANTS, _SHELLS = 4, 16, 128
_LANES = 16  # draws are visited in multiples of it, so that vector loops have no slow ends
_SERIES = np.array([(-1) ** (n + 1) / (n * math.factorial(n)) for n in range(1, 24)])

_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]


@kernel(types.boolean(_MATRIX, _MATRIX, _MATRIX))
def load(covariance: Array, rows: Array, loadings: Array) -> bool:
    """loadings = L′ rows, with L the Cholesky factor of `covariance`. False if it has none."""
    k = len(covariance)
    lower = np.zeros((k, k))
    for i in range(k):
        for j in range(i + 1):
            left = covariance[i, j] - dot(lower[i, :j], lower[j, :j])
            lower[i, j] = left / lower[j, j] if j < i else np.sqrt(left)
        if not lower[i, i] > 0:
            return False
    for j in range(k):
        out, weight = loadings[j], lower[j, j]
        for t in range(out.size):
            out[t] = weight * rows[j, t]
        for i in range(j + 1, k):
            weight = lower[i, j]
            for t in range(out.size):
                out[t] += weight * rows[i, t]
    return True


@helper
def _standardise(residuals: Array, loadings: Array, out: Array) -> None:
    """out_t = e_t² / δ_t², with δ_t the standard deviation of d; infinite where e_t is 0."""
    out[:] = 0.0
    for j in range(len(loadings)):
        for t in range(out.size):
            out[t] += loadings[j, t] ** 2
    for t in range(out.size):
        square = residuals[t] ** 2
        out[t] = square / out[t] if square > 0 else np.inf


@kernel(_VECTOR(_VECTOR, _MATRIX))
def analytic(residuals: Array, loadings: Array) -> Array:
    """h_t = E₁(e_t² / 2δ_t²) / (2 δ_t √(2π)), with δ_t the standard deviation of d."""
    T = residuals.size
    squares, near, density = np.empty(T), np.empty(T, np.int64), np.zeros(T)
    _standardise(residuals, loadings, squares)
    # E₁(50) < 1e-23: beyond it nothing is added to a sum of densities.
    for t in near[: places_within(squares, 100.0, near)]:
        deviation = abs(residuals[t]) / np.sqrt(squares[t])
        density[t] = _exponential_integral(squares[t] / 2) / (deviation * np.sqrt(8 * np.pi))
    return density


@helper
def _exponential_integral(x: float) -> float:
    """E₁(x), to 14 digits. SciPy's `exp1` would take most of the analytic form's time."""
    if x < 2:  # −γ − ln x − Σ (−x)ⁿ / (n · n!)
        total = 0.0
        for n in range(_SERIES.size - 1, -1, -1):
            total = (total + _SERIES[n]) * x
        return total - np.euler_gamma - np.log(x)
    # e⁻ˣ / (x + 1 − 1² / (x + 3 − 2² / (x + 5 − …))), from the inside, as one fraction
    above, below = 1.0, 0.0
    for n in range(int(7 + 90 / x), 0, -1):
        above, below = (x + (2 * n - 1)) * above - n * n * below, above
    return np.exp(-x) * below / above


class Draws(NamedTuple):
    """An orthant's draws run from long to short, and end in zeros."""

    values: Array  # (at least 4, more than `number`)
    edges: NDArray[np.int64]  # (orthants, shells + 1): where each shell begins and ends
    longest: float
    number: int


_DRAWS = types.NamedTuple((_MATRIX, types.int64[:, ::1], types.float64, types.int64), Draws)


@kernel(_DRAWS(_MATRIX))
def sort_draws(draws: Array) -> Draws:
    """A counting sort of the draws, which have the shape (k, n)."""
    k, n = draws.shape
    squares, keys = np.zeros(n), np.zeros(n, np.int64)
    for j in range(k):
        bit = _SHELLS << j if j < _SIGNED else 0
        for i in range(n):
            squares[i] += draws[j, i] * draws[j, i]
            keys[i] += bit if draws[j, i] < 0 else 0
    longest, places = np.sqrt(squares.max()), np.zeros(_ORTHANTS * _SHELLS, np.int64)
    for i in range(n):
        keys[i] += _shell(np.sqrt(squares[i]) / longest)
    for key in keys:
        places[key] += 1
    edges, end = np.empty((_ORTHANTS, _SHELLS + 1), np.int64), 0
    for orthant in range(_ORTHANTS):
        edges[orthant, 0] = end
        for shell in range(_SHELLS):
            group = orthant * _SHELLS + shell
            places[group], end = end, end + places[group]
            edges[orthant, shell + 1] = end
        end = (end + 2 * _LANES - 1) // _LANES * _LANES  # zeros, up to the start of a vector
    values, targets = np.zeros((max(k, _SIGNED), end)), np.empty(n, np.int64)
    for i, key in enumerate(keys):
        targets[i] = places[key]
        places[key] += 1
    for j in range(k):
        for i in range(n):
            values[j, targets[i]] = draws[j, i]
    return Draws(values, edges, longest, n)


@helper
def _shell(share: float) -> int:
    """Of a draw with this share of the greatest length; 0 is the outermost."""
    return min(max(int((1 - share) * _SHELLS), 0), _SHELLS - 1)


@kernel(_VECTOR(_VECTOR, _MATRIX, _DRAWS))
def simulated(residuals: Array, loadings: Array, draws: Draws) -> Array:
    """h_t = the mean over draws of (1{e_t ≤ d} − 1{e_t ≤ 0}) / d.

    A draw z counts only if x = w′z ≥ 1, with w = loadings_t / e_t. In an orthant, x is at most ‖z‖
    times the length of the part of w that has the orthant's signs. So only the longest draws are
    visited, and for most t none.
    """
    k, T = loadings.shape
    squares, near = np.empty(T), np.empty(T, np.int64)
    _standardise(residuals, loadings, squares)
    m = places_within(squares, draws.longest**2, near)
    weights = np.zeros((len(draws.values), m))
    for j in range(k):
        for i in range(m):
            weights[j, i] = loadings[j, near[i]] / residuals[near[i]]

    density, shares, reached = np.zeros(T), np.empty(m), np.empty(m, np.int64)
    z, last = draws.values, draws.values[3] if k <= _SIGNED else np.empty(draws.values.shape[1])
    for orthant in range(_ORTHANTS):  # whose draws then stay in the fastest cache
        _least_shares(weights, orthant, draws.longest, shares)
        first = draws.edges[orthant, 0]
        for i in reached[: places_within(shares, 1.0, reached)]:
            count = draws.edges[orthant, _shell(shares[i]) + 1] - first
            half = (count + _LANES - 1) // _LANES * (_LANES // 2)
            if k > _SIGNED:
                _last_terms(weights, i, z, first, first + 2 * half, last)
            w = weights[0, i], weights[1, i], weights[2, i], weights[3, i] if k <= _SIGNED else 1.0
            density[near[i]] += _reciprocals(w, z, last, first, half)
    for t in near[:m]:
        density[t] /= abs(residuals[t]) * draws.number
    return density


@helper
def _least_shares(weights: Array, orthant: int, longest: float, out: Array) -> None:
    """For each column w, the share of the greatest length that a draw needs for w′z ≥ 1."""
    out[:] = 0.0
    for j in range(len(weights)):
        sign = 1.0 - 2.0 * (orthant >> j & 1)
        for i in range(out.size):
            aligned = abs(weights[j, i]) if j >= _SIGNED else max(sign * weights[j, i], 0.0)
            out[i] += aligned * aligned
    for i in range(out.size):
        out[i] = 1 / (longest * np.sqrt(out[i]))


@helper
def _last_terms(weights: Array, column: int, z: Array, first: int, end: int, out: Array) -> None:
    """The part of w′z from the fourth coordinate on, for the draws from `first` to `end`."""
    for j in range(3, len(weights)):
        weight = weights[j, column]
        for i in range(np.uint64(first), np.uint64(end)):
            out[i] = weight * z[j, i] + (out[i] if j > 3 else 0.0)


@helper
def _reciprocals(w: tuple[float, ...], z: Array, last: Array, first: int, half: int) -> float:
    """Σ 1/x over the x = w′(z₀, z₁, z₂, last) ≥ 1 of 2 × `half` draws from `first` on.

    Division is the slow step, so two draws share one: 1/a + 1/b = (b + a) / ab.
    """
    start, middle = np.uint64(first), np.uint64(first + half)  # unsigned: no test for wrapping
    total, (w0, w1, w2, w3) = 0.0, w
    for offset in range(np.uint64(half)):
        i, j = start + offset, middle + offset
        x = w0 * z[0, i] + w1 * z[1, i] + w2 * z[2, i] + w3 * last[i]
        y = w0 * z[0, j] + w1 * z[1, j] + w2 * z[2, j] + w3 * last[j]
        a, b = x if x >= 1 else 1.0, y if y >= 1 else 1.0
        total += ((b if x >= 1 else 0.0) + (a if y >= 1 else 0.0)) / (a * b)
    return total
