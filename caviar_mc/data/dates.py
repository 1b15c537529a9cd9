"""Cells to dates: in words or as numbers, and whether the day or the month comes first."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from typing import NamedTuple

from caviar_mc.data.request import DateOrder
from caviar_mc.data.words import month_number
from caviar_mc.errors import InputError

SPREADSHEET_EPOCH = datetime(1899, 12, 30)
YEARS = range(1600, 2200)

_ORDERS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CLOCK = re.compile(
    r"(?:[T_]|,? +|(?<=\d{4}):)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AaPp][Mm])?"
    r" ?(?P<zone>[A-Z]{1,4})?(?P<offset>[-+]\d\d:?(?:\d\d)?)?$"
)
_BARE_CLOCK = re.compile(r"(?<=\d{8})[T _](\d\d)(\d\d)(\d\d)?()(?P<zone>Z)?(?P<offset>)$")
# Hours ahead of UTC. CST is left out, because it stands for both Chicago and China.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
_LARGEST_CLOCK_CHANGE = timedelta(hours=2)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_YEAR = r"((?:1[6-9]|2[01])\d\d)"
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/._]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_YEAR_FIRST = re.compile(
    rf"{_YEAR}(0[1-9]|1[0-2])([0-2]\d|3[01])(?:\.0)?"
    rf"|{_YEAR} ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]?"
    rf"|{_YEAR}[-/Mm](\d\d?)|{_YEAR}:(\d\d)|{_YEAR} ?[年년] ?(\d\d?) ?[月월]"
)
_MONTH_FIRST = re.compile(rf"(\d\d?)[-/]{_YEAR}")
_QUARTER = re.compile(r"(?P<year>\d{4})[-:/ ]?[Qq](?P<quarter>[1-4])")
_QUARTER_FIRST = re.compile(r"[Qq](?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})")
_WEEK = re.compile(rf"{_YEAR}[- ]?[Ww](\d\d?)")
_NAME = r"([^\W\d_]{3,12})"
_NAME_SECOND = re.compile(
    rf"(\d{{4}}|\d\d?)(?:st|nd|rd|th)?[-/. ]*(?:de |of )?{_NAME}[-/., ]*(?:de )?(\d{{4}}|\d\d)"
)
_NAME_LAST = re.compile(rf"{_YEAR}[-/. ]*{_NAME}")
_NAME_FIRST = re.compile(rf"{_NAME}[-/. ]+(?:(\d\d?)(?:st|nd|rd|th)?[-/., ]+)?(\d{{4}})")


class _Parts(NamedTuple):
    numbers: tuple[int, ...]  # three, as written
    orders: tuple[DateOrder, ...]  # the orders that the spelling allows
    seconds: int = 0  # since midnight
    offset: timedelta | None = None  # from UTC


def _parts(cell: str) -> _Parts | None:
    """The date and the time of day in a cell, if it is spelt like a date."""
    if len(cell) > 60:
        return None
    clock = (_CLOCK if ":" in cell else _BARE_CLOCK).search(cell)
    day = _day_parts(_WEEKDAY.sub("", cell[: clock.start()] if clock else cell))
    if not (day and clock):
        return day
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    seconds = 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
    return _Parts(day.numbers, day.orders, seconds, _utc_offset(clock))


def _utc_offset(clock: re.Match[str]) -> timedelta | None:
    if written := clock["offset"]:
        offset = timedelta(hours=int(written[1:3]), minutes=int(written[3:].lstrip(":") or 0))
        return -offset if written[0] == "-" else offset
    return timedelta(hours=_ZONES[clock["zone"]]) if clock["zone"] in _ZONES else None


def _day_parts(cell: str) -> _Parts | None:
    if found := _NUMERIC.fullmatch(cell):
        numbers = int(found[1]), int(found[3]), int(found[4])
        if len(found[1]) == 4:
            return _Parts(numbers, ("ymd",))
        return _Parts(numbers, ("dmy", "mdy") if len(found[4]) == 4 else tuple(_ORDERS))
    if found := _YEAR_FIRST.fullmatch(cell):
        return _Parts((*(int(n) for n in found.groups() if n), 1)[:3], ("ymd",))
    if (found := _NAME_SECOND.fullmatch(cell)) and (month := month_number(found[2])):
        order: DateOrder = "ymd" if len(found[1]) == 4 else "dmy"
        return _Parts((int(found[1]), month, int(found[3])), (order,))
    if (found := _NAME_FIRST.fullmatch(cell)) and (month := month_number(found[1])):
        return _Parts((month, int(found[2] or 1), int(found[3])), ("mdy",))
    start = _start_of_period(cell)
    return _Parts(start, ("ymd",)) if start else None


def _start_of_period(cell: str) -> tuple[int, int, int] | None:
    """The year, month and day on which 03/2021, 2021 Mar, 2021Q1 or 2021-W09 begins."""
    if found := _MONTH_FIRST.fullmatch(cell):
        return int(found[2]), int(found[1]), 1
    if (found := _NAME_LAST.fullmatch(cell)) and (month := month_number(found[2])):
        return int(found[1]), month, 1
    if found := _QUARTER.fullmatch(cell) or _QUARTER_FIRST.fullmatch(cell):
        return int(found["year"]), 3 * int(found["quarter"]) - 2, 1
    if found := _WEEK.fullmatch(cell):
        with suppress(ValueError):
            monday = date.fromisocalendar(int(found[1]), int(found[2]), 1)
            return monday.year, monday.month, monday.day
    return None


def is_date(cell: str) -> bool:
    """Whether a cell is spelt like a date."""
    return _parts(cell) is not None


def is_clock(cell: str) -> bool:
    """Whether a cell is spelt like a time of day."""
    return _CLOCK.fullmatch(f" {cell}") is not None


def without_clock(cell: str) -> str:
    return _CLOCK.sub("", cell)


def full_year(year: int) -> int:
    """A year of two digits is the latest that is not beyond next year."""
    if year >= 100:
        return year
    return year + (2000 if 2000 + year <= date.today().year + 1 else 1900)


def _moment(parts: _Parts, order: DateOrder) -> datetime | None:
    order = order if order in parts.orders else parts.orders[0]
    year, month, day = (parts.numbers[order.index(letter)] for letter in "ymd")
    with suppress(ValueError, OverflowError):
        zone = None if parts.offset is None else timezone(parts.offset)
        return datetime(full_year(year), month, day, tzinfo=zone) + timedelta(seconds=parts.seconds)
    return None


def read_dates(
    cells: list[str], places: list[str], given: DateOrder | None
) -> tuple[list[datetime], str]:
    """The cells as dates, and their order in words, such as "day first".

    The dates have a time zone if every cell gives its offset from UTC. `given` is --date-order,
    and `places` names each cell's file and line.
    """
    dates = []
    for cell, place in zip(cells, places, strict=True):
        if not (parts := _parts(cell)):
            cause = f"{cell[:60]!r} is not a date" if cell else "the date is missing"
            raise InputError(f"{place}: {cause}; write it as YYYY-MM-DD or delete the row")
        dates.append(parts)

    offsets = [parts.offset for parts in dates if parts.offset is not None]
    # What varies more than summer time is no offset: 09:00-10:00 is an hour of trading.
    if len(offsets) < len(dates) or max(offsets) - min(offsets) > _LARGEST_CLOCK_CHANGE:
        dates = [parts._replace(offset=None) for parts in dates]

    allowed = [order for order in _ORDERS if any(order in parts.orders for parts in dates)]
    if all(len(parts.orders) == 1 for parts in dates):
        allowed, given = allowed[:1], None
    readings = {
        order: [_moment(parts, order) for parts in dates]
        for order in ([given] if given else allowed)
    }
    valid = {
        order: [moment for moment in moments if moment]
        for order, moments in readings.items()
        if all(moments)
    }
    if not valid:
        order = min(readings, key=lambda order: readings[order].count(None))
        i = readings[order].index(None)
        remedy = "correct it" + (" or give another --date-order" if given else "")
        raise InputError(f"{places[i]}: {cells[i]!r} is not a date, {_ORDERS[order]}; {remedy}")

    in_sequence = {
        order: moments
        for order, moments in valid.items()
        if sorted(moments) in (moments, moments[::-1])
    }
    (order, moments), *candidates = (in_sequence or valid).items()
    for alternative, others in candidates:
        for i, (one, other) in enumerate(zip(moments, others, strict=True)):
            if one != other:
                flags = " or ".join(f"--date-order {name}" for name in in_sequence or valid)
                raise InputError(
                    f"{places[i]}: {cells[i]!r} is {one.date()} ({_ORDERS[order]}) or "
                    f"{other.date()} ({_ORDERS[alternative]}), and no other row settles it; "
                    f"give {flags}"
                )
    return moments, _ORDERS[order]


_UNIX = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = 86400  # seconds
_MATLAB_UNIX_DAY = 719529  # MATLAB's datenum of 1970-01-01
_YEAR_LAST = re.compile(r"([0-3]\d)([0-3]\d)((?:19|20)\d\d)")


class ConvertedDates(NamedTuple):
    cells: list[str]  # as dates
    form: str  # for the user


class _TimeScale(NamedTuple):
    """A way to count time. Numbers from `least` to `most` are taken to be on this scale."""

    form: str
    least: float
    most: float
    origin: datetime
    seconds: float  # in one unit
    at_origin: int = 0  # the number that stands for `origin`


def numbers_as_dates(numbers: list[float], epoch: datetime) -> ConvertedDates | None:
    """Dates for a column that counts time. `epoch` is day 0 of serial numbers."""
    if all(number.is_integer() for number in numbers) and (dates := _digits_as_dates(numbers)):
        return dates
    serial = "spreadsheet serial numbers" + (" from 1904" if epoch.year == 1904 else "")
    for scale in (
        _TimeScale(serial, 1e4, 8e4, epoch, _DAY),
        _TimeScale(
            "MATLAB serial numbers",
            6.9e5,
            7.7e5,
            _UNIX.replace(tzinfo=None),
            _DAY,
            _MATLAB_UNIX_DAY,
        ),
        _TimeScale("Unix seconds", 1e8, 5e9, _UNIX, 1),
        _TimeScale("Unix milliseconds", 1e11, 5e12, _UNIX, 1e-3),
        _TimeScale("Unix microseconds", 1e14, 5e15, _UNIX, 1e-6),
        _TimeScale("Unix nanoseconds", 1e17, 5e18, _UNIX, 1e-9),
    ):
        if scale.least <= min(numbers) and max(numbers) <= scale.most:
            elapsed = (round((number - scale.at_origin) * scale.seconds) for number in numbers)
            return ConvertedDates(
                [str(scale.origin + timedelta(seconds=s)) for s in elapsed], scale.form
            )
    return None


def are_rounded(numbers: list[float]) -> bool:
    """Whether timestamps have the six digits that a spreadsheet leaves, as in 1.54630E+12."""
    is_long = len(numbers) >= 5 and min(numbers) >= 1e9
    return is_long and all(float(f"{number:.6g}") == number for number in numbers)


def _digits_as_dates(numbers: list[float]) -> ConvertedDates | None:
    """Dates whose digits are run together."""
    if all(180001 <= n <= 219912 and 1 <= n % 100 <= 12 for n in numbers):
        return ConvertedDates([f"{n // 100:.0f}-{n % 100:02.0f}" for n in numbers], "YYYYMM")
    digits = [f"{number:.0f}" for number in numbers]
    width = max(map(len, digits))
    if width in (7, 8) and all(_YEAR_LAST.fullmatch(text.zfill(8)) for text in digits):
        return ConvertedDates([_YEAR_LAST.sub(r"\1/\2/\3", text.zfill(8)) for text in digits], "")
    form = "YYYYMMDDhhmmss"[:width]
    if width == 6:
        digits = [f"{full_year(int(n // 10000))}{n % 10000:04.0f}" for n in numbers]
        form = "YYMMDD"
    elif width not in (10, 12, 14):
        return None
    with suppress(ValueError):
        moments = [datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}") for text in digits]
        if all(1800 <= moment.year < 2200 for moment in moments):
            return ConvertedDates(list(map(str, moments)), form)
    return None
