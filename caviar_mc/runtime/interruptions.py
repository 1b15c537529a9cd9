"""Ctrl-C and SIGTERM, so that none is lost.

Python raises their exception wherever the program happens to be. A destructor or a bare `except`
then swallows it, and compiled code turns it into a SystemError. So the signal is also remembered,
and raised again until the program has stopped.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from caviar_mc.errors import Interrupted

EXIT_STATUS = 130
_SECONDS_BETWEEN_REMINDERS = 0.25
# Saving and ending the workers take a moment. After so long, the exception has broken into a
# library between its taking a lock and releasing it.
_SECONDS_TO_STOP = 20


@dataclass
class _Handler:
    """Raises `kind` at a signal, and again whenever that exception has got lost."""

    kind: type[BaseException]
    is_received: bool = False
    is_reminder: bool = False  # whether the next signal is our own
    is_over: bool = False

    def __call__(self, number: int, frame: object) -> None:
        is_reminder, self.is_reminder = self.is_reminder, False
        if is_reminder and (self.is_over or interruption_behind(sys.exception())):
            return
        if not self.is_received:
            self.is_received = True
            _thread.start_new_thread(self._remind, (number,))  # `threading` would take locks
            if self.kind is Interrupted:
                threading.excepthook = lambda _: None  # joblib's can trip over a cancelled task
                sys.unraisablehook = lambda _: None  # a destructor would print what it swallows
        raise self.kind

    def _remind(self, number: int) -> None:
        ends_program, began = self.kind is Interrupted, time.monotonic()
        while ends_program or not self.is_over:
            time.sleep(_SECONDS_BETWEEN_REMINDERS)
            if ends_program and time.monotonic() > began + _SECONDS_TO_STOP:
                os._exit(EXIT_STATUS)
            if not self.is_over:
                self.is_reminder = True
                _thread.interrupt_main(signal.Signals(number))


_handler: _Handler | None = None


@contextmanager
def interruptible(*, as_program: bool = False) -> Iterator[None]:
    """If a signal comes inside, this ends in its exception, whatever became of the first one.

    A program takes Ctrl-C and SIGTERM, with which a cluster's scheduler ends a job, and raises
    `Interrupted`. A function takes only Ctrl-C, and only if its caller has left that to Python.
    """
    global _handler
    is_ours = as_program or signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if _handler or not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = _handler = _Handler(Interrupted if as_program else KeyboardInterrupt)
    try:
        for number in (signal.SIGINT, signal.SIGTERM) if as_program else (signal.SIGINT,):
            signal.signal(number, handler)
        yield
        stop_if_interrupted()
    except (Exception, SystemExit):
        stop_if_interrupted()
        raise
    finally:
        handler.is_over, _handler = True, None
        if not as_program:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def stop_if_interrupted() -> None:
    """Call before keeping a result, which may be that of code that swallowed an interruption."""
    if _handler and _handler.is_received:
        raise _handler.kind from None


def interruption_behind(error: BaseException | None) -> BaseException | None:
    """The interruption that `error` is, or in whose course it was raised."""
    seen = set()
    while error and id(error) not in seen:
        if isinstance(error, KeyboardInterrupt | Interrupted):
            return error
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return None
