"""Arrays, lists and pandas objects from a caller, as checked arrays."""

import warnings
from collections.abc import Collection, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from caviar_mc import limits
from caviar_mc.arrays import Array, Dates
from caviar_mc.data.index import dates_of, looks_like_prices, times_of
from caviar_mc.errors import InputError
from caviar_mc.processes.process import Series
from caviar_mc.runtime.settings import Probability, Settings


class _Level(Settings):
    tau: Probability


def as_level(tau: object) -> float:
    """The quantile level of a call, which a command gives as text."""
    return _Level.parse({"tau": tau}).tau


def as_real_series(y: object, x: Any = None) -> Series:
    """The returns and exogenous series of a call. It warns that call's caller of prices."""
    (dates, utc), returns, exogenous = times_of(y), as_series(y), as_exogenous(x, y)
    found = price_warnings(returns)
    for warning in found:
        warnings.warn(warning, stacklevel=3)
    return Series(returns, exogenous, dates=dates, utc=utc, doubts=tuple(found))


def as_system(given: Any) -> tuple[Series, tuple[str, ...]]:
    """The returns in a mapping or a DataFrame, and their names. It warns as `as_real_series` does.

    The first is y, and the others stand in x. Series with different dates are joined by them.
    """
    if not hasattr(given, "items") or getattr(given, "ndim", 2) != 2:
        raise InputError('give each series a name, as in {"market": a, "bank": b}, or a DataFrame')
    check_count(names := [str(name) for name, _ in given.items()])
    series = dict(zip(names, (one for _, one in given.items()), strict=True))
    returns = {name: as_series(one, name) for name, one in series.items()}
    found = [warning for name, y in returns.items() for warning in price_warnings(y, name)]
    dated = {name: times_of(one, name) for name, one in series.items()}
    (dates, utc), kept = dated[names[0]], _shared_days(dated)
    if kept is None:
        for name in names[1:]:
            as_companion(series[name], name, series[names[0]], names[0])
    else:
        lost = ", ".join(
            f"{returns[name].size - days.size} of {name}" for name, days in kept.items()
        )
        found.append(
            f"The series were joined by date, which lost returns: {lost}. Join prices before "
            "taking returns, so that a day's returns span the same time."
        )
        returns = {name: returns[name][days] for name, days in kept.items()}
        dates, utc = (None if times is None else times[kept[names[0]]] for times in (dates, utc))
    for warning in found:
        warnings.warn(warning, stacklevel=3)
    y = returns.pop(names[0])
    return Series(y, returns, dates=dates, utc=utc, doubts=tuple(found)), tuple(names)


def check_count(names: Collection[str]) -> None:
    """Refuse too few or too many series for a system, and two of one name."""
    if not 2 <= len(names) <= limits.SERIES:
        listed = f": {', '.join(list(names)[:8])}{', …' * (len(names) > 8)}" if names else ""
        raise InputError(f"a system has from 2 to {limits.SERIES} series, not {len(names)}{listed}")
    for name in names:
        if list(names).count(name) > 1:
            raise InputError(f"two series are called {name}; give each its own name")


def _shared_days(dated: dict[str, tuple[Dates | None, Dates | None]]) -> dict[str, Any] | None:
    """The places in each of the dates that all have; None if some have none, or all the same."""
    in_utc = all(utc is not None for _, utc in dated.values())
    given = {name: utc if in_utc else local for name, (local, utc) in dated.items()}
    times = {name: one for name, one in given.items() if one is not None}
    if len(times) < len(given):
        return None
    first, *others = times.values()
    if all(np.array_equal(first, one) for one in others):
        return None
    for name, one in times.items():
        if np.unique(one).size < one.size:
            raise InputError(f"the dates of {name} repeat, so it cannot be joined to the others")
    if not (shared := reduce(np.intersect1d, others, first)).size:
        raise InputError(f"{' and '.join(times)} have no date in common")
    return {name: np.flatnonzero(np.isin(one, shared)) for name, one in times.items()}


def price_warnings(y: Array, name: str = "y") -> list[str]:
    if not looks_like_prices(y):
        return []
    return [
        f"{name} looks like prices: it is positive, and nearly a random walk. Give returns, such "
        "as 100 * np.diff(np.log(prices))."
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


def as_companion(given: object, name: str, y: object, y_name: str = "y") -> Array:
    """`as_series`, for a series that must have a value for each day of `y`."""
    dates_of(given, name)  # refuses dates that are out of order
    values, days = as_series(given, name), np.asarray(y).size
    if values.size != days:
        cause = f"{name} has {values.size} values, but {y_name} has {days}"
        raise InputError(f"{cause}; give one for each")
    own: Any = getattr(given, "index", None)
    other: Any = getattr(y, "index", None)
    if hasattr(own, "equals") and hasattr(other, "equals") and not own.equals(other):
        raise InputError(f"{name} and {y_name} have different indexes; align them first")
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
