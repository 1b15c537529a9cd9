"""The sums over t that the solver is made of. Designs have shape (k, T): one row a regressor.

Memory is the limit, not arithmetic, so four rows are taken in one pass. Where there are fewer,
the last stands in for the others.
"""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.compilation import allocating_helper, helper


@helper
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for t in range(a.size):
        total += a[t] * b[t]
    return total


@helper
def copy(source: Array, out: Array) -> None:
    """out[:] = source, which numba takes seconds to compile."""
    for t in range(out.size):
        out[t] = source[t]


@helper
def dots(design: Array, vector: Array, out: Array) -> None:
    """out = design · vector."""
    last = len(design) - 1
    for j in range(0, last + 1, 4):
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        sum0 = sum1 = sum2 = sum3 = 0.0
        for t in range(vector.size):
            sum0 += design[j, t] * vector[t]
            sum1 += design[j1, t] * vector[t]
            sum2 += design[j2, t] * vector[t]
            sum3 += design[j3, t] * vector[t]
        out[j3], out[j2], out[j1], out[j] = sum3, sum2, sum1, sum0


@helper
def subtract(source: Array, design: Array, coefficients: Array, out: Array) -> None:
    """out = source − design′ coefficients."""
    k = len(design)
    if k == 0:
        copy(source, out)
        return
    j1, j2, j3 = min(1, k - 1), min(2, k - 1), min(3, k - 1)
    w0, w1 = coefficients[0], coefficients[j1] * (k > 1)
    w2, w3 = coefficients[j2] * (k > 2), coefficients[j3] * (k > 3)
    for t in range(out.size):
        fitted = w0 * design[0, t] + w1 * design[j1, t] + w2 * design[j2, t] + w3 * design[j3, t]
        out[t] = source[t] - fitted
    for j in range(4, k):
        weight = coefficients[j]
        for t in range(out.size):
            out[t] -= weight * design[j, t]


@helper
def total_loss(residuals: Array, tau: float) -> float:
    """Σ ρ_τ(residuals)."""
    total = 0.0
    for t in range(residuals.size):
        total += residuals[t] * (tau if residuals[t] > 0 else tau - 1)
    return total


@allocating_helper
def least_squares(design: Array, target: Array, coefficients: Array) -> None:
    """A row that depends on earlier ones gets the coefficient 0."""
    k = len(design)
    gram, moments, sizes = np.empty((k, k)), np.empty(k), np.empty(k)
    for i in range(k + 1):
        dots(design, design[i] if i < k else target, gram[i] if i < k else moments)
    for i in range(k):
        sizes[i] = gram[i, i]
    for i in range(k):
        if not gram[i, i] > 1e-12 * sizes[i] + 1e-250:
            sizes[i] = 0.0
            continue
        for below in range(i + 1, k):
            share = gram[i, below] / gram[i, i]
            moments[below] -= share * moments[i]
            for j in range(below, k):
                gram[below, j] -= share * gram[i, j]
    for i in range(k - 1, -1, -1):
        total = moments[i]
        for j in range(i + 1, k):
            total -= gram[i, j] * coefficients[j]
        coefficients[i] = total / gram[i, i] if sizes[i] else 0.0
