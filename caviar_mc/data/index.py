"""What a series shows of itself: the dates of its pandas index, and whether it holds prices."""

import re
from datetime import date, datetime
from typing import Any

import numpy as np

from caviar_mc.arrays import Array, Dates
from caviar_mc.errors import InputError

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ].+)?)?|(1[6-9]|2[01])\d\d[01]\d[0-3]\d")


def dates_of(y: object, name: str = "y") -> Dates | None:
    """The dates in the index of `y`, in local time; None if it has no such index.

    Dates that are missing or out of order are refused; they may repeat. `name` is for errors.
    """
    return times_of(y, name)[0]


def times_of(y: object, name: str = "y") -> tuple[Dates | None, Dates | None]:
    """`dates_of`, and the same in UTC if the index has a time zone or offsets."""
    index: Any = getattr(y, "index", None)
    if not hasattr(index, "dtype") or len(index) == 0:
        return None, None
    if hasattr(index, "levels"):  # a MultiIndex, such as (ticker, date)
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
    else:
        levels = [index]
    found = (_index_dates(level, name) for level in levels)
    return next(filter(None, found), (None, None))


def _index_dates(index: Any, name: str) -> tuple[Dates, Dates | None] | None:
    if hasattr(index, "to_timestamp"):  # a PeriodIndex
        index = index.to_timestamp()
    if hasattr(index, "tz"):
        dates = np.asarray(index.tz_localize(None))
        # Local time goes back when summer time ends, so the order is checked in UTC.
        utc = np.asarray(index.tz_convert(None)) if index.tz else None
    elif index.dtype.kind in "iufb":
        return None
    else:
        moments = [_moment(label) for label in index]
        if 2 * moments.count(None) > len(moments):
            return None
        dates = np.array([m and m.replace(tzinfo=None) for m in moments], dtype="datetime64[us]")
        offsets = np.array([(m and m.utcoffset()) or 0 for m in moments], dtype="timedelta64[us]")
        utc = dates - offsets if any(m and m.tzinfo for m in moments) else None
    _check_order(dates if utc is None else utc, index, name)
    return dates, utc


def _moment(label: object) -> datetime | None:
    if isinstance(label, date | np.datetime64) or hasattr(label, "to_timestamp"):
        label = str(getattr(label, "start_time", label))
    if not isinstance(label, str) or not _ISO.fullmatch(text := label.strip().replace("/", "-")):
        return None
    try:
        return datetime.fromisoformat(f"{text}-01" if len(text) == len("YYYY-MM") else text)
    except ValueError:
        return None


def _check_order(instants: Dates, labels: Any, name: str) -> None:
    if (missing := np.flatnonzero(np.isnat(instants))).size:
        raise InputError(
            f"the index of {name} holds dates, but {str(labels[missing[0]])!r} at position "
            f"{missing[0]} is not one; correct it or drop it"
        )
    falls = np.flatnonzero(instants[1:] < instants[:-1])
    if falls.size and not (instants[1:] > instants[:-1]).any():
        raise InputError(f"{name} runs from newest to oldest; sort it by date first")
    if falls.size:
        raise InputError(
            f"the dates of {name} are out of order: {labels[falls[0] + 1]} follows "
            f"{labels[falls[0]]}; sort it by date first"
        )


LONG_ENOUGH = 30  # in fewer values, the ratios of prices and of returns overlap
_PRICE_AUTOCORRELATION = 0.95  # a random walk of 250 steps exceeds it nine times in ten


def is_persistent(values: Array, autocorrelation: float) -> bool:
    """Whether the first autocorrelation, by von Neumann's ratio, exceeds `autocorrelation`."""
    scaled = values / (abs(values).max() or 1)  # so that squares neither overflow nor vanish
    return bool((scaled[1:] - scaled[:-1]).var() < 2 * (1 - autocorrelation) * scaled.var())


def looks_like_prices(values: Array) -> bool:
    """Whether finite values are all positive and nearly as persistent as a random walk."""
    if len(values) < LONG_ENOUGH or values.min() <= 0:
        return False
    return is_persistent(values, _PRICE_AUTOCORRELATION)
