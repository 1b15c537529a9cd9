"""The recursion x_t = z_t + Σ_i φ_i x_{t−i}, through which every regressor passes."""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.runtime.compilation import (
    Matrix,
    StridedVector,
    Vector,
    helper_in_order,
    kernel,
    subroutine,
)

# Added to the state, at least every `_GUARDED` steps, so that it never decays into a subnormal
# number, on which processors are slow. Its square is still normal.
_FLOOR, _GUARDED = 1e-140, 32


@subroutine(in_order=True)
def filter_row(lags: Vector, z: StridedVector, x: StridedVector) -> None:
    """Filter the series `z` into `x`, which may be the same."""
    done = 0
    if lags.size == 1:
        # Four steps at a time: only the last waits for the block before it.
        b = lags[0]
        b2, b3, b4 = b * b, b * b * b, b * b * b * b
        state = 0.0
        for block in range(z.size // 4):
            t = 4 * block
            first = z[t] + _FLOOR
            second = z[t + 1] + b * first
            third = z[t + 2] + b * second
            fourth = z[t + 3] + b * third
            x[t] = first + b * state
            x[t + 1] = second + b2 * state
            x[t + 2] = third + b3 * state
            state = fourth + b4 * state
            x[t + 3] = state
        done = z.size - z.size % 4
    elif lags.size == 2:
        b1, b2, now, before = lags[0], lags[1], 0.0, 0.0
        for t in range(z.size):
            now, before = (z[t] + _FLOOR + b2 * before) + b1 * now, now
            x[t] = now
        done = z.size
    for t in range(done, z.size):
        total = z[t] + _FLOOR
        for i in range(min(lags.size, t)):
            total += lags[i] * x[t - 1 - i]
        x[t] = total


@helper_in_order
def _filter_one_lag(b: float, z: Array, x: Array) -> None:
    """Each step waits for the one before, so four rows go side by side."""
    last = len(z) - 1
    for j in range(0, last + 1, 4):
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        x0 = x1 = x2 = x3 = 0.0
        for first in range(0, z.shape[1], _GUARDED):
            x0, x1, x2, x3 = x0 + _FLOOR, x1 + _FLOOR, x2 + _FLOOR, x3 + _FLOOR
            for t in range(np.uint64(first), np.uint64(min(first + _GUARDED, z.shape[1]))):
                x0, x1 = z[j, t] + b * x0, z[j1, t] + b * x1
                x2, x3 = z[j2, t] + b * x2, z[j3, t] + b * x3
                x[j, t], x[j1, t], x[j2, t], x[j3, t] = x0, x1, x2, x3


@helper_in_order
def _filter_two_lags(lags: Array, z: Array, x: Array) -> None:
    b1, b2, last = lags[0], lags[1], len(z) - 1
    for j in range(0, last + 1, 4):
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        now = before = (0.0, 0.0, 0.0, 0.0)
        for t in range(z.shape[1]):
            now, before = (
                (
                    (z[j, t] + _FLOOR + b2 * before[0]) + b1 * now[0],
                    (z[j1, t] + _FLOOR + b2 * before[1]) + b1 * now[1],
                    (z[j2, t] + _FLOOR + b2 * before[2]) + b1 * now[2],
                    (z[j3, t] + _FLOOR + b2 * before[3]) + b1 * now[3],
                ),
                now,
            )
            x[j, t], x[j1, t], x[j2, t], x[j3, t] = now


@subroutine(in_order=True)
def filter_all(lags: Vector, inputs: Matrix, out: Matrix) -> None:
    """`filter_rows`, for compiled code."""
    if lags.size == 1 and len(inputs) > 2:
        _filter_one_lag(lags[0], inputs, out)
    elif lags.size == 2:
        _filter_two_lags(lags, inputs, out)
    else:
        for row in range(len(inputs)):
            filter_row(lags, inputs[row], out[row])


@kernel("void(f8[::1], f8[:, ::1], f8[:, ::1])")
def filter_rows(lags: Array, inputs: Array, out: Array) -> None:
    """x_t = z_t + Σ_i lags[i−1] x_{t−i}, from x = 0, for each row z of `inputs`, into `out`."""
    filter_all(lags, inputs, out)


def spectral_radius(lags: Array) -> float:
    """The rate at which x_t = Σ_i lags[i−1] x_{t−i} forgets its start; below 1 it is stable."""
    if lags.size <= 1:
        return abs(lags.item()) if lags.size else 0.0
    companion = np.eye(lags.size, k=-1)
    companion[0] = lags
    return float(np.abs(np.linalg.eigvals(companion)).max()) if np.isfinite(lags).all() else np.inf
