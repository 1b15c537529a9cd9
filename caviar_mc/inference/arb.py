"""One pass of the adaptive random bandwidth: the density at zero of each residual.

Both forms take the residuals e (T,) and `loadings` (k, T), whose column t is L′∇f_t for a factor
L L′ = V_d / T. The random bandwidth at t is then d = loadings[:, t]′z, with z standard normal.
"""

import numpy as np
from scipy.special import exp1

from caviar_mc.arrays import Array
from caviar_mc.compilation import kernel

_BLOCK = 1024  # draws at a time, so that their bandwidths stay in the fastest cache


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
    """The draws (k, n) in order of falling length, and those lengths."""
    lengths = np.sqrt(np.einsum("jn,jn->n", draws, draws))
    order = np.argsort(-lengths)
    return draws.take(order, axis=1), lengths[order]


@kernel("f8[::1](f8[::1], f8[:, ::1], f8[:, ::1], f8[::1])")
def simulated(residuals: Array, loadings: Array, draws: Array, lengths: Array) -> Array:
    """h_t = the mean over draws of (1{e_t ≤ d} − 1{e_t ≤ 0}) / d, for draws from `sort_draws`.

    A draw counts only if d reaches e_t, which needs ‖z‖ ‖loadings_t‖ ≥ |e_t|. So only the longest
    draws are visited, and for most t none.
    """
    k, n = draws.shape
    density, bandwidths = np.zeros(residuals.size), np.empty(_BLOCK)
    for t in range(residuals.size):
        distance, reach = abs(residuals[t]), 0.0
        for j in range(k):
            reach += loadings[j, t] ** 2
        if distance == 0 or not reach * lengths[0] ** 2 >= distance**2:
            continue
        needed, count, beyond = distance / np.sqrt(reach), 0, n
        while count < beyond:
            middle = (count + beyond) // 2
            count, beyond = (middle + 1, beyond) if lengths[middle] >= needed else (count, middle)
        total, sign = 0.0, np.sign(residuals[t])
        for first in range(0, count, _BLOCK):
            size = min(_BLOCK, count - first)
            for i in range(size):
                bandwidths[i] = 0.0
            for j in range(k):
                row, weight = draws[j, first : first + size], sign * loadings[j, t]
                for i in range(size):
                    bandwidths[i] += weight * row[i]
            for i in range(size):
                total += 1 / bandwidths[i] if bandwidths[i] >= distance else 0.0
        density[t] = total / n
    return density
