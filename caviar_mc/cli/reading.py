"""The argument FILE and the flags that say how to read it, for every command that takes one."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Argument

from caviar_mc.cli.options import Group
from caviar_mc.data.request import DateOrder, DecimalMark, Reading, Repeated, file_and_column
from caviar_mc.errors import InputError

Command = Callable[..., None]

_SERIES = Group("Which series to read")
_FORM = Group("How the file is written (inferred where it can be)")


def _flag(name: str, kind: Any, option: Any, default: Any = None) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _text(group: Group, name: str, metavar: str, text: str) -> inspect.Parameter:
    return _flag(name, str | None, group.option(metavar, text))


def _repeatable(group: Group, name: str, metavar: str, text: str) -> inspect.Parameter:
    option = group.option(metavar, f"{text}; may be repeated.", f"--{name}")
    return _flag(name, list[str] | None, option)


def _switch(name: str, text: str) -> inspect.Parameter:
    return _flag(name, bool, _SERIES.option(None, text, f"--{name}"), default=False)


def _choice(name: str, literal: Any, text: str) -> inspect.Parameter:
    choices = get_args(literal)
    return _flag(name, StrEnum(name, choices) | None, _FORM.option("|".join(choices), text))  # type: ignore[operator]


_FILE = _flag(
    "file",
    Path,
    Argument(metavar="FILE", help="Text, a workbook, Parquet or Stata; - for standard input."),
    default=inspect.Parameter.empty,
)
_OPTIONAL_FILE = _flag(
    "file",
    Path | None,
    Argument(
        metavar="FILE",
        help="Text, a workbook, Parquet or Stata; - for standard input. By default, that of the "
        "first --series.",
    ),
)
_FLAGS = (
    _text(_SERIES, "column", "NAME|N", "The column to read; numbers start at 1."),
    _switch("prices", "It holds prices: use 100 x log differences."),
    _switch("returns", "It holds returns: use them as they are."),
    _text(_SERIES, "start", "DATE", "The first row to read, as YYYY-MM-DD."),
    _text(_SERIES, "end", "DATE", "The last row to read."),
    _repeatable(_SERIES, "where", "COLUMN=VALUE", "Only the rows with this value"),
    _text(_SERIES, "sheet", "NAME|N", "The sheet of a workbook."),
    _repeatable(
        _SERIES, "x", "NAME=SOURCE", "An exogenous series, from a COLUMN, a FILE or FILE:COLUMN"
    ),
    _repeatable(
        _SERIES, "series", "NAME=SOURCE", "A series of mvcaviar, from a COLUMN, FILE or FILE:COLUMN"
    ),
    _text(_FORM, "date_column", "NAME|N|none", "The column of dates, or a counter of time."),
    _choice("date_order", DateOrder, "How to read 01/02/2024."),
    _choice("repeated_dates", Repeated, "Which rows of one date to use."),
    _choice("decimal", DecimalMark, "The decimal mark."),
    _repeatable(_FORM, "missing", "CODE", "A code for no value, as in -99"),
    _text(_FORM, "encoding", "NAME", "The file's encoding, as in cp1250."),
)


def with_reading(*, exogenous: bool = True, several: bool = False) -> Callable[[Command], Command]:
    """Give a command FILE and the reading flags, which reach it as its parameter `reading`.

    `exogenous=False` leaves out --x, and `several=True` adds --series.
    """
    is_taken = {"x": exogenous, "series": several}
    added = [_OPTIONAL_FILE if several else _FILE]
    added += [flag for flag in _FLAGS if is_taken.get(flag.name, True)]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**given: Any) -> None:
            flags = {flag.name: given.pop(flag.name) for flag in added}
            reading = _as_reading(**flags)
            named = {"--x": reading.exogenous_sources(), "--series": reading.series_sources()}
            sources = [(f"{flag} {n}", s) for flag, some in named.items() for n, s in some.items()]
            outputs = {flag: path for flag, path in given.items() if isinstance(path, Path)}
            protect_sources(sources, outputs)
            command(reading=reading, **given)

        own = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for parameter in inspect.signature(command).parameters.values()
            if parameter.name != "reading"
        ]
        with_flags.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {flag.name: flag.annotation for flag in own + added}
        return with_flags

    return decorate


def _as_reading(
    *, prices: bool, returns: bool, repeated_dates: Repeated | None, **flags: Any
) -> Reading:
    if prices and returns:
        raise InputError("give --prices or --returns, not both")
    for name in ("where", "missing", "x", "series"):
        flags[name] = tuple(flags.get(name) or ())
    if prices or returns:
        flags["kind"] = "prices" if prices else "returns"
    if flags["series"] and flags["column"]:
        raise InputError("--column is for one series; with --series, write NAME=COLUMN")
    if flags["series"] and flags["x"]:
        raise InputError("several series take no --x; give that series with --series too")
    flags["file"] = flags["file"] or _first_file(flags["series"])
    return Reading(repeated=repeated_dates, **flags)


def _first_file(series: tuple[str, ...]) -> Path:
    if not series:
        raise InputError("Missing argument 'FILE': give a file of prices or returns")
    source = next(iter(Reading(Path(), series=series).series_sources().values()))
    if (file := file_and_column(source)[0]) is None:
        raise InputError(f"--series: there is no file {source!r}; if it is a column, give its FILE")
    return file


def protect_sources(sources: Iterable[tuple[str, str]], outputs: Mapping[str, Path | None]) -> None:
    """Refuse to write over the file of a FILE:COLUMN. Each source comes with its flag."""
    for reader, source in sources:
        file, _ = file_and_column(source)
        for flag, path in outputs.items():
            if file and path and path.exists() and path.samefile(file):
                raise InputError(f"--{flag}: {path} is the input of {reader}; name another file")
