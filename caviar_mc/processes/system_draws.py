"""A system's y from its draws u, by the two ways of `draws.py`, and its true quantiles.

`lags[l, i, j]` is the coefficient on f_j[t−1−l] in equation i. Regressor r has a row in `table`,
and belongs to equation `owners[r]`. Where coefficients stand at the draws, their first axis is the
series whose draws they are, and their last the day. `start` is Φ⁻¹(u).
"""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.processes.draws import regressor_at
from caviar_mc.runtime.compilation import Indices, helper, kernel

_NEGLIGIBLE = 1e-200  # set to 0, because subnormal numbers are slow


@helper
def _advance(lags: Array, past: Array, t: int) -> int:
    """Put Σ_l B_l x_{t−1−l} in day t's row of the ring `past`, and return that row's number."""
    order, n, _ = lags.shape
    now = t % (order + 1)
    for i in range(n):
        for column in range(past.shape[2]):
            past[now, i, column] = 0.0
        for lag in range(order):
            before = now - 1 - lag  # a negative index counts from the end of the ring
            for j in range(n):
                weight = lags[lag, i, j]
                for column in range(past.shape[2] if weight else 0):
                    value = past[before, j, column]
                    past[now, i, column] += weight * value if abs(value) > _NEGLIGIBLE else 0.0
    return now


@kernel("void(f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1])")
def by_shared_filters(
    lags: Array, slopes: Array, table: Array, owners: Indices, start: Array, y: Array
) -> None:
    """For one B at all levels: f_t(u) = W_t C(u), with W the regressors filtered by B."""
    (n, size), count = y.shape, owners.size
    past = np.zeros((len(lags) + 1, n, count + 1))  # the last column: the weight left on the start
    for slot in range(len(past)):
        for i in range(n):
            past[slot, i, count] = 1.0
    for t in range(size):
        now = _advance(lags, past, t)
        for r in range(count):
            past[now, owners[r], r] += regressor_at(table, r, y, t)
        for i in range(n):
            total = past[now, i, count] * start[i, t]
            for r in range(count):
                total += past[now, i, r] * slopes[i, r, t]
            y[i, t] = total


@kernel("void(f8[:, :, :, :, ::1], f8[:, :, ::1], f8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1])")
def by_stored_history(
    lags: Array, slopes: Array, table: Array, owners: Indices, start: Array, y: Array
) -> None:
    """The paper's way: on each day, update every series' quantile at every future draw."""
    (n, size), order = y.shape, lags.shape[1]
    history = np.empty((n, order + 1, n, size))  # [d, t % (order + 1), i, s] is f_it(u_ds)
    for d in range(n):
        for slot in range(order + 1):
            for i in range(n):
                for s in range(size):
                    history[d, slot, i, s] = start[d, s]
    for t in range(size):
        slot = t % (order + 1)
        for d in range(n):
            for i in range(n):
                now = history[d, slot, i, t:]
                for s in range(now.size):
                    now[s] = 0.0
                for r in range(owners.size):
                    if owners[r] == i:
                        _add(now, slopes[d, r, t:], regressor_at(table, r, y, t))
                for lag in range(order):
                    for j in range(n):
                        weights, before = lags[d, lag, i, j, t:], history[d, slot - 1 - lag, j, t:]
                        for s in range(now.size):
                            now[s] += (
                                weights[s] * before[s] if abs(before[s]) > _NEGLIGIBLE else 0.0
                            )
            y[d, t] = history[d, slot, d, t]


@helper
def _add(out: Array, row: Array, weight: float) -> None:
    for s in range(out.size):
        out[s] += weight * row[s]


@kernel("f8[:, ::1](f8[:, :, ::1], f8[::1], f8[:, ::1], i8[::1], f8, f8[:, ::1])")
def quantile_paths(
    lags: Array, slopes: Array, table: Array, owners: Indices, start: float, y: Array
) -> Array:
    """Every series' quantile at one level, on each day of y and the next."""
    n, size = y.shape
    past, paths = np.full((len(lags) + 1, n, 1), start), np.empty((n, size + 1))
    for t in range(size + 1):
        now = _advance(lags, past, t)
        for r in range(owners.size):
            past[now, owners[r], 0] += slopes[r] * regressor_at(table, r, y, t)
        for i in range(n):
            paths[i, t] = past[now, i, 0]
    return paths
