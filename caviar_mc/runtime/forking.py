"""A joblib backend whose workers are copies of this process, with all that it has loaded.

joblib's own workers spend a second each on imports, which is much of a short run.
"""

import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from joblib import ParallelBackendBase
from joblib.externals.loky import ProcessPoolExecutor

from caviar_mc.runtime.threads import has_other_threads


def can_fork() -> bool:
    """Only on Linux, and not beside other threads, as in a notebook: a copy keeps their locks.

    Nor in a worker of the caller's own pool, where joblib refuses to fork.
    """
    is_top = multiprocessing.parent_process() is None
    return sys.platform == "linux" and is_top and not has_other_threads()


class ForkBackend(ParallelBackendBase):  # type: ignore[misc]
    supports_retrieve_callback = True

    def __init__(self, initializer: Callable[..., None], initargs: tuple[object, ...]) -> None:
        super().__init__()
        self._start = {"initializer": initializer, "initargs": initargs}

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def configure(self, n_jobs: int = 1, parallel: Any = None, **unused: Any) -> int:
        context = multiprocessing.get_context("fork")
        self._pool = ProcessPoolExecutor(n_jobs, context=context, **self._start)
        return n_jobs

    def submit(self, func: Callable[[], Any], callback: Any = None) -> Future[Any]:
        future = self._pool.submit(func)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Future[Any]) -> Any:
        return future.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        self._pool.shutdown(kill_workers=True)

    def terminate(self) -> None:
        self._pool.shutdown()
