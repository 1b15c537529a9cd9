"""The package's exceptions."""

import difflib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class CaviarError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(CaviarError, ValueError):
    """A config, equation, series or argument is wrong. The command line exits with 2."""

    def __init__(self, cause: str, key: tuple[str | int, ...] = ()) -> None:
        self.cause, self.key = cause, key
        path = ".".join(part for part in key if isinstance(part, str))
        super().__init__(f"{path}: {cause}" if path else cause)


class NumericalError(CaviarError, ArithmeticError):
    """A sample gave no result. The message is a short, fixed cause that a table can count."""


class PluginError(NumericalError):
    """A user's function failed. `trace` is its traceback."""

    day: int | None = None  # of a forecaster's failure: the first that it was to forecast, from 0

    def __init__(self, cause: str, trace: str = "") -> None:
        super().__init__(cause)
        self.trace = trace


class PluginMisuse(PluginError, InputError):
    """A user's function does not keep to its interface. A run's trial refuses it."""


class StatisticAlone(PluginMisuse):
    """A user's test gives no p-value, and was not bootstrapped."""


class NotForecast(PluginMisuse):
    """A user's function asks a forecaster for what it does not forecast."""


class Interrupted(BaseException):
    """The command line's KeyboardInterrupt, which typer's versions give different exit statuses."""


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Say of any InputError raised inside that it concerns the setting `key`."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, key + error.key) from None


@contextmanager
def exiting() -> Iterator[None]:
    """End a program with one message: status 2 for bad input, and 1 for other foreseen errors."""
    try:
        yield
    except (CaviarError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError as error:
        print(f"Error: there is too little memory. {error}".strip(), file=sys.stderr)
        sys.exit(1)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: its nearest match, or else all the choices."""
    names = list(choices)
    if not names:
        return "none is defined"
    by_lower_case = {name.lower(): name for name in names}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f"did you mean '{by_lower_case[close[0]]}'?"
    return f"choose from {', '.join(names)}"


@contextmanager
def on_command_line() -> Iterator[None]:
    """Let the messages made inside name flags, where they would name Python's arguments."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def by_caller(command_line: str, python: str) -> str:
    """The one of two wordings that suits the caller."""
    return command_line if _ON_COMMAND_LINE.get() else python


def option(name: str, value: object = None) -> str:
    """A setting as the caller writes it: `--lag-range 0,0.95`, or `lag_range=(0, 0.95)`."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return by_caller(flag, name)
    typed = ",".join(map(str, value)) if isinstance(value, tuple) else value
    return by_caller(f"{flag} {typed}", f"{name}={value!r}")
