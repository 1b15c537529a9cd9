"""The asymptotic covariance D⁻¹ A D⁻¹ and the matrix algebra around it."""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.errors import NumericalError
from caviar_mc.models.solver.vectors import dots
from caviar_mc.runtime.compilation import Matrix, kernel, subroutine

_WORST_CONDITION = 1e13  # beyond it, an inverse has fewer than three correct digits
_SMALLEST = 1e-125  # a row below it holds only the filter's guard against subnormals


def inverse(matrix: Array) -> Array:
    """The inverse of a symmetric matrix, judged singular or not whatever the units of its rows."""
    result = np.array(matrix, dtype=float, order="C")
    if not _invert(result):
        raise _failure(matrix)
    return result


def _failure(matrix: Array) -> NumericalError:
    return NumericalError("singular matrix" if np.isfinite(matrix).all() else "non-finite matrix")


@kernel("b1(f8[:, ::1])")
def _invert(matrix: Array) -> bool:
    return invert(matrix)


@subroutine(allocates=True)
def invert(matrix: Matrix) -> bool:
    """`inverse` in place, by Gauss–Jordan elimination with row exchanges. False if singular."""
    k = len(matrix)
    system, scale = np.empty((k, 2 * k)), np.empty(k)
    for i in range(k):
        scale[i] = np.sqrt(abs(matrix[i, i]))
        if not _SMALLEST < scale[i] < np.inf:
            return False
    for i in range(k):
        for j in range(k):
            system[i, j] = matrix[i, j] / (scale[i] * scale[j])
            system[i, k + j] = i == j
    for column in range(k):
        best = column
        for i in range(column, k):
            best = i if abs(system[i, column]) > abs(system[best, column]) else best
        pivot = system[best, column]
        for j in range(2 * k):
            system[best, j], system[column, j] = system[column, j], system[best, j]
            system[column, j] /= pivot
        for i in range(k):
            share = system[i, column] * (i != column)
            for j in range(2 * k):
                system[i, j] -= share * system[column, j]
    size = 0.0
    for i in range(k):
        for j in range(k):
            size += abs(system[i, k + j])
            matrix[i, j] = system[i, k + j] / (scale[i] * scale[j])
    return size < _WORST_CONDITION


def sandwich(gradient: Array, density: Array, tau: float) -> Array:
    """The covariance of the estimates, D⁻¹ A D⁻¹ / T, from ∇f (T, k) and h (T,).

    A = τ(1−τ) Σ ∇f_t ∇f_t′ / T and D = Σ h_t ∇f_t ∇f_t′ / T.
    """
    rows = np.ascontiguousarray(gradient.T)
    covariance = np.empty((len(rows), len(rows)))
    if not _sandwich(rows, np.array(density, dtype=float), tau, covariance):
        raise _failure(covariance)
    return covariance


@kernel("b1(f8[:, ::1], f8[::1], f8, f8[:, ::1])")
def _sandwich(rows: Array, density: Array, tau: float, out: Array) -> bool:
    """False if D is singular; `out` then holds T · D. BLAS is slow for so few rows."""
    k = len(rows)
    bread, meat, half = np.empty((k, k)), np.empty((k, k)), np.empty((k, k))
    for i in range(k):
        for j in range(i + 1):
            plain = weighted = 0.0
            for t in range(density.size):
                product = rows[i, t] * rows[j, t]
                plain, weighted = plain + product, weighted + density[t] * product
            meat[i, j] = meat[j, i] = tau * (1 - tau) * plain
            out[i, j] = out[j, i] = bread[i, j] = bread[j, i] = weighted
    if not invert(bread):
        return False
    for i in range(k):
        dots(meat, bread[i], half[i])
        dots(bread, half[i], out[i])
    return True
