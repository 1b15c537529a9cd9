"""The array types, and a quick median. The values of an `Array` are always float64."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Dates = NDArray[np.datetime64]
Places = NDArray[np.intp]  # in another array


def median(values: Array) -> float:
    """That of `np.median`, which takes five times as long. The values are finite."""
    middle = values.size // 2
    parted = np.partition(values, middle)
    return float(
        parted[middle] if values.size % 2 else (parted[:middle].max() + parted[middle]) / 2
    )
