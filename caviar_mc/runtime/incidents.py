"""What a user's code raises or warns of, told by the file and the line."""

import builtins
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Self

from caviar_mc.errors import PluginError
from caviar_mc.runtime.interruptions import interruption_behind, stop_if_interrupted
from caviar_mc.runtime.live_code import NotSent
from caviar_mc.runtime.source_code import is_installed

_LONGEST_MESSAGE = 2000  # characters that are stored for each replication that fails
_OF_THE_MACHINE = MemoryError, OSError, ImportError


class Recording:
    """What befell users' functions inside it, even where the caller went on, as a bootstrap does.

    Their warnings are then not shown. It is a class because every replication enters it.
    """

    def __init__(self) -> None:
        self.warnings: dict[str, None] = {}  # each once, in order
        self.machine_failure: PluginError | None = None

    def __enter__(self) -> Self:
        self._token = _INCIDENTS.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _INCIDENTS.reset(self._token)


_INCIDENTS: ContextVar[Recording | None] = ContextVar("incidents", default=None)


@contextmanager
def explained(where: str) -> Iterator[None]:
    """Whatever the code raises becomes a PluginError, unless an interruption is behind it.

    `where` is the place to name if no line of the traceback is the user's.
    """
    try:
        yield
    except (Exception, SystemExit) as error:
        if interruption := interruption_behind(error):
            raise interruption from None
        stop_if_interrupted()
        if isinstance(error, PluginError | NotSent):
            raise
        failure = _failure(error, where)
        if isinstance(error, _OF_THE_MACHINE) and (incidents := _INCIDENTS.get()):
            incidents.machine_failure = PluginError(str(failure), failure.trace)
        raise failure from error
    stop_if_interrupted()


def is_machine_failure(cause: str) -> bool:
    """Whether a failure, by its stored cause, is a lack of memory, of a file or of a library."""
    kind = getattr(builtins, cause.partition(" in ")[0], None)
    return isinstance(kind, type) and issubclass(kind, _OF_THE_MACHINE)


@contextmanager
def warnings_recorded(where: str) -> Iterator[None]:
    """Within a `Recording`. Those that the user has filtered out stay out."""
    if (incidents := _INCIDENTS.get()) is None:
        yield
        return
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield
        finally:
            for one in caught:
                is_own = _is_own(one.filename)
                place = f"{Path(one.filename).name}, line {one.lineno}" if is_own else where
                incidents.warnings[_cause(one.category, place, one.message)] = None


def _failure(error: BaseException, fallback: str) -> PluginError:
    """The error as a PluginError, at the last line that is the user's own."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [i for i, frame in enumerate(frames) if _is_own(frame.filename)]
    where = (
        f"{Path(frames[own[-1]].filename).name}, line {frames[own[-1]].lineno}" if own else fallback
    )
    report = traceback.TracebackException.from_exception(error)
    del report.stack[: own[0] if own else len(frames)]
    kind = type(error)
    if isinstance(error, _OF_THE_MACHINE):  # under a name that `is_machine_failure` knows
        kind = next(base for base in kind.__mro__ if is_machine_failure(base.__name__))
    return PluginError(_cause(kind, where, error), "".join(report.format()))


def _cause(kind: type, where: str, message: object) -> str:
    """`ValueError in mine.py, line 12: message`."""
    text = " ".join(str(message).split())[:_LONGEST_MESSAGE]
    return f"{kind.__name__} in {where}" + (f": {text}" if text else "")


def _is_own(file: str) -> bool:
    """Compiled libraries, and Python's frozen modules, name their sources by no real path."""
    return not (is_installed(file) or file.endswith((".pyx", ".pxd")) or file.startswith("<frozen"))
