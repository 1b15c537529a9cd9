"""Sample paths, by the paper's appendix or by its exact linear-time form.

Before the first draw y = 0 and f(u) = Φ⁻¹(u).
"""

import numpy as np
from scipy.special import ndtri

from caviar_mc.arrays import Array
from caviar_mc.compilation import helper, kernel
from caviar_mc.errors import NumericalError
from caviar_mc.simulation.dgp import Dgp
from caviar_mc.simulation.truth import Path

# No stationary series comes near this, and the squares and sums of a fit stay finite below it.
_EXPLODED = 1e30


def stream(seed: int, T: int, replication: int, *key: int) -> np.random.SeedSequence:
    """The seed of a replication's path or, with a `key`, of something else that it draws."""
    return np.random.SeedSequence(seed, spawn_key=(T, replication, *key))


def draw_path(dgp: Dgp, T: int, burn_in: int, seed: int, replication: int = 1) -> Path:
    """The series of one replication."""
    rng = np.random.default_rng(stream(seed, T, replication))
    u = np.maximum(rng.random(burn_in + T), 2.0**-54)  # a quantile function is infinite at 0
    y = by_stored_history(dgp, u) if dgp.lags_vary else by_shared_filter(dgp, u)
    if not np.abs(y).max() < _EXPLODED:
        raise NumericalError("exploding path")
    return Path(dgp, y, burn_in)


def by_stored_history(dgp: Dgp, u: Array) -> Array:
    """The paper's way: at each t, update the u_s-quantile of every future draw s."""
    lags, slopes = dgp.coefficients(u)
    return _stored_history(lags, slopes, _table(dgp), ndtri(u), _memory(lags))


def by_shared_filter(dgp: Dgp, u: Array) -> Array:
    """Where φ is constant, f_t(u) = Σ_j c_j(u) x_jt, with x the regressors filtered by φ."""
    lags, slopes = dgp.coefficients(u)
    return _shared_filter(lags[:, 0].copy(), slopes, _table(dgp), ndtri(u))


def _table(dgp: Dgp) -> Array:
    rows = [(term.lag, term.power, term.up, term.down) for term in dgp.regressors]
    return np.array(rows, dtype=float).reshape(-1, 4)


def _memory(lags: Array) -> int:
    """The number of steps after which a quantile's history weighs less than rounding."""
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
        return size
    return min(size, order + int(np.log(1e-18) / np.log(max(rate, 1e-18))))


@helper
def _regressor(table: Array, j: int, y: Array, t: int) -> float:
    lag, power = int(table[j, 0]), table[j, 1]
    if lag == 0:
        return 1.0
    past = y[t - lag] if t >= lag else 0.0
    value = table[j, 2] * max(past, 0.0) - table[j, 3] * min(past, 0.0)
    if power == 1:
        return value
    return np.sqrt(value) if power == 0.5 else value * value if power == 2 else value**power


@kernel("f8[::1](f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], i8)")
def _stored_history(lags: Array, slopes: Array, table: Array, start: Array, memory: int) -> Array:
    order, size = lags.shape
    y = np.empty(size)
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
            slope, value = slopes[j, t:end], _regressor(table, j, y, t)
            for s in range(now.size):
                now[s] += slope[s] * value
        for i in range(order):
            lag, before = lags[i, t:end], history[(t - 1 - i) % (order + 1), t:end]
            for s in range(now.size):
                now[s] += lag[s] * before[s]
        y[t] = now[0]
    return y


@kernel("f8[::1](f8[::1], f8[:, ::1], f8[:, ::1], f8[::1])")
def _shared_filter(lags: Array, slopes: Array, table: Array, start: Array) -> Array:
    count, size = slopes.shape
    y = np.empty(size)
    # past[j, i] is x_j, i + 1 steps ago. The last row is the weight left on the starting quantile.
    past = np.zeros((count + 1, lags.size + 1))
    for i in range(lags.size):
        past[count, i] = 1.0
    for t in range(size):
        total = 0.0
        for j in range(count + 1):
            x = _regressor(table, j, y, t) if j < count else 0.0
            for i in range(lags.size - 1, -1, -1):
                x += lags[i] * past[j, i]
                past[j, i + 1] = past[j, i]
            past[j, 0] = x if not abs(x) < 1e-200 else 0.0  # subnormals are slow
            total += x * (slopes[j, t] if j < count else start[t])
        y[t] = total
    return y
