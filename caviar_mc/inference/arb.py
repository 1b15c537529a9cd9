"""One pass of the adaptive random bandwidth: the density at zero of each residual.

Both forms take the residuals e (T,) and `loadings` (k, T), whose column t is L′∇f_t for a factor
L L′ = V_d / T. The random bandwidth at t is then d = loadings[:, t]′z, with z standard normal.
"""

import numpy as np
from scipy.special import exp1

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper, kernel

_BLOCK = 512  # draws at a time, so that they stay in the fastest cache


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


def sort_draws(draws: Array) -> tuple[Array, Array]:
    """The draws (k, n) from long to short, and the greatest length from each one onwards."""
    lengths = np.sqrt(np.einsum("jn,jn->n", draws, draws))
    # A rough order is enough, and NumPy sorts bytes in linear time.
    order = np.argsort((255 - lengths * (255 / lengths.max())).astype(np.uint8), kind="stable")
    return draws.take(order, axis=1), np.maximum.accumulate(lengths[order[::-1]])[::-1].copy()


def simulated(residuals: Array, loadings: Array, draws: Array, lengths: Array) -> Array:
    """h_t = the mean over draws of (1{e_t ≤ d} − 1{e_t ≤ 0}) / d, for draws from `sort_draws`.

    A draw counts only if d / e_t ≥ 1, which needs ‖z‖ ‖loadings_t‖ ≥ |e_t|. So only the longest
    draws are visited, and for most t none.
    """
    variances = np.einsum("jt,jt->t", loadings, loadings)
    near = np.flatnonzero((residuals**2 <= lengths[0] ** 2 * variances) & (residuals != 0))
    sizes = np.abs(residuals[near])
    weights = np.ascontiguousarray((loadings[:, near] / residuals[near]).T)
    density = np.zeros(residuals.size)
    sums = _sum_reciprocals(weights, sizes / np.sqrt(variances[near]), draws, lengths)
    density[near] = sums / (sizes * lengths.size)
    return density


@helper
def _block_sum(w: Array, z: Array, rest: Array) -> float:
    """Division is the slow step, so two draws share one: 1/a + 1/b = (b + a) / ab."""
    total, w0, w1, w2, w3 = 0.0, w[0], w[1], w[2], w[3]
    for i in range(_BLOCK // 2):
        j = i + _BLOCK // 2
        x = rest[i] + w0 * z[0, i] + w1 * z[1, i] + w2 * z[2, i] + w3 * z[3, i]
        y = rest[j] + w0 * z[0, j] + w1 * z[1, j] + w2 * z[2, j] + w3 * z[3, j]
        a, b = x if x >= 1 else 1.0, y if y >= 1 else 1.0
        total += ((b if x >= 1 else 0.0) + (a if y >= 1 else 0.0)) / (a * b)
    return total


@kernel("f8[::1](f8[:, ::1], f8[::1], f8[:, ::1], f8[::1])")
def _sum_reciprocals(weights: Array, needed: Array, draws: Array, lengths: Array) -> Array:
    """For each row w of `weights`: Σ 1/x over the x = w′z ≥ 1, which have ‖z‖ ≥ `needed`."""
    k, n = draws.shape
    # The first four coordinates are multiplied in the loop that divides, and any others before it.
    rows, w = max(k, 4), np.zeros(max(k, 4))
    block, rest, sums = np.zeros((rows, _BLOCK)), np.zeros(_BLOCK), np.zeros(needed.size)
    for first in range(0, n, _BLOCK):
        for j in range(k):
            for i in range(_BLOCK):
                block[j, i] = draws[j, first + i] if first + i < n else 0.0
        for t in range(needed.size):
            if needed[t] > lengths[first]:
                continue
            for j in range(k):
                w[j] = weights[t, j]
            for j in range(4, k):
                for i in range(_BLOCK):
                    rest[i] = w[j] * block[j, i] + (rest[i] if j > 4 else 0.0)
            sums[t] += _block_sum(w, block, rest)
    return sums
