"""The flags that say how to read a file. Imports no numerics, so that `--help` is quick."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Literal

from caviar_mc import limits
from caviar_mc.errors import InputError

Kind = Literal["prices", "returns"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Repeated = Literal["first", "last", "keep"]


@dataclass(frozen=True)
class Reading:
    """A file and the reading flags. What is left out is inferred."""

    file: Path  # "-" is standard input
    column: str | None = None  # a header, or a number from 1
    kind: Kind | None = None  # what the column holds
    start: str | None = None  # the first date to read, as YYYY-MM-DD
    end: str | None = None  # the last date to read
    where: tuple[str, ...] = ()  # each COLUMN=VALUE, which a row must meet
    missing: tuple[str, ...] = ()  # codes for no value
    x: tuple[str, ...] = ()  # exogenous series: NAME=COLUMN, NAME=FILE or NAME=FILE:COLUMN
    date_column: str | None = None  # a header, a number, or "none"
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    repeated: Repeated | None = None  # which rows of one date to use
    sheet: str | None = None  # a name, or a number from 1
    encoding: str | None = None
    series: tuple[str, ...] = ()  # those of a system, each written as an exogenous series is

    def exogenous_sources(self) -> dict[str, str]:
        """What follows NAME= in each --x, by name."""
        return _by_name("--x", self.x, "the word that the model uses, as in vix=vix.csv")

    def series_sources(self) -> dict[str, str]:
        """What follows NAME= in each --series, by name."""
        return _by_name("--series", self.series, "a word of your choice, as in bank=bank.csv")


def _by_name(flag: str, given: Sequence[str], what_name_is: str) -> dict[str, str]:
    sources = {}
    for text in given:
        name, _, source = (part.strip() for part in text.partition("="))
        if not (name.isidentifier() and source):
            raise InputError(
                f"{flag} {text!r}: write it as NAME=COLUMN, NAME=FILE or NAME=FILE:COLUMN, "
                f"where NAME is {what_name_is}"
            )
        if name in sources:
            raise InputError(f"{flag} names {name!r} twice; give each series its own name")
        sources[name] = source
    return sources


def file_and_column(source: str) -> tuple[Path | None, str | None]:
    """Split FILE or FILE:COLUMN, if there is such a file. Both parts may hold colons."""
    ends = [len(source), *(i for i, letter in enumerate(source) if letter == ":")]
    for end in ends:
        # The shell leaves ~ alone after "=". Path's methods would raise at an overlong name.
        name = os.path.expanduser(source[:end])  # noqa: PTH111
        if os.path.exists(name):  # noqa: PTH110
            return Path(name), source[end + 1 :] or None
    return None, None


class Align(StrEnum):
    """The day in whose row a forecast stands."""

    TARGET = "target"  # the day that it is for
    ORIGIN = "origin"  # the day on which it was made


class Units(StrEnum):
    """How a change of price is measured."""

    LOG_PERCENT = "log-percent"
    LOG = "log"
    SIMPLE_PERCENT = "simple-percent"
    SIMPLE = "simple"
    MONEY = "money"


@dataclass(frozen=True)
class Conventions:
    """How a file's numbers are meant."""

    losses: bool = False  # a positive value of the series is bad
    align: Align = Align.TARGET
    units: Units | None = None  # of forecasts beside prices; None is log-percent


@dataclass(frozen=True)
class Wanted:
    """One forecast. `source` and `shortfall` are each a COLUMN, a FILE or FILE:COLUMN."""

    flag: str  # --quantile or --var
    source: str
    tau: float
    shortfall: str | None = None


def pair_flags(
    forecasts: Sequence[tuple[str, str]], levels: Sequence[float], shortfalls: Sequence[str]
) -> list[Wanted]:
    """Give each (flag, source) the level and the shortfall that were typed at the same rank."""
    n = len(forecasts)
    if not n:
        raise InputError("name the column of forecasts with one of --quantile and --var")
    if n > limits.METHODS:
        raise InputError(f"give at most {limits.METHODS} forecasts, not {n}")
    if len(levels) not in (1, n):
        raise InputError(
            f"there are {len(levels)} levels for {n} forecast(s); give --tau once, or once for "
            "each --quantile and --var"
        )
    if len(shortfalls) not in (0, n):
        raise InputError(
            f"there are {len(shortfalls)} shortfall(s) for {n} forecast(s); give --shortfall once "
            "for each --quantile and --var, and --shortfall none for one that has none"
        )
    taus = levels if len(levels) == n else [levels[0]] * n
    given = [None if source.strip().lower() in ("", "none") else source for source in shortfalls]
    wanted = [
        Wanted(*forecast, tau, shortfall)
        for forecast, tau, shortfall in zip(forecasts, taus, given or [None] * n, strict=True)
    ]
    for one in wanted:
        if wanted.count(one) > 1:
            raise InputError(f"{one.flag} {one.source} is given twice at τ = {one.tau:g}")
    return wanted
