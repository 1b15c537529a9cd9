"""One pass of the adaptive random bandwidth: the density at zero of each residual.

Both forms take the residuals e (T,) and `loadings` (k, T), whose column t is L′∇f_t for a factor
L L′ = V_d / T. The random bandwidth at t is then d = loadings[:, t]′z, with z standard normal.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.models.solver.vectors import clear, places_within
from caviar_mc.runtime.compilation import Matrix, Vector, helper, kernel, subroutine

# Draws are grouped by the signs of their first four coordinates, and in each orthant by length.
_SIGNED, _ORTHANTS, _SHELLS = 4, 16, 128
_LANES = 16  # draws are visited in multiples of it, so that vector loops have no slow ends
_SERIES = np.array([(-1) ** (n + 1) / (n * math.factorial(n)) for n in range(1, 24)])
_NEGLIGIBLE = 100.0  # e_t² / δ_t² beyond which nothing is added to a density: E₁(50) < 1e-23


@kernel()
def load(covariance: Matrix, rows: Matrix, loadings: Matrix) -> bool:
    """loadings = L′ rows, with L the Cholesky factor of `covariance`. False if it has none."""
    k = len(covariance)
    lower = np.empty((k, k))
    for j in range(k):
        out = loadings[j]
        clear(out)
        for i in range(j, k):
            left = covariance[i, j]
            for earlier in range(j):
                left -= lower[i, earlier] * lower[j, earlier]
            lower[i, j] = weight = left / lower[j, j] if j < i else np.sqrt(left)
            for t in range(out.size):
                out[t] += weight * rows[i, t]
        if not lower[j, j] > 0:
            return False
    return True


@subroutine()
def _standardise(residuals: Vector, loadings: Matrix, out: Vector) -> None:
    """out_t = e_t² / δ_t², with δ_t the standard deviation of d; infinite where e_t is 0."""
    clear(out)
    for j in range(len(loadings)):
        for t in range(out.size):
            out[t] += loadings[j, t] * loadings[j, t]
    for t in range(out.size):
        square = residuals[t] * residuals[t]
        out[t] = square / out[t] if square > 0 else np.inf


@kernel()
def analytic(residuals: Vector, loadings: Matrix) -> Vector:
    """h_t = E₁(e_t² / 2δ_t²) / (2 δ_t √(2π)), with δ_t the standard deviation of d."""
    T = residuals.size
    squares, near, density = np.empty(T), np.empty(T, np.int64), np.empty(T)
    clear(density)
    _standardise(residuals, loadings, squares)
    for i in range(places_within(squares, _NEGLIGIBLE, near)):
        t = near[i]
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
    for n in range(np.int64(7 + 90 / x), 0, -1):  # as many terms as 14 digits need
        above, below = (x + (2 * n - 1)) * above - n * n * below, above
    return np.exp(-x) * below / above


class SortedDraws(NamedTuple):
    """The normal draws z, by orthant. An orthant's run from long to short, and end in zeros."""

    values: Matrix  # (at least 4, more than `number`)
    # Where each shell begins and ends, shape (orthants, shells + 1).
    edges: Annotated[NDArray[np.int64], types.int64[:, ::1]]
    longest: float
    number: int


def sort_draws(draws: Array) -> SortedDraws:
    """Sort the draws, which have the shape (k, n)."""
    k, n = draws.shape
    values = np.zeros((max(k, _SIGNED), n + 2 * _LANES * _ORTHANTS))
    edges = np.zeros((_ORTHANTS, _SHELLS + 1), np.int64)
    return SortedDraws(values, edges, _counting_sort(draws, values, edges), n)


@kernel("f8(f8[:, ::1], f8[:, ::1], i8[:, ::1])")
def _counting_sort(draws: Array, values: Array, edges: NDArray[np.int64]) -> float:
    """Fill in the zeros `values` and `edges`, and return the greatest length."""
    k, n = draws.shape
    squares, orthants, places = np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64)
    for i in range(n):
        squares[i], orthants[i] = 0.0, 0
    for j in range(k):
        bit = 1 << j if j < _SIGNED else 0
        for i in range(n):
            squares[i] += draws[j, i] * draws[j, i]
            orthants[i] += bit if draws[j, i] < 0 else 0
    greatest = 0.0
    for i in range(n):
        greatest = squares[i] if squares[i] > greatest else greatest
    longest = np.sqrt(greatest)
    for i in range(n):
        places[i] = _shell(np.sqrt(squares[i]) / longest) + 1
    for i in range(n):
        edges[orthants[i], places[i]] += 1
    end = 0
    for orthant in range(_ORTHANTS):
        for shell in range(_SHELLS + 1):  # each count becomes the place where its draws begin
            edges[orthant, shell], end = end, end + edges[orthant, shell]
        end = (end + 2 * _LANES - 1) // _LANES * _LANES  # zeros, up to the start of a vector
    for i in range(n):
        orthant, shell = orthants[i], places[i]
        places[i] = edges[orthant, shell]
        edges[orthant, shell] += 1
    for j in range(k):
        row, out = draws[j], values[j]
        for i in range(n):
            out[np.uint64(places[i])] = row[i]
    return longest


@helper
def _shell(share: float) -> int:
    """The shell of a draw with this share of the greatest length; 0 is the outermost."""
    shell = np.int64((1 - share) * _SHELLS)
    return 0 if shell < 0 else shell if shell < _SHELLS else _SHELLS - 1  # type: ignore[return-value]


@kernel()
def simulated(residuals: Vector, loadings: Matrix, draws: SortedDraws) -> Vector:
    """h_t = the mean over draws of (1{e_t ≤ d} − 1{e_t ≤ 0}) / d.

    A draw z counts only if x = w′z ≥ 1, with w = loadings_t / e_t. In an orthant, x is at most ‖z‖
    times the length of the part of w that has the orthant's signs. So only the longest draws are
    visited, and for most t none.
    """
    (k, T), z = loadings.shape, draws.values
    squares, near, density = np.empty(T), np.empty(T, np.int64), np.empty(T)
    clear(density)
    _standardise(residuals, loadings, squares)
    m = places_within(squares, draws.longest * draws.longest, near)
    weights = np.empty((len(z), m))
    for j in range(len(z)):
        for i in range(m):
            weights[j, i] = loadings[j, near[i]] / residuals[near[i]] if j < k else 0.0

    shares, reached = np.empty(m), np.empty(m, np.int64)
    last = z[3] if k <= _SIGNED else np.empty(z.shape[1])
    for orthant in range(_ORTHANTS):  # whose draws then stay in the fastest cache
        _least_shares(weights, orthant, draws.longest, shares)
        first = draws.edges[orthant, 0]
        for place in range(places_within(shares, 1.0, reached)):
            i = reached[place]
            count = draws.edges[orthant, _shell(shares[i]) + 1] - first
            half = (count + _LANES - 1) // _LANES * (_LANES // 2)
            if k > _SIGNED:
                _last_terms(weights, i, z, first, first + 2 * half, last)
            w = weights[0, i], weights[1, i], weights[2, i], weights[3, i] if k <= _SIGNED else 1.0
            density[near[i]] += _reciprocals(w, z, last, first, half)
    for i in range(m):
        density[near[i]] /= abs(residuals[near[i]]) * draws.number
    return density


@helper
def _least_shares(weights: Array, orthant: int, longest: float, out: Array) -> None:
    """For each column w, the share of the greatest length that a draw needs for w′z ≥ 1."""
    clear(out)
    for j in range(len(weights)):
        sign = 1.0 - 2.0 * (orthant >> j & 1)
        for i in range(out.size):
            weight = weights[j, i]
            out[i] += weight * weight if j >= _SIGNED or sign * weight > 0 else 0.0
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
