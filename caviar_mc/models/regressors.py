"""An equation's regressors in a sample, and whether they can be told apart."""

import numpy as np
from numba import types
from numpy.typing import NDArray

from caviar_mc.arrays import Array
from caviar_mc.compilation import kernel

_NUMBER, _SERIES = types.float64, types.Array(types.float64, 1, "C", readonly=True)


@kernel(types.void(_NUMBER[::1], _NUMBER, _SERIES, _NUMBER, _NUMBER, _NUMBER))
def add_regressor(
    out: Array, weight: float, series: Array, power: float, up: float, down: float
) -> None:
    """out_t += weight · (up · pos(series_t) + down · neg(series_t))^power."""
    if power in (0.5, 1.0, 2.0):
        for t in range(out.size):
            value = up * max(series[t], 0.0) - down * min(series[t], 0.0)
            out[t] += weight * (value if power == 1 else value**2 if power == 2 else np.sqrt(value))
    else:  # a loop of its own, because it cannot use vector registers
        for t in range(out.size):
            out[t] += weight * (up * max(series[t], 0.0) - down * min(series[t], 0.0)) ** power


@kernel("i8(f8[:, ::1], intp[::1], i8)")
def first_dependent_row(inputs: Array, rows: NDArray[np.intp], first: int) -> int:
    """The first of `rows` that, from column `first` on, is a combination of earlier ones; or −1."""
    k = rows.size
    gram, sizes = np.empty((k, k)), np.empty(k)
    for i in range(k):
        for j in range(i, k):
            one, other, total = inputs[rows[i], first:], inputs[rows[j], first:], 0.0
            for t in range(one.size):
                total += one[t] * other[t]
            gram[i, j] = total
        sizes[i] = gram[i, i]
    for i in range(k):
        if not gram[i, i] > 1e-12 * sizes[i]:
            return int(rows[i])
        for below in range(i + 1, k):
            for j in range(below, k):
                gram[below, j] -= gram[i, below] / gram[i, i] * gram[i, j]
    return -1
