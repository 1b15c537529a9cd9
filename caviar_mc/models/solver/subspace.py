"""The solutions of linear equations, as a point and a set of directions."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction

Rows = tuple[tuple[float, ...], ...]
ROUNDING = 1e-13  # what elimination leaves of a zero, among numbers of the order of 1


class Subspace(NamedTuple):
    """The points origin + directions η, where η is the point's own values at the `free` places."""

    origin: Array
    directions: Array
    free: list[int]

    def point(self, coordinates: Array) -> Array:
        """The point, or one row a point, at η = `coordinates`."""
        return self.origin + coordinates @ self.directions.T


def solutions(matrix: Array, values: Array) -> Subspace:
    """{β: matrix β = values}; for a matrix of `values`, the origin has a column for each.

    A row that depends on earlier ones is ignored. Gauss–Jordan elimination, unlike an orthogonal
    basis, leaves alone the coefficients that the equations do not name, so coefficients of
    different units are not mixed.
    """
    k = matrix.shape[1]
    system = np.column_stack([matrix, values])
    pivots: dict[int, int] = {}
    for row in range(len(system) if k else 0):
        column = int(np.abs(system[row, :k]).argmax())
        if abs(system[row, column]) <= ROUNDING * np.abs(matrix[row]).max():
            continue
        system[row] /= system[row, column]
        others = np.arange(len(system)) != row
        system[others] -= np.outer(system[others, column], system[row])
        pivots[column] = row
    free = [column for column in range(k) if column not in pivots]
    origin, directions = np.zeros((k, *values.shape[1:])), np.eye(k)[:, free].copy()
    for column, row in pivots.items():
        origin[column] = system[row, k:].reshape(values.shape[1:])
        directions[column] = -system[row, free]
    return Subspace(origin, directions, free)


@lru_cache(maxsize=16)
def allowed(restriction: Restriction | None, k: int) -> Subspace:
    """The β of length k that satisfy `restriction`."""
    if restriction is None:
        return eliminated((), k)._replace(origin=np.zeros(k))
    origins, directions, free = eliminated(restriction.rows, k)
    return Subspace(origins @ restriction.gamma, directions, free)


@lru_cache(maxsize=16)  # an interval tries the same rows with many values
def eliminated(rows: Rows, k: int) -> Subspace:
    """The solutions of R β = γ, with an origin for each unit vector γ."""
    return solutions(np.reshape(rows, (len(rows), k)), np.eye(len(rows)))
