"""The cores, threads and standard streams of this process."""

import codecs
import os
import signal
import sys
import threading
import unicodedata
import warnings
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any


def ensure_standard_streams() -> None:
    """Give a process that has no output or no error stream, as under `pythonw`, the null device.

    joblib's workers cannot start without them, and `print` would put messages among the results.
    """
    if sys.stderr is None:
        os.environ.setdefault("PYTHONFAULTHANDLER", "")  # a new worker has no stream for it either
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115


def usable_cores() -> int:
    """How many cores are ours. Not every cluster confines a job to those that it was given."""
    import joblib  # slow to import

    given, cores = os.environ.get("SLURM_CPUS_PER_TASK", ""), joblib.cpu_count()
    return min(int(given), cores) if given.isdecimal() and int(given) else cores


def has_other_threads() -> bool:
    """Whether a fork would copy the locks of another thread, Python's or a library's. Linux only.

    OpenBLAS's threads do not count, because it stops them before every fork. Nothing marks them as
    its own, so a trial fork is made, and those that remain are counted.
    """
    if threading.active_count() > 1:
        return True
    with suppress(OSError):
        if _thread_count() > 1:
            _fork_in_vain()
        return _thread_count() > 1
    return True


def _thread_count() -> int:
    return len(list(Path("/proc/self/task").iterdir()))


def _fork_in_vain() -> None:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of those threads
        child = os.fork()
    if not child:
        os._exit(0)
    os.kill(child, signal.SIGKILL)  # it may be waiting for one of their locks
    os.waitpid(child, 0)


def single_threaded() -> AbstractContextManager[object]:
    """A context in which BLAS sums in one order, so that no result depends on the core count."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController  # which --help does not need

    return ThreadpoolController()


# Text for a console or pipe whose encoding lacks some characters, as cp1252 lacks τ.
SPELL_OUT = "caviar-mc-spell-out"  # an error handler for any encoding
_SIGNS = {
    **{"−": "-", "–": "-", "×": "x", "·": "*", "±": "+/-", "√": "sqrt", "²": "^2", "′": "'"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "→": "->", "…": "...", "∞": "inf"},
}


def showable(text: str) -> str:
    """`text` as standard output can show it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spelled(character: str) -> str:
    match unicodedata.name(character, "").lower().replace("lamda", "lambda").split():
        case ["greek", "small", "letter", name]:
            return name
        case ["greek", "capital", "letter", name]:
            return name.capitalize()
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _spell_out)
