"""Tasks on a Dask cluster. Results come in any order."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from itertools import islice
from typing import TYPE_CHECKING

from caviar_mc.errors import CaviarError, InputError
from caviar_mc.replication.task import Done, Task, perform

if TYPE_CHECKING:
    from distributed import Client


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
