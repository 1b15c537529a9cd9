"""The solutions of linear equations, as a point and a set of directions."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction


class Subspace(NamedTuple):
    """The points origin + directions η, where η is the point's own values at the `free` places."""

    origin: Array
    directions: Array
    free: list[int]

    def point(self, coordinates: Array) -> Array:
        """The point, or one row a point, at η = `coordinates`."""
        return self.origin + coordinates @ self.directions.T


def solutions(matrix: Array, values: Array) -> Subspace:
    """{β: matrix β = values}. A row that depends on earlier ones is ignored.

    Gauss–Jordan elimination, unlike an orthogonal basis, leaves alone the coefficients that the
    equations do not name, so coefficients of different units are not mixed.
    """
    k = matrix.shape[1]
    system = np.column_stack([matrix, values])
    pivots: dict[int, int] = {}
    for row in range(len(system) if k else 0):
        column = int(np.abs(system[row, :k]).argmax())
        if abs(system[row, column]) <= 1e-13 * np.abs(matrix[row]).max():
            continue
        system[row] /= system[row, column]
        others = np.arange(len(system)) != row
        system[others] -= np.outer(system[others, column], system[row])
        pivots[column] = row
    free = [column for column in range(k) if column not in pivots]
    origin, directions = np.zeros(k), np.eye(k)[:, free].copy()
    for column, row in pivots.items():
        origin[column], directions[column] = system[row, k], -system[row, free]
    return Subspace(origin, directions, free)


@lru_cache(maxsize=16)
def allowed(restriction: Restriction | None, k: int) -> Subspace:
    """The β of length k that satisfy `restriction`."""
    if restriction is None:
        return solutions(np.zeros((0, k)), np.zeros(0))
    return solutions(restriction.R, restriction.gamma)
