"""An equation's allowed β, split into what moves the lag coefficients φ and what does not."""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import NumericalError
from caviar_mc.estimation.subspace import allowed, solutions
from caviar_mc.models.base import LAG_BOUND
from caviar_mc.models.equation import EquationModel

LagRange = tuple[float, float]
WHOLE_RANGE = (-LAG_BOUND, LAG_BOUND)
_ROUNDING = 1e-13
# Two lags are stable where these rows, times φ, are below 1.
_TRIANGLE = np.array([[1.0, 1.0], [-1.0, 1.0], [0.0, -1.0]])


class Layout(NamedTuple):
    """β = origin + outer λ + inner η, and φ = lag_origin + lag_directions λ.

    With at most two lags, λ is φ itself if all are free, and otherwise runs from −1 to 1 between
    the unit roots.
    """

    origin: Array
    outer: Array
    inner: Array
    lag_origin: Array
    lag_directions: Array
    region: Array  # rows (c, d), for c′λ ≤ d
    limits: Array  # rows (a, c, d), for a′η + c′λ ≤ d
    last_range: Array  # the least and the greatest value in the region of λ's last coordinate

    @property
    def is_searchable(self) -> bool:
        """Whether `region` is all that bounds λ. With more lags, stability is no polygon."""
        return self.lag_origin.size <= 2 or self.outer.size == 0


@lru_cache(maxsize=64)
def layout(model: EquationModel, restriction: Restriction | None, lag_range: LagRange) -> Layout:
    origin, directions, _ = allowed(restriction, len(model.names))
    effect = _rounded(model.lag_matrix @ directions)
    still = solutions(effect, np.zeros(len(effect)))
    inner, outer = directions @ still.directions, np.delete(directions, still.free, axis=1)
    if outer.size and len(effect) <= 2:
        origin, outer = _standardised(model.lag_matrix, origin, outer)

    matrix, values = model.bounds()
    if lag_range != WHOLE_RANGE:
        matrix = np.vstack([matrix, -model.lag_matrix, model.lag_matrix])
        values = np.append(values, [-lag_range[0], lag_range[1]])
    on_inner, on_outer = _rounded(matrix @ inner), _rounded(matrix @ outer)
    rows = np.column_stack([on_inner, on_outer, values - matrix @ origin])
    is_limit = on_inner.any(axis=1)
    region = rows[~is_limit & on_outer.any(axis=1), inner.shape[1] :]
    return Layout(
        origin=origin,
        outer=np.ascontiguousarray(outer),
        inner=inner,
        lag_origin=model.lag_matrix @ origin,
        lag_directions=model.lag_matrix @ outer,
        region=np.ascontiguousarray(region),
        limits=_distinct(rows[is_limit], inner.shape[1]),
        last_range=_last_range(region) if outer.size and len(effect) <= 2 else np.zeros(2),
    )


def _rounded(matrix: Array) -> Array:
    return np.where(np.abs(matrix) < _ROUNDING, 0.0, matrix)


def _distinct(limits: Array, width: int) -> Array:
    """Each limit once: a restriction such as b2 = b3 turns two into the same."""
    if len(limits) > 1:
        scaled = limits / np.abs(limits[:, :width]).max(axis=1, keepdims=True)
        limits = limits[np.sort(np.unique(scaled.round(12) + 0.0, axis=0, return_index=True)[1])]
    return np.ascontiguousarray(limits)


def _standardised(lag_matrix: Array, origin: Array, outer: Array) -> tuple[Array, Array]:
    """The origin and the outer directions that give λ the meaning that `Layout` describes."""
    if outer.shape[1] == len(lag_matrix):
        outer = outer @ np.linalg.inv(lag_matrix @ outer)
        return origin - outer @ (lag_matrix @ origin), outer
    sides = np.column_stack([_TRIANGLE @ lag_matrix @ outer, 1 - _TRIANGLE @ lag_matrix @ origin])
    low, high = _last_range(sides)
    return origin + outer[:, 0] * (low + high) / 2, outer * (high - low) / 2


def _last_range(region: Array) -> Array:
    """From the corners of the segment or polygon `region`."""
    matrix, values = region[:, :-1], region[:, -1]
    ends = []
    for sides in map(list, combinations(range(len(region)), matrix.shape[1])):
        if abs(np.linalg.det(matrix[sides])) > _ROUNDING:
            corner = np.linalg.solve(matrix[sides], values[sides])
            if (matrix @ corner <= values + 10 * _ROUNDING).all():
                ends.append(corner[-1])
    if not ends:
        raise NumericalError("no admissible parameters")
    return np.array([min(ends), max(ends)])
