"""The path of f_t = c + A |y_{t−1}| + B f_{t−1}, its gradient, and the loss that is descended.

β holds c, then A and B by rows. Series are rows, so y and f have the shape (n, T).
"""

from typing import NamedTuple

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.models.formula import LAG_BOUND
from caviar_mc.models.solver.vectors import clear, copy, dot, dots, subtract
from caviar_mc.runtime.compilation import (
    Matrix,
    Vector,
    allocating_helper,
    helper,
    helper_in_order,
    kernel,
    subroutine,
)


class SystemData(NamedTuple):
    """A sample as compiled code sees it. Where f_1 is given, the first day has no regressors."""

    y: Matrix
    tau: float
    inputs: Matrix  # 1, and each series' |y| of the day before
    before: Vector  # f_0, or zeros
    first: Vector  # zeros, or f_1


@helper
def place(n: int, equation: int, regressor: int) -> int:
    """The place in β of an equation's coefficient on one of 1, the n |y| and the n f."""
    if regressor == 0:
        return equation
    return n + (regressor - 1) // n * n * n + equation * n + (regressor - 1) % n


@allocating_helper
def _lag_matrix(params: Array, n: int, transposed: bool) -> Array:
    B = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            B[i, j] = params[n + n * n + (j * n + i if transposed else i * n + j)]
    return B


@subroutine(allocates=True)
def _fill_path(params: Vector, data: SystemData, path: Matrix) -> None:
    n = len(path)
    B, weights = _lag_matrix(params, n, False), np.empty(n + 1)
    for i in range(n):
        for r in range(n + 1):
            weights[r] = -params[place(n, i, r)]
        clear(path[i])
        subtract(path[i], data.inputs, weights, path[i])
        path[i, 0] += data.first[i] + dot(B[i], data.before)
    _filter(B, path, False)


@kernel()
def system_path(params: Vector, data: SystemData) -> Vector:
    """f(β), series after series."""
    n, T = data.y.shape
    path = np.empty(n * T)
    _fill_path(params, data, path.reshape(n, T))
    return path


@kernel()
def system_gradient(params: Vector, data: SystemData, path: Matrix) -> Matrix:
    """∂f/∂β, shape (k, nT). Each row is one regressor of one equation, filtered by B."""
    n, T = path.shape
    B, rows = _lag_matrix(params, n, False), np.empty((params.size, n * T))
    for i in range(n):
        for r in range(2 * n + 1):
            row = rows[place(n, i, r)]
            clear(row)
            out = row.reshape(n, T)
            if r <= n:
                copy(data.inputs[r], out[i])
            else:
                out[i, 0] = data.before[r - n - 1]
                copy(path[r - n - 1], out[i, 1:])
            _filter(B, out, False)
    return rows


@subroutine(allocates=True)
def rounded_loss(
    params: Vector, data: SystemData, widths: Vector, path: Matrix, psi: Matrix, slope: Vector
) -> float:
    """The check loss with its corner rounded off within ±width, and its `slope` in β.

    The slope is −Σ ψ_t′ ∂f_t/∂β. Filtering ψ backwards by B′ spares filtering every regressor.
    `path` and `psi` are room to work in.
    """
    n, tau, loss = len(path), data.tau, 0.0
    _fill_path(params, data, path)
    for i in range(n):
        y, f, out, width = data.y[i], path[i], psi[i], widths[i]
        rate = 0.5 / width
        for t in range(y.size):
            residual = y[t] - f[t]
            side = residual * rate
            side = side if side < 0.5 else 0.5
            side = side if side > -0.5 else -0.5
            out[t] = tau - 0.5 + side
            loss += (tau - 0.5 + side) * residual + width * (0.25 - side * side)
    _filter(_lag_matrix(params, n, True), psi, True)
    sums = np.empty(n + 1)
    for i in range(n):
        dots(data.inputs, psi[i], sums)
        for r in range(n + 1):
            slope[place(n, i, r)] = -sums[r]
        for j in range(n):
            slope[place(n, i, n + 1 + j)] = -dot(psi[i, 1:], path[j]) - psi[i, 0] * data.before[j]
    return loss


@subroutine(allocates=True)
def barrier(params: Vector, n: int, slope: Vector) -> float:
    """−Σ log(1 − κ²), and its `slope` in β; infinite unless B's roots are within LAG_BOUND.

    The κ are the partial autocorrelations of the recursion that has those roots, over the bound.
    """
    B, work = _lag_matrix(params, n, False), np.empty((2, n, n))
    lags, changed, pull = np.empty(n), np.empty(n), np.empty(n)
    _polynomial(B, work, lags)
    value = _barrier_of_lags(lags, pull)
    clear(slope)
    for entry in range(n * n if value < np.inf else 0):
        i, j = entry // n, entry % n
        kept = B[i, j]
        B[i, j] += 1.0  # a determinant is linear in each entry, so this difference is exact
        _polynomial(B, work, changed)
        B[i, j] = kept
        slope[n + n * n + entry] = dot(pull, changed) - dot(pull, lags)
    return value


@kernel()
def is_stable(params: Vector, n: int) -> bool:
    """Whether B's roots are within LAG_BOUND."""
    return barrier(params, n, np.empty(params.size)) < np.inf


@helper
def _polynomial(B: Array, work: Array, lags: Array) -> None:
    """The φ with det(I − x B / LAG_BOUND) = 1 − Σ φ_i x^i, after Faddeev and LeVerrier."""
    n = len(B)
    for k in range(n):
        earlier, power, trace = work[k % 2], work[1 - k % 2], 0.0
        for i in range(n):
            for j in range(n):
                total = B[i, j] * (-lags[k - 1] if k else 1.0)
                for m in range(n if k else 0):
                    total += B[i, m] * earlier[m, j]
                power[i, j] = total / LAG_BOUND
            trace += power[i, i]
        lags[k] = trace / (k + 1)


@allocating_helper
def _barrier_of_lags(lags: Array, slope: Array) -> float:
    """The barrier, by Durbin–Levinson in reverse. Each φ carries its slopes in the first φ."""
    n, value = lags.size, 0.0
    orders = np.empty((n, n, n + 1))
    for i in range(n):
        clear(orders[n - 1, i])
        orders[n - 1, i, i], orders[n - 1, i, n] = 1.0, lags[i]
    clear(slope)
    for k in range(n - 1, -1, -1):
        now = orders[k]
        kappa = now[k, n]
        room = 1 - kappa * kappa
        if not room > 0:
            return np.inf
        value -= np.log(room)
        for j in range(n):
            slope[j] += 2 * kappa * now[k, j] / room
        for i in range(k):
            mirror, lower = now[k - 1 - i], orders[k - 1, i]
            lower[n] = (now[i, n] + kappa * mirror[n]) / room
            for j in range(n):
                through_kappa = now[k, j] * (mirror[n] + 2 * kappa * lower[n])
                lower[j] = (now[i, j] + kappa * mirror[j] + through_kappa) / room
    return value


@subroutine(in_order=True)
def _filter(B: Matrix, x: Matrix, backwards: bool) -> None:
    """x_t = z_t + B x_{t−1} in place, from x = 0; or `backwards`, x_t = z_t + B x_{t+1}."""
    first, step = (x.shape[1] - 1, -1) if backwards else (0, 1)
    if len(x) == 2:
        _filter_pair(B, x, first, step)
    else:
        _filter_four(B, x, first, step)


@helper_in_order
def _filter_pair(B: Array, x: Array, first: int, step: int) -> None:
    """Two days at a time: only the second waits for the pair of days before it."""
    a, b, c, d = B[0, 0], B[0, 1], B[1, 0], B[1, 1]
    a2, b2, c2, d2 = a * a + b * c, a * b + b * d, c * a + d * c, c * b + d * d
    odd = x.shape[1] % 2
    p, q = (x[0, first], x[1, first]) if odd else (0.0, 0.0)
    for day in range(odd, x.shape[1], 2):
        t, s = np.uint64(first + step * day), np.uint64(first + step * (day + 1))
        z0, z1 = x[0, t], x[1, t]
        later0, later1 = x[0, s] + a * z0 + b * z1, x[1, s] + c * z0 + d * z1
        x[0, t], x[1, t] = z0 + a * p + b * q, z1 + c * p + d * q
        p, q = later0 + a2 * p + b2 * q, later1 + c2 * p + d2 * q
        x[0, s], x[1, s] = p, q


@helper_in_order
def _filter_four(B: Array, x: Array, first: int, step: int) -> None:
    """Filter three or four series. The third of three stands in for a fourth that none uses."""
    last = len(x) - 1
    has_fourth = 1.0 if last == 3 else 0.0
    b0 = B[0, 0], B[0, 1], B[0, 2], has_fourth * B[0, last]
    b1 = B[1, 0], B[1, 1], B[1, 2], has_fourth * B[1, last]
    b2 = B[2, 0], B[2, 1], B[2, 2], has_fourth * B[2, last]
    b3 = B[last, 0], B[last, 1], B[last, 2], has_fourth * B[last, last]
    p = q = r = s = 0.0
    for day in range(x.shape[1]):
        t = np.uint64(first + step * day)
        p, q, r, s = (
            (x[0, t] + b0[0] * p + b0[1] * q) + (b0[2] * r + b0[3] * s),
            (x[1, t] + b1[0] * p + b1[1] * q) + (b1[2] * r + b1[3] * s),
            (x[2, t] + b2[0] * p + b2[1] * q) + (b2[2] * r + b2[3] * s),
            (x[last, t] + b3[0] * p + b3[1] * q) + (b3[2] * r + b3[3] * s),
        )
        x[0, t], x[1, t], x[2, t], x[last, t] = p, q, r, s
