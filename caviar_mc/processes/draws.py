"""y from the draws u of a quantile process: by the paper's appendix, or in linear time."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from caviar_mc.arrays import Array
from caviar_mc.equations.terms import LOG, Regressor
from caviar_mc.processes.recursion import Recursion
from caviar_mc.runtime.compilation import helper, kernel

# Past about this many values of φ, the stored history is the quicker unless φ is very near 1.
MOST_FILTERS = 64
# After so many times its `memory`, the start's weight is below 1e-200, and the kernel makes it 0.
# On a long path it pays to work out no starting quantile for the days after that.
_MEMORIES, _LONG_PATH = 13, 2000
# The columns of the table that describes each regressor to the kernels.
_SOURCE, _LAG, _POWER, _UP, _DOWN = range(5)


def by_stored_history(dgp: Recursion, u: Array, x: Mapping[str, Array]) -> Array:
    """The paper's way: at each t, update the u_s-quantile of every future draw s."""
    lags, slopes = dgp.coefficients(u)
    table, series = layout(dgp.regressors, dgp.exogenous_names, u.size, x)
    _stored_history(lags, slopes, table, ndtri(u), memory(lags, u.size), series)
    return series[0]


def by_shared_filters(dgp: Recursion, u: Array, x: Mapping[str, Array]) -> Array:
    """f_t(u) = Σ_j c_j(u) w_jt, with w the regressors filtered by φ(u): one filter for each φ."""
    lags, slopes = dgp.coefficients(u)
    if dgp.has_fixed_lags:
        filters, chosen = lags[:, :1].T.copy(), np.zeros(u.size, dtype=np.int64)
    else:
        filters, chosen = distinct_columns(lags)
    if len(filters) > 2 * MOST_FILTERS:  # φ varies between the points of the grid
        return by_stored_history(dgp, u, x)
    table, series = layout(dgp.regressors, dgp.exogenous_names, u.size, x)
    if u.size < _LONG_PATH:
        start = ndtri(u)
    else:
        start, days = np.zeros(u.size), slice(_MEMORIES * memory(filters.T, u.size))
        start[days] = ndtri(u[days])
    _shared_filters(filters, chosen, slopes, table, start, series)
    return series[0]


def distinct_columns(matrix: Array) -> tuple[Array, NDArray[np.int64]]:
    """The distinct columns, as rows, and which of them each column is. np.unique is slower."""
    chosen = np.zeros(matrix.shape[1], dtype=np.int64)
    if (matrix == matrix[:, :1]).all():
        return matrix[:, :1].T.copy(), chosen
    order = np.lexsort(matrix)
    is_new = np.append(True, np.diff(matrix[:, order]).any(axis=0))
    chosen[order] = np.cumsum(is_new) - 1
    return matrix[:, order[is_new]].T.copy(), chosen


def layout(
    regressors: Sequence[Regressor], others: Sequence[str], size: int, x: Mapping[str, Array]
) -> tuple[Array, Array]:
    """The table of regressors, and their series in rows: y, and then the `others`.

    The rows that `x` does not give are left for a kernel to fill.
    """
    series = np.empty((1 + len(others), size))
    for row, name in enumerate(others, start=1):
        if name in x:
            series[row] = x[name]
    return _table(tuple(regressors), tuple(others)), series


@lru_cache(maxsize=64)
def _table(regressors: tuple[Regressor, ...], others: tuple[str, ...]) -> Array:
    row_of = {name: row for row, name in enumerate(others, start=1)}
    table = [
        (row_of.get(term.source, 0), term.lag, term.power, term.up, term.down)
        for term in regressors
    ]
    return np.array(table, dtype=float).reshape(-1, 5)


def memory(lags: Array, most: int) -> int:
    """The steps after which a quantile's history weighs less than rounding, up to `most`."""
    order, size = lags.shape
    # Over `order` steps a history shrinks at least by Σ|φ|. Where that says nothing, use the
    # largest root, with a margin for repeated roots.
    rate = np.abs(lags).sum(axis=0).max() ** (1 / max(order, 1))
    if rate >= 1 and order > 1:
        companion = np.tile(np.eye(order, k=-1), (min(size, 256), 1, 1))
        rate = 0.0
        for block in np.array_split(lags.T, -(-size // 256)):
            companion[: len(block), 0] = block
            rate = max(rate, np.abs(np.linalg.eigvals(companion)).max() ** 0.5)
    if rate >= 1:
        return most
    return min(most, order + int(np.log(1e-18) / np.log(max(rate, 1e-18))))


@helper
def regressor_at(table: Array, j: int, series: Array, t: int) -> float:
    """Regressor j of the `layout` on day t; 0 where it reaches back beyond the series."""
    lag, power = int(table[j, _LAG]), table[j, _POWER]
    if lag == 0:
        return 1.0
    if t < lag:
        return 0.0
    past = series[int(table[j, _SOURCE]), t - lag]
    value = table[j, _UP] * max(past, 0.0) - table[j, _DOWN] * min(past, 0.0)
    if power == 1:
        return value
    if power == LOG:
        return np.log(value)
    return np.sqrt(value) if power == 0.5 else value * value if power == 2 else value**power


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], i8, f8[:, ::1])")
def _stored_history(
    lags: Array, slopes: Array, table: Array, start: Array, memory: int, series: Array
) -> None:
    order, size = lags.shape
    y = series[0]
    # history[t % (order + 1), s] is f_t(u_s). A draw joins `memory` steps before its turn.
    history = np.empty((order + 1, size))
    for i in range(order + 1):
        for s in range(size):
            history[i, s] = start[s]
    for t in range(size):
        end = min(size, t + memory + 1)
        now = history[t % (order + 1), t:end]
        for s in range(now.size):
            now[s] = 0.0
        for j in range(len(slopes)):
            slope, value = slopes[j, t:end], regressor_at(table, j, series, t)
            for s in range(now.size):
                now[s] += slope[s] * value
        for i in range(order):
            lag, before = lags[i, t:end], history[(t - 1 - i) % (order + 1), t:end]
            for s in range(now.size):
                now[s] += lag[s] * before[s]
        y[t] = now[0]


@kernel("void(f8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1])")
def _shared_filters(
    filters: Array,
    chosen: NDArray[np.int64],
    slopes: Array,
    table: Array,
    start: Array,
    series: Array,
) -> None:
    count, size = slopes.shape
    number, order = filters.shape
    # past[j, k, i] is regressor j through filter k, i + 1 steps ago. The last j is the weight
    # left on the starting quantile.
    past = np.zeros((count + 1, number, order + 1))
    for k in range(number):
        for i in range(order):
            past[count, k, i] = 1.0
    for t in range(size):
        total = 0.0
        for j in range(count + 1):
            value = regressor_at(table, j, series, t) if j < count else 0.0
            for k in range(number):
                filtered = value
                for i in range(order - 1, -1, -1):
                    filtered += filters[k, i] * past[j, k, i]
                    past[j, k, i + 1] = past[j, k, i]
                past[j, k, 0] = 0.0 if abs(filtered) < 1e-200 else filtered  # subnormals are slow
            total += past[j, chosen[t], 0] * (slopes[j, t] if j < count else start[t])
        series[0, t] = total
