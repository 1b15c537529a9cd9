"""Where tasks run: on this machine's cores, or on a Dask cluster. Results come in any order."""

import multiprocessing.resource_tracker
import os
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any

import joblib
from joblib.externals.loky.backend import resource_tracker as loky_tracker

from caviar_mc.errors import CaviarError, InputError
from caviar_mc.experiments.forking import ForkBackend, can_fork
from caviar_mc.experiments.replication import Done, Task, perform
from caviar_mc.experiments.worker import serve

if TYPE_CHECKING:
    from distributed import Client


def run_locally(tasks: Iterator[Task], jobs: int) -> Generator[Done, None, None]:
    if jobs == 1:
        yield from map(perform, tasks)
        return
    with _backend():
        parallel = joblib.Parallel(
            jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
    try:
        # joblib warns of the tasks that an interruption cancels.
        with warnings.catch_warnings(), ExitStack() as stack:
            warnings.filterwarnings("ignore", module="joblib")
            with _interrupts_held():
                results = parallel(joblib.delayed(perform)(task) for task in tasks)
                stack.enter_context(closing(results))
            yield from results
    except BrokenExecutor:
        raise CaviarError("a worker died, perhaps for lack of memory; try fewer --jobs") from None


def _backend() -> Any:
    if can_fork():
        return joblib.parallel_config(ForkBackend())
    if os.name == "posix":
        # Starting these helper processes later would lift the block of `_interrupts_held`.
        multiprocessing.resource_tracker.ensure_running()
        loky_tracker.ensure_running()
    return joblib.parallel_config(
        "loky", inner_max_num_threads=1, initializer=serve, initargs=(os.getpid(),)
    )


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Keep Ctrl-C and SIGTERM from breaking into the start of workers, and act on them after it."""
    stops = (signal.SIGINT, signal.SIGTERM)
    with ExitStack() as later, ExitStack() as undo:

        def postpone(number: int, frame: object) -> None:
            later.callback(signal.raise_signal, number)

        for stop in stops if threading.current_thread() is threading.main_thread() else ():
            undo.callback(signal.signal, stop, signal.signal(stop, postpone) or signal.SIG_DFL)
        if os.name == "posix":  # the workers inherit this block
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, stops)
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def connect(address: str) -> "Client":
    """A client of the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install caviar-mc with its extra 'cluster'"
        ) from None
    try:
        return Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address}: {error}") from None


def run_on_dask(
    tasks: Iterator[Task], client: "Client", tell: Callable[[str], None]
) -> Generator[Done, None, None]:
    """Tasks and results travel through the scheduler, so workers need no shared disk."""
    from distributed import Future, KilledWorker, wait

    running: set[Future[Done]] = set()
    try:
        if not client.nthreads():
            tell("Waiting for workers to join the scheduler.")
        while True:
            room = max(3 * sum(client.nthreads().values()), 2) - len(running)
            running |= {
                client.submit(perform, task, pure=False) for task in islice(tasks, max(room, 0))
            }
            if not running:
                return
            finished, running = wait(running, return_when="FIRST_COMPLETED")
            yield from client.gather(list(finished))
    except (KilledWorker, CancelledError, OSError) as error:
        raise CaviarError(f"the cluster failed: {error}") from None
