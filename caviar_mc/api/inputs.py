"""Arrays, lists and pandas objects from a caller, as checked arrays."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.data.index import dates_of, looks_like_prices, times_of
from caviar_mc.errors import InputError
from caviar_mc.processes.process import Series


def as_real_series(y: object, x: Any = None) -> Series:
    """The returns and exogenous series of a call. It warns that call's caller of prices."""
    (dates, utc), returns, exogenous = times_of(y), as_series(y), as_exogenous(x, y)
    found = price_warnings(returns)
    for warning in found:
        warnings.warn(warning, stacklevel=3)
    return Series(returns, exogenous, dates=dates, utc=utc, doubts=tuple(found))


def price_warnings(y: Array) -> list[str]:
    if not looks_like_prices(y):
        return []
    return [
        "y looks like prices: it is positive, and nearly a random walk. Give returns, such as "
        "100 * np.diff(np.log(prices))."
    ]


def pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("to_frame needs pandas; install it, as with pip install pandas") from None
    return pandas


def as_series(given: object, name: str = "y", *, gaps: bool = False) -> Array:
    """A copy of `given`, shape (n,), which errors call `name`. Only with `gaps` may it hold NaN."""
    try:
        if np.asarray(given).dtype.kind in "cmM":
            raise TypeError
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(float), np.nan)
        values: Array = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a sequence of real numbers") from None
    if values.size != max(values.shape):
        raise InputError(
            f"{name} must be one series, but has shape {values.shape}; choose a column"
        )
    values = values.ravel()
    if (bad := np.flatnonzero(np.isinf(values) if gaps else ~np.isfinite(values))).size:
        raise InputError(
            f"{name} holds {bad.size} NaN or infinite value(s), the first at index {bad[0]}; "
            "drop them"
        )
    if values.size > limits.MAX_T:
        raise InputError(f"{name} has more than the limit of {limits.MAX_T:,} observations")
    largest = np.fmax.reduce(np.abs(values), initial=0)
    if largest and not 1e-30 < largest < 1e30:
        raise InputError(f"{name} is too large or too small to compute with; rescale it")
    return values


def as_companion(given: object, name: str, y: object) -> Array:
    """`as_series`, for a series that must have a value for each day of `y`."""
    dates_of(given, name)  # refuses dates that are out of order
    values, days = as_series(given, name), np.asarray(y).size
    if values.size != days:
        raise InputError(f"{name} has {values.size} values, but y has {days}; give one for each")
    own: Any = getattr(given, "index", None)
    other: Any = getattr(y, "index", None)
    if hasattr(own, "equals") and hasattr(other, "equals") and not own.equals(other):
        raise InputError(f"{name} and y have different indexes; align them first")
    return values


def as_exogenous(x: Any, y: object) -> dict[str, Array]:
    """The exogenous series, from None, a mapping of names to series, or a DataFrame."""
    if x is None:
        return {}
    if not hasattr(x, "items") or getattr(x, "ndim", 2) != 2:
        raise InputError('x must give each series a name, as in x={"vix": vix}')
    return {str(name): as_companion(values, f"x['{name}']", y) for name, values in x.items()}


def as_mapping(given: Any, key: str = "model") -> Any:
    """A model or an estimator with its settings, however it is written, as a config has it.

    A command line writes the mapping as text, in braces.
    """
    if isinstance(given, partial):
        return {key: given.func, **given.keywords}
    if isinstance(given, str) and given.strip().startswith("{"):
        from caviar_mc.study.document import read_braces  # which other commands need not load

        given = read_braces(given)
    return dict(given) if isinstance(given, Mapping) else {key: given}
