"""An equation's allowed β, split into what moves the lag coefficients φ and what does not."""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.models.equation import Equation
from caviar_mc.models.formula import WHOLE_RANGE, LagRange
from caviar_mc.models.solver.subspace import ROUNDING, Rows, allowed, eliminated, solutions
from caviar_mc.runtime.compilation import Matrix, Vector

# Two lags are stable where these rows, times φ, are below 1.
_TRIANGLE = np.array([[1.0, 1.0], [-1.0, 1.0], [0.0, -1.0]])


class Layout(NamedTuple):
    """β = origin + outer λ + inner η, and φ = lag_origin + lag_directions λ.

    With at most two lags, λ is φ itself if all are free, and otherwise runs from −1 to 1 between
    the unit roots.
    """

    origin: Vector
    outer: Matrix
    inner: Matrix
    lag_origin: Vector
    lag_directions: Matrix
    region: Matrix  # rows (c, d), for c′λ ≤ d
    inner_bounds: Matrix  # rows (a, c, d), for a′η + c′λ ≤ d; only square-root models have any
    last_range: Vector  # the least and the greatest value in the region of λ's last coordinate

    @property
    def is_searchable(self) -> bool:
        """Whether `region` is all that bounds λ. With more lags, stability is no polygon."""
        return self.lag_origin.size <= 2 or self.outer.size == 0


@lru_cache(maxsize=64)
def layout(formula: Equation, restriction: Restriction | None, lag_range: LagRange) -> Layout:
    origin, lag_matrix = allowed(restriction, len(formula.names)).origin, formula.lag_matrix
    inner, outer = _directions(formula, restriction.rows if restriction else ())
    is_searched = bool(outer.size) and len(lag_matrix) <= 2
    if is_searched:
        origin, outer = _standardised(lag_matrix, origin, outer)

    matrix, values = bounds(formula, lag_range)
    width, moved = inner.shape[1], _rounded(matrix @ np.concatenate([inner, outer], axis=1))
    rows = np.concatenate([moved, (values - matrix @ origin)[:, None]], axis=1)
    is_inner = moved[:, :width].any(axis=1)
    region = rows[~is_inner & moved.any(axis=1), width:]
    return Layout(
        origin=origin,
        outer=np.ascontiguousarray(outer),
        inner=inner,
        lag_origin=lag_matrix @ origin,
        lag_directions=lag_matrix @ outer,
        region=np.ascontiguousarray(region),
        inner_bounds=_distinct(rows[is_inner], width),
        last_range=_last_range(region) if is_searched else np.zeros(2),
    )


@lru_cache(maxsize=16)
def _directions(formula: Equation, rows: Rows) -> tuple[Array, Array]:
    """The directions that R leaves free: those that keep φ, and the others."""
    directions = eliminated(rows, len(formula.names)).directions
    effect = _rounded(formula.lag_matrix @ directions)
    still = solutions(effect, np.zeros(len(effect)))
    outer = np.delete(directions, still.free, axis=1)
    if 0 < outer.shape[1] == len(effect) <= 2:
        outer = outer @ np.linalg.inv(formula.lag_matrix @ outer)
    return directions @ still.directions, outer


@lru_cache(maxsize=16)
def bounds(formula: Equation, lag_range: LagRange) -> tuple[Array, Array]:
    """The region that is searched, as matrix β ≤ values."""
    matrix, values = formula.bounds()
    if lag_range == WHOLE_RANGE:
        return matrix, values
    narrowed = np.vstack([matrix, -formula.lag_matrix, formula.lag_matrix])
    return narrowed, np.append(values, [-lag_range[0], lag_range[1]])


def _rounded(matrix: Array) -> Array:
    return np.where(np.abs(matrix) < ROUNDING, 0.0, matrix)


def _distinct(rows: Array, width: int) -> Array:
    """Each bound once: a restriction such as b2 = b3 turns two into the same."""
    if len(rows) > 1:
        scaled = rows / np.abs(rows[:, :width]).max(axis=1, keepdims=True)
        rows = rows[np.sort(np.unique(scaled.round(12) + 0.0, axis=0, return_index=True)[1])]
    return np.ascontiguousarray(rows)


def _standardised(lag_matrix: Array, origin: Array, outer: Array) -> tuple[Array, Array]:
    """The origin and the outer directions that give λ the meaning that `Layout` describes."""
    if outer.shape[1] == len(lag_matrix):
        return origin - outer @ (lag_matrix @ origin), outer
    rates, room = _rounded(_TRIANGLE @ lag_matrix @ outer), 1 - _TRIANGLE @ lag_matrix @ origin
    if (room[rates[:, 0] == 0] < 0).any():
        raise NumericalError("no admissible parameters")
    low, high = _last_range(np.column_stack([rates, room])[rates[:, 0] != 0])
    return origin + outer[:, 0] * (low + high) / 2, outer * (high - low) / 2


def _last_range(region: Array) -> Array:
    """The range of λ's last coordinate, from the corners of the segment or polygon `region`."""
    matrix, values = region[:, :-1], region[:, -1]
    if matrix.shape[1] == 1:  # much the commonest case, and quicker so
        rates, places = matrix[:, 0], values / matrix[:, 0]
        low, high = places[rates < 0].max(), places[rates > 0].min()
        if low > high + 10 * ROUNDING:
            raise NumericalError("no admissible parameters")
        return np.array([min(low, high), high])
    ends = []
    for sides in map(list, combinations(range(len(region)), matrix.shape[1])):
        if abs(np.linalg.det(matrix[sides])) > ROUNDING:
            corner = np.linalg.solve(matrix[sides], values[sides])
            if (matrix @ corner <= values + 10 * ROUNDING).all():
                ends.append(corner[-1])
    if not ends:
        raise NumericalError("no admissible parameters")
    return np.array([min(ends), max(ends)])
