"""The cores and threads of this process."""

import os
import signal
import threading
import warnings
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any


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
