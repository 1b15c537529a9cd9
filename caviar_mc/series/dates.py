"""Cells to dates, and whether the day or the month comes first."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

from caviar_mc.errors import InputError
from caviar_mc.series.words import month_number

DateOrder = Literal["dmy", "mdy", "ymd"]

_ORDERS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CLOCK = re.compile(
    r"(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AaPp][Mm])?"
    r" ?(?:[A-Z]{1,4})?(?:[-+]\d\d:?(?:\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_YEAR = r"((?:1[6-9]|2[01])\d\d)"
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_YEAR_FIRST = re.compile(
    rf"{_YEAR}(0[1-9]|1[0-2])([0-2]\d|3[01])(?:\.0)?"
    rf"|{_YEAR} ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]?"
    rf"|{_YEAR}[-/M](\d\d?)"
)
_NAME = r"([^\W\d_]{3,12})"
_NAME_SECOND = re.compile(rf"(\d{{4}}|\d\d?)[-/. ]*(?:de )?{_NAME}[-/., ]*(?:de )?(\d{{4}}|\d\d)")
_NAME_FIRST = re.compile(rf"{_NAME}[-/. ]+(?:(\d\d?)(?:st|nd|rd|th)?[-/., ]+)?(\d{{4}})")


class _Parts(NamedTuple):
    numbers: tuple[int, ...]  # three, as written
    orders: tuple[DateOrder, ...]  # the orders that the spelling allows
    seconds: int


def _parts(cell: str) -> _Parts | None:
    if len(cell) > 60:
        return None
    seconds = 0
    if ":" in cell and (clock := _CLOCK.search(cell)):
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        seconds = 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
        cell = cell[: clock.start()]
    cell = _WEEKDAY.sub("", cell)
    if found := _NUMERIC.fullmatch(cell):
        numbers = int(found[1]), int(found[3]), int(found[4])
        if len(found[1]) == 4:
            return _Parts(numbers, ("ymd",), seconds)
        return _Parts(numbers, ("dmy", "mdy") if len(found[4]) == 4 else tuple(_ORDERS), seconds)
    if found := _YEAR_FIRST.fullmatch(cell):
        return _Parts((*(int(n) for n in found.groups() if n), 1)[:3], ("ymd",), seconds)
    if (found := _NAME_SECOND.fullmatch(cell)) and (month := month_number(found[2])):
        order: DateOrder = "ymd" if len(found[1]) == 4 else "dmy"
        return _Parts((int(found[1]), month, int(found[3])), (order,), seconds)
    if (found := _NAME_FIRST.fullmatch(cell)) and (month := month_number(found[1])):
        return _Parts((month, int(found[2] or 1), int(found[3])), ("mdy",), seconds)
    return None


def is_date(cell: str) -> bool:
    """Whether a cell is spelt like a date."""
    return _parts(cell) is not None


def _moment(parts: _Parts, order: DateOrder, this_year: int) -> datetime | None:
    order = order if order in parts.orders else parts.orders[0]
    year, month, day = (parts.numbers[order.index(letter)] for letter in "ymd")
    if year < 100:
        year += 2000 if 2000 + year <= this_year + 1 else 1900
    with suppress(ValueError, OverflowError):
        return datetime(year, month, day) + timedelta(seconds=parts.seconds)
    return None


def read_dates(
    cells: list[str], places: list[str], told: DateOrder | None
) -> tuple[list[datetime], str]:
    """The dates as the clock on the wall shows them, and a few words on their order.

    `places` names each cell's file and line.
    """
    dates = []
    for cell, place in zip(cells, places, strict=True):
        if not (parts := _parts(cell)):
            cause = f"{cell[:60]!r} is not a date" if cell else "the date is missing"
            raise InputError(f"{place}: {cause}; write it as YYYY-MM-DD or delete the row")
        dates.append(parts)

    allowed = [order for order in _ORDERS if any(order in parts.orders for parts in dates)]
    if all(len(parts.orders) == 1 for parts in dates):
        allowed, told = allowed[:1], None
    this_year = date.today().year
    readings = {
        order: [_moment(parts, order, this_year) for parts in dates]
        for order in ([told] if told else allowed)
    }
    valid = {
        order: [moment for moment in moments if moment]
        for order, moments in readings.items()
        if all(moments)
    }
    if not valid:
        order = min(readings, key=lambda order: readings[order].count(None))
        i = readings[order].index(None)
        remedy = "correct it" + (" or give another --date-order" if told else "")
        raise InputError(f"{places[i]}: {cells[i]!r} is not a date, {_ORDERS[order]}; {remedy}")

    in_sequence = {
        order: moments
        for order, moments in valid.items()
        if sorted(moments) in (moments, moments[::-1])
    }
    (order, moments), *rivals = (in_sequence or valid).items()
    for rival, others in rivals:
        for i, (one, other) in enumerate(zip(moments, others, strict=True)):
            if one != other:
                flags = " or ".join(f"--date-order {name}" for name in in_sequence or valid)
                raise InputError(
                    f"{places[i]}: {cells[i]!r} is {one.date()} ({_ORDERS[order]}) or "
                    f"{other.date()} ({_ORDERS[rival]}), and no other row settles it; give {flags}"
                )
    return moments, _ORDERS[order]


def numbers_as_dates(numbers: list[float]) -> tuple[list[str], str] | None:
    """ISO dates for a column that counts time, and the name of its format."""
    low, high = min(numbers), max(numbers)
    if low >= 180001 and high <= 219912 and all(n % 100 in range(1, 13) for n in numbers):
        return [f"{n // 100:.0f}-{n % 100:02.0f}" for n in numbers], "YYYYMM"
    for least, most, origin, unit, name in (
        (1e4, 8e4, datetime(1899, 12, 30), 86400, "spreadsheet serial numbers"),
        (1e8, 5e9, datetime(1970, 1, 1), 1, "Unix seconds"),
        (1e11, 5e12, datetime(1970, 1, 1), 0.001, "Unix milliseconds"),
    ):
        if least <= low and high <= most:
            return [str(origin + timedelta(seconds=round(n * unit))) for n in numbers], name
    return None
