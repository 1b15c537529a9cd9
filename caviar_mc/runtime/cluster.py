"""Tasks on a Dask cluster. Results come in any order."""

import logging
import pickle
import platform
import sys
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from caviar_mc.errors import CaviarError, InputError, option

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_BETWEEN_LOOKS = 1


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """A client of the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"{option('scheduler')} needs Dask: install caviar-mc with its extra 'cluster'"
        ) from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{option('scheduler')}: no Dask scheduler answers at {address}: {error}"
        ) from None
    try:
        yield client
    finally:
        # A client that has lost its scheduler logs a long traceback as it closes.
        log = logging.getLogger("distributed.client")
        disabled, log.disabled = log.disabled, True
        try:
            client.close()
        finally:
            log.disabled = disabled


def run_on_dask(
    perform: Callable[[Item], Result],
    tasks: Iterator[Item],
    client: "Client",
    tell: Callable[[str], None],
) -> Generator[Result, None, None]:
    """Tasks and results travel through the scheduler, so workers need no shared disk."""
    from distributed import Future, KilledWorker, wait

    opener = _opener()
    running: set[Future[bytes]] = set()
    threads = None
    try:
        while True:
            before, threads = threads, _threads(client)
            if not threads and before is None:
                tell("Waiting for workers to join the scheduler.")
            elif not threads and before:
                tell("All workers have gone; waiting for others. Ctrl-C keeps the finished work.")
            room = max(3 * threads, 2) - len(running)
            for task in islice(tasks, max(room, 0)):
                running.add(client.submit(opener, pickle.dumps((perform, task)), pure=False))
            if not running:
                return
            try:
                finished, running = wait(running, _SECONDS_BETWEEN_LOOKS, "FIRST_COMPLETED")
            except TimeoutError:
                continue
            yield from map(pickle.loads, client.gather(list(finished)))
    except ImportError as error:
        raise CaviarError(f"{error}; install the same caviar-mc for every worker") from None
    except CancelledError:
        raise CaviarError("the cluster failed: the scheduler is gone or lost the work") from None
    except (KilledWorker, OSError) as error:
        raise CaviarError(f"the cluster failed: {error}") from None


def _threads(client: "Client") -> int:
    if client.status != "running" or client.scheduler is None:
        raise OSError("the scheduler has gone")
    return sum(client.nthreads().values())


def _opener() -> Callable[[bytes], bytes]:
    """A function that Dask sends whole, because it is local, and that imports nothing of ours.

    Dask sees only that and bytes. So the scheduler needs no caviar-mc, and a worker that lacks it
    says so, where it would shut down on a task that it cannot read.
    """

    def caviar_mc_task(parcel: bytes) -> bytes:
        try:
            perform, task = pickle.loads(parcel)
        except Exception as error:
            worker = f"the worker on {platform.node()} ({sys.executable})"
            raise ImportError(f"{worker} cannot load its task: {error}") from None
        return pickle.dumps(perform(task))

    return caviar_mc_task
