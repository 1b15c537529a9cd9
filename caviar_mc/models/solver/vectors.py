"""The sums over t that the solver is made of. Designs have shape (k, T): one row a regressor.

Up to three rows, which serve most models, are taken in one pass over memory.
"""

import numpy as np

from caviar_mc.arrays import Array
from caviar_mc.runtime.compilation import Indices, Matrix, Vector, helper, kernel, subroutine

# Every run of six bits occurs once in this word. So the first six of word × 2^i tell i.
_DE_BRUIJN = np.uint64(0x03F79D71B4CB0A89)
_BIT_PLACES = np.argsort([(int(_DE_BRUIJN) << i) % 2**64 >> 58 for i in range(64)])

# A row depends on earlier ones if they leave less than this share of its sum of squares.
_DEPENDENT = 1e-12
_EMPTY_ROW = 1e-250  # a smaller sum of squares is that of the filter's guard against subnormals


@helper
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for t in range(a.size):
        total += a[t] * b[t]
    return total


@helper
def copy(source: Array, out: Array) -> None:
    """out[:] = source, which numba takes seconds to compile."""
    for t in range(out.size):
        out[t] = source[t]


@helper
def clear(out: Array) -> None:
    """out[:] = 0, which with `np.empty` compiles faster than `np.zeros`."""
    for t in range(out.size):
        out[t] = 0.0


@subroutine()
def places_within(values: Vector, limit: float, out: Indices) -> int:
    """Write the t with |values[t]| ≤ `limit` to `out`, and return their count.

    They are found 64 at a time, as the bits of a word: a test for each would be mispredicted.
    """
    count = 0
    for first in range(0, values.size, 64):
        block, bits = values[first : first + 64], np.uint64(0)
        for i in range(block.size):
            bits |= np.uint64(abs(block[i]) <= limit) << np.uint64(i)
        while bits:
            rest = bits & (bits - np.uint64(1))  # all but the lowest
            out[count] = first + _BIT_PLACES[((bits ^ rest) * _DE_BRUIJN) >> np.uint64(58)]
            bits = rest
            count += 1
    return count


@kernel()
def nearest_zero(values: Vector, places: Indices) -> None:
    """Fill in argsort(|values|)[:n] for a small n; of equal ones, the earlier comes first."""
    for t in range(values.size if places.size else 0):
        place, size = t if t < places.size else places.size, abs(values[t])
        while place > 0 and size < abs(values[places[place - 1]]):
            if place < places.size:
                places[place] = places[place - 1]
            place -= 1
        if place < places.size:
            places[place] = t


@subroutine()
def dots(design: Matrix, vector: Vector, out: Vector) -> None:
    """out = design · vector."""
    k = len(design)
    sum0 = sum1 = sum2 = 0.0
    if k >= 3:
        for t in range(vector.size):
            sum0 += design[0, t] * vector[t]
            sum1 += design[1, t] * vector[t]
            sum2 += design[2, t] * vector[t]
        out[0], out[1], out[2] = sum0, sum1, sum2
    for j in range(3 if k >= 3 else 0, k):
        out[j] = dot(design[j], vector)


@subroutine(in_order=True)
def subtract(source: Vector, design: Matrix, coefficients: Vector, out: Vector) -> None:
    """out = source − design′ coefficients."""
    k = len(design)
    if k >= 3:
        w0, w1, w2 = coefficients[0], coefficients[1], coefficients[2]
        for t in range(out.size):
            out[t] = source[t] - w0 * design[0, t] - w1 * design[1, t] - w2 * design[2, t]
    elif k == 2:
        w0, w1 = coefficients[0], coefficients[1]
        for t in range(out.size):
            out[t] = source[t] - w0 * design[0, t] - w1 * design[1, t]
    elif k == 1:
        w0 = coefficients[0]
        for t in range(out.size):
            out[t] = source[t] - w0 * design[0, t]
    else:
        copy(source, out)
    for j in range(3, k):
        weight = coefficients[j]
        for t in range(out.size):
            out[t] -= weight * design[j, t]


@helper
def least_squares(design: Array, target: Array, coefficients: Array) -> None:
    """A row that depends on earlier ones gets the coefficient 0."""
    dots(design, target, coefficients)
    normal_equations(design, coefficients)


@subroutine(allocates=True)
def normal_equations(design: Matrix, values: Vector) -> None:
    """Replace `values` by the x with design · design′ x = values, by Gaussian elimination."""
    k = len(design)
    gram, sizes = np.empty((k, k)), np.empty(k)
    for i in range(k):
        dots(design, design[i], gram[i])
        sizes[i] = gram[i, i]
    for i in range(k):
        if not gram[i, i] > _DEPENDENT * sizes[i] + _EMPTY_ROW:
            sizes[i] = 0.0
            continue
        for below in range(i + 1, k):
            share = gram[i, below] / gram[i, i]
            values[below] -= share * values[i]
            for j in range(below, k):
                gram[below, j] -= share * gram[i, j]
    for i in range(k - 1, -1, -1):
        total = values[i]
        for j in range(i + 1, k):
            total -= gram[i, j] * values[j]
        values[i] = total / gram[i, i] if sizes[i] else 0.0
