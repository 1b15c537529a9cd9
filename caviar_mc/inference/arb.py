"""One pass of the adaptive random bandwidth: the density at zero of each residual.

Both forms take the residuals e (T,) and `loadings` (k, T), whose column t is L′∇f_t for a factor
L L′ = V_d / T. The random bandwidth at t is then d = loadings[:, t]′z, with z standard normal.
"""

from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray
from scipy.special import exp1

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper, kernel

# Draws are grouped by the signs of their first four coordinates, and in each orthant by length.
_SIGNED, _ORTHANTS, _SHELLS = 4, 16, 128
_LANES = 16  # draws are visited in multiples of it, so that vector loops have no slow ends


def analytic(residuals: Array, loadings: Array) -> Array:
    """h_t = E₁(e_t² / 2δ_t²) / (2 δ_t √(2π)), with δ_t the standard deviation of d."""
    variances = np.einsum("jt,jt->t", loadings, loadings)
    squares = residuals**2
    # E₁(50) < 1e-23: beyond it nothing is added to a sum of densities.
    near = np.flatnonzero((squares < 100 * variances) & (squares > 0))
    density = np.zeros(residuals.size)
    variances = variances[near]
    density[near] = exp1(squares[near] / (2 * variances)) / np.sqrt(8 * np.pi * variances)
    return density


class Draws(NamedTuple):
    """An orthant's draws run from long to short, and end in zeros."""

    values: Array  # (at least 4, more than `number`)
    edges: NDArray[np.int64]  # (orthants, shells + 1): where each shell begins and ends
    longest: float
    number: int


_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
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
    reach = np.zeros(T)
    for j in range(k):
        for t in range(T):
            reach[t] += (draws.longest * loadings[j, t]) ** 2
    near = [t for t in range(T) if 0 < residuals[t] ** 2 <= reach[t]]
    weights = np.zeros((len(draws.values), len(near)))
    for j in range(k):
        for i, t in enumerate(near):
            weights[j, i] = loadings[j, t] / residuals[t]

    density, rest = np.zeros(T), np.zeros(draws.values.shape[1] if k > _SIGNED else 0)
    shares = np.empty(len(near))
    for orthant in range(_ORTHANTS):  # whose draws then stay in the fastest cache
        _least_shares(weights, orthant, draws.longest, shares)
        first = draws.edges[orthant, 0]
        for i, t in enumerate(near):
            if shares[i] <= 1:
                count = draws.edges[orthant, _shell(shares[i]) + 1] - first
                half = (count + _LANES - 1) // _LANES * (_LANES // 2)
                density[t] += _reciprocals(weights[:, i], draws.values, first, half, rest)
    for t in near:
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
def _reciprocals(w: Array, z: Array, first: int, half: int, rest: Array) -> float:
    """Σ 1/x over the x = w′z ≥ 1 of 2 × `half` draws from `first` on.

    Division is the slow step, so two draws share one: 1/a + 1/b = (b + a) / ab. Coordinates
    after the fourth are summed beforehand, into `rest`.
    """
    start, middle = np.uint64(first), np.uint64(first + half)  # unsigned: no test for wrapping
    for row in range(_SIGNED, w.size):
        for place in range(start, middle + np.uint64(half)):
            rest[place] = w[row] * z[row, place] + (rest[place] if row > _SIGNED else 0.0)
    total, w0, w1, w2, w3 = 0.0, w[0], w[1], w[2], w[3]
    for offset in range(np.uint64(half)):
        i, j = start + offset, middle + offset
        x = w0 * z[0, i] + w1 * z[1, i] + w2 * z[2, i] + w3 * z[3, i]
        y = w0 * z[0, j] + w1 * z[1, j] + w2 * z[2, j] + w3 * z[3, j]
        if rest.size:
            x, y = x + rest[i], y + rest[j]
        a, b = x if x >= 1 else 1.0, y if y >= 1 else 1.0
        total += ((b if x >= 1 else 0.0) + (a if y >= 1 else 0.0)) / (a * b)
    return total
