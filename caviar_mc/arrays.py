"""The array types. The values of an `Array` are always float64."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Dates = NDArray[np.datetime64]
