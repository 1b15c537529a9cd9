"""A location and a scale that are linear in given columns, by alternating least squares."""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.compilation import allocating_helper, helper, kernel

_ROUNDS = 3
_SWEEPS = 1000
_FLOOR = 0.02  # of the mean size; one scale near zero would otherwise carry all the weight


@helper
def _combine(columns: Array, coefficients: Array, out: Array) -> None:
    out[:] = 0.0
    for j in range(len(columns)):
        row, weight = columns[j], coefficients[j]
        for t in range(out.size):
            out[t] += weight * row[t]


@allocating_helper
def _regress(
    columns: Array, target: Array, weights: Array, lowest: float, coefficients: Array
) -> None:
    """Weighted least squares with no coefficient below `lowest`, by coordinate descent."""
    count = len(columns)
    gram, moments = np.empty((count, count)), np.empty(count)
    for i in range(count):
        row = columns[i]
        for j in range(i + 2):
            other = columns[j] if j <= i else target
            total = 0.0
            for t in range(target.size):
                total += weights[t] * row[t] * other[t]
            if j <= i:
                gram[i, j] = gram[j, i] = total
            else:
                moments[i] = total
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
        if moved <= 1e-22 * size:
            return


@kernel("UniTuple(f8[::1], 4)(f8[::1], f8[:, ::1], f8[:, ::1])")
def fit_location_scale(
    y: Array, location_columns: Array, scale_columns: Array
) -> tuple[Array, Array, Array, Array]:
    """a, c ≥ 0, the residuals e = y − a′X, and the scales s = c′Z, for columns of shape (any, T).

    Each round regresses y on X and then |e| on Z, with the weights 1/s² of the round before. For
    given e, its fixed point minimises Σ log s_t + |e_t| / s_t.
    """
    location, scale = np.zeros(len(location_columns)), np.zeros(len(scale_columns))
    residuals, sizes, scales = np.empty(y.size), np.empty(y.size), np.empty(y.size)
    weights = np.ones(y.size)
    for _ in range(_ROUNDS):
        _regress(location_columns, y, weights, -np.inf, location)
        _combine(location_columns, location, residuals)
        total = 0.0
        for t in range(y.size):
            residuals[t] = y[t] - residuals[t]
            sizes[t] = abs(residuals[t])
            total += sizes[t]
        _regress(scale_columns, sizes, weights, 0.0, scale)
        _combine(scale_columns, scale, scales)
        floor = _FLOOR * total / y.size
        for t in range(y.size):
            scales[t] = max(scales[t], floor)
            weights[t] = 1 / (scales[t] * scales[t])
    return location, scale, residuals, scales
