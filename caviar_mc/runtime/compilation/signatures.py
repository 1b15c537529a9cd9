"""The numba signature of a function, read from its type annotations."""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
from numba import types
from numpy.typing import NDArray

from caviar_mc.arrays import Array

# All but the last are contiguous, and a matrix lies row by row.
Vector = Annotated[Array, types.float64[::1]]
Matrix = Annotated[Array, types.float64[:, ::1]]
Indices = Annotated[NDArray[np.int64], types.int64[::1]]
StridedVector = Annotated[Array, types.float64[:]]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, type(None): types.void}


def signature_of(function: Callable[..., Any]) -> Any:
    kinds = _kinds_in(function)
    result = kinds.pop("return")
    return result(*kinds.values())


def _kinds_in(annotated: Callable[..., Any]) -> dict[str, Any]:
    hints = get_type_hints(annotated, include_extras=True)
    return {name: _kind(hint) for name, hint in hints.items()}


def _kind(hint: Any) -> Any:
    """The numba type of a scalar, an `Annotated` type, or a plain or named tuple of these."""
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    if get_origin(hint) is tuple:
        return types.Tuple([_kind(part) for part in get_args(hint)])
    if hint in _SCALARS:
        return _SCALARS[hint]
    if not hasattr(hint, "_fields"):
        raise TypeError(f"{hint} names no numba type; write Vector or Matrix, or give a signature")
    return types.BaseTuple.from_types(list(_kinds_in(hint).values()), hint)
