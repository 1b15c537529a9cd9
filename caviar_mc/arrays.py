"""The array types, and a quick median. The values of an `Array` are always float64."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Dates = NDArray[np.datetime64]
Places = NDArray[np.intp]  # in another array


def median(values: Array) -> float:
    """The median of finite values. `np.median` takes five times as long."""
    middle = values.size // 2
    parted = values.copy()
    parted.partition(middle)
    if values.size % 2:
        return float(parted[middle])
    return float(parted[parted[:middle].argmax()] + parted[middle]) / 2
