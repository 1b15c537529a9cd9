"""A location and a scale that are linear in given columns, by alternating least squares."""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.models.formula import total_loss
from caviar_mc.models.solver.vectors import dot, dots, subtract
from caviar_mc.runtime.compilation import allocating_helper, helper, kernel

_ROUNDS = 3  # one without weights, and two that renew them
# Coordinate descent stops when a sweep moves the fit by 1e-11 of its size: the square is compared.
_SWEEPS, _TOLERANCE = 1000, 1e-22
_FLOOR = 0.02  # of the mean size; one scale near zero would otherwise carry all the weight


@allocating_helper
def _regress(
    columns: Array, target: Array, weights: Array, lowest: float, coefficients: Array
) -> None:
    """Weighted least squares with no coefficient below `lowest`, by coordinate descent."""
    count = len(columns)
    gram, moments = np.empty((count, count)), np.empty(count)
    weighted = np.empty(target.size)
    for i in range(count):
        for t in range(target.size):
            weighted[t] = weights[t] * columns[i, t]
        dots(columns, weighted, gram[i])
        moments[i] = dot(weighted, target)
    for _ in range(_SWEEPS):
        moved = size = 0.0
        for i in range(count):
            rest = moments[i]
            for j in range(count):
                rest -= gram[i, j] * coefficients[j] * (j != i)
            best = max(rest / gram[i, i], lowest) if gram[i, i] > 0 else 0.0
            moved += gram[i, i] * (best - coefficients[i]) ** 2
            size += gram[i, i] * best**2
            coefficients[i] = best
        if moved <= _TOLERANCE * size:
            return


@helper
def _misfit(residuals: Array, scales: Array) -> float:
    """Σ log s_t + |e_t| / s_t. Logarithms are slow, so four scales share one."""
    total, whole = 0.0, scales.size - scales.size % 4
    for t in range(scales.size):
        total += abs(residuals[t]) / scales[t]
    for t in range(0, whole, 4):
        total += np.log(scales[t] * scales[t + 1] * scales[t + 2] * scales[t + 3])
    for t in range(whole, scales.size):
        total += np.log(scales[t])
    return total


@kernel("f8(f8[::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def fit_location_scale(
    y: Array,
    location_columns: Array,
    scale_columns: Array,
    location: Array,
    scale: Array,
    residuals: Array,
    scales: Array,
) -> float:
    """Fill in a, c ≥ 0, e = y − a′X and s = c′Z, for columns X and Z of shape (any, T).

    Each round regresses y on X and then |e| on Z, with the weights 1/s² of the round before. For
    given e, its fixed point minimises the misfit Σ log s_t + |e_t| / s_t, which is returned.
    """
    sizes, weights, zeros = np.empty(y.size), np.empty(y.size), np.empty(y.size)
    for t in range(y.size):
        weights[t], zeros[t] = 1.0, 0.0
    for _ in range(_ROUNDS):
        _regress(location_columns, y, weights, -np.inf, location)
        subtract(y, location_columns, location, residuals)
        for t in range(y.size):
            sizes[t] = abs(residuals[t])
        _regress(scale_columns, sizes, weights, 0.0, scale)
        subtract(zeros, scale_columns, scale, scales)
        floor = _FLOOR * 2 * total_loss(sizes, 0.5) / y.size
        for t in range(y.size):
            scales[t] = max(-scales[t], floor)
            weights[t] = 1 / (scales[t] * scales[t])
    return _misfit(residuals, scales)
