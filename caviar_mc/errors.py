"""The package's exceptions."""

import difflib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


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


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: its nearest match, or else all the choices."""
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f"did you mean '{by_lower_case[close[0]]}'?"
    return f"choose from {', '.join(names)}"
