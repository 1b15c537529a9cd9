"""Tasks on this machine's cores, and their progress bar. Results come in any order."""

import gc
import multiprocessing.resource_tracker
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from multiprocessing.process import BaseProcess
from numbers import Integral
from typing import Any, TypeVar, cast

import joblib
from tqdm import tqdm

from caviar_mc.errors import CaviarError, InputError, option
from caviar_mc.runtime.compilation import ahead
from caviar_mc.runtime.compilation.cache import Cache
from caviar_mc.runtime.console import ensure_standard_streams
from caviar_mc.runtime.interruptions import stop_if_interrupted
from caviar_mc.runtime.threads import single_threaded, usable_cores
from caviar_mc.runtime.watch import Watch, current_watch, step


def serve(parent: int, kernels: Cache, missed: list[str], module: str) -> None:
    """Leave Ctrl-C to the parent, end if it is killed, and load `module`.

    The worker shares its parent's `kernels`, and may help to compile those that were `missed`.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a forked worker has its parent's handler
    if os.name == "posix":  # elsewhere a process keeps its parent's id, and idle workers time out
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    # numba's many objects are never garbage. Searching them would slow the start, the exit, and
    # the collections that joblib makes between tasks.
    gc.disable()
    kernels.adopt()
    ahead.take_over(missed)
    import_module(module)
    gc.freeze()
    gc.enable()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


_SECONDS_BETWEEN_STATES, _SECONDS_BETWEEN_LOGGED_STATES = 0.3, 5
_SILENT_SECONDS = 2  # which nobody minds


class Bar(tqdm):  # type: ignore[type-arg]
    """A progress bar whose clock leaves out the workers' start, and any time that they compile."""

    monitor_interval = 0  # no thread of its own, beside which workers could not be forked
    _delays: int | None = None  # the cache's count at the last update

    def update(self, n: float | None = 1) -> bool | None:
        if not self.disable and (delays := Cache.current().delays()) != self._delays:
            self._delays = delays
            self.unpause()
        return super().update(n)


# tqdm's own lock is one of multiprocessing, and making it would fix the caller's start method.
Bar.set_lock(threading.RLock())


def progress(label: str | None, total: float, unit: str | None, *, when_slow: bool = False) -> Bar:
    """A bar on standard error, shown only if it has a `label` and there is such a stream.

    Without a `unit` it shows only the share that is done. One `when_slow` waits before it appears.
    """
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    return Bar(
        total=total,
        desc=label,
        unit=f" {unit}",
        bar_format=None if unit else "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]",
        disable=label is None or sys.stderr is None,
        mininterval=_SECONDS_BETWEEN_STATES if is_terminal else _SECONDS_BETWEEN_LOGGED_STATES,
        miniters=0,
        delay=_SILENT_SECONDS if when_slow else 0,
        smoothing=0.3 if unit else 0,
    )


Item = TypeVar("Item")
Items = TypeVar("Items", bound=Sequence[Any])
Result = TypeVar("Result")


def worker_count(jobs: int | None) -> int:
    """The number of workers that `jobs` asks for; None and −1 ask for every core that is ours."""
    if jobs is None or jobs == -1:
        return usable_cores()
    if not (isinstance(jobs, Integral) and jobs >= 1):
        raise InputError(f"{option('jobs')} must be a whole number of at least 1, not {jobs!r}")
    return int(jobs)


def run_locally(
    perform: Callable[[Item], Result], tasks: Iterable[Item], jobs: int
) -> Generator[Result, None, None]:
    """`perform` each of the `tasks` in one of `jobs` processes, or for one job in this process."""
    if jobs <= 1 or not _can_have_workers():
        yield from map(perform, tasks)
        return
    ensure_standard_streams()
    with _start_method_kept(), _backend(_module_of(perform)):
        parallel = joblib.Parallel(
            jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
    watch, workers = current_watch(), []
    perform = watch.over(perform) if watch else perform
    try:
        # joblib warns of the tasks that an interruption cancels.
        with warnings.catch_warnings(), ExitStack() as stack:
            warnings.filterwarnings("ignore", module="joblib")
            with _start_method_kept(), _interrupts_held():
                results = parallel(joblib.delayed(perform)(task) for task in tasks)
                stack.enter_context(closing(results))
                workers = multiprocessing.active_children()
            for result in results:
                stop_if_interrupted()
                yield result
    except BrokenExecutor:
        raise CaviarError(_cause_of_death(watch, workers)) from None


def _cause_of_death(watch: Watch | None, workers: list[BaseProcess]) -> str:
    """Once a worker has died, the others are killed, as the system kills one that lacks memory."""
    memory = f"perhaps for lack of memory; try fewer {option('jobs')}"
    if watch:
        kill = -getattr(signal, "SIGKILL", signal.SIGTERM)
        killed = {one.pid for one in workers if one.exitcode in (None, kill)}
        busy = [note for note in watch.notes() if note.function]
        for note in (note for note in busy if note.pid not in killed):
            return f"a worker died while running {watch.describe(note)}"
        if busy:
            return f"a worker died, {memory}. One was running {watch.describe(busy[0])}"
    return f"a worker died, {memory}"


def _can_have_workers() -> bool:
    """Not in a daemon, which may have no children, nor on a system without semaphores.

    Of the second, joblib has warned when it was imported.
    """
    if multiprocessing.current_process().daemon:
        return False
    with joblib.parallel_config("loky"):
        return joblib.effective_n_jobs(2) > 1


def _module_of(function: Callable[..., object]) -> str:
    return _module_of(function.func) if isinstance(function, partial) else function.__module__


def _backend(module: str) -> joblib.parallel_config:
    # Without semaphores, these cannot be imported.
    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    from caviar_mc.runtime.forking import ForkBackend, can_fork

    start = (os.getpid(), Cache.current(), ahead.missed(), module)
    if can_fork():
        return joblib.parallel_config(ForkBackend(serve, start))
    if os.name == "posix":
        # Starting these helper processes later would lift the block of `_interrupts_held`.
        multiprocessing.resource_tracker.ensure_running()
        loky_tracker.ensure_running()
    return joblib.parallel_config(
        "loky", inner_max_num_threads=1, initializer=serve, initargs=start
    )


@contextmanager
def _start_method_kept() -> Iterator[None]:
    """joblib's asking for the default start method would keep the caller from choosing one."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(chosen, force=True)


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


_SECONDS_PER_TASK = 0.1  # enough to repay sending it, and short enough for a lively progress bar


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    show_progress: bool = False

    def share(
        self,
        perform: Callable[[Items], Result],
        items: Items,
        label: str,
        unit: str,
        *,
        when_slow: bool = False,
    ) -> Iterator[tuple[Items, Result]]:
        """Parts of the `items` with their results, in any order.

        The first two are done here. One loads the kernels, which forked workers then inherit, and
        the other shows how long an item takes.
        """

        def part(first: int, size: int = 1) -> tuple[range, Items]:
            some = slice(first, first + size)
            return places[some], cast(Items, items[some])

        task, places = partial(_performed, perform, unit), range(len(items))
        for first in places[:2]:
            began, own = time.perf_counter(), part(first)
            yield own[1], task(own)[1]
        seconds = time.perf_counter() - began if places else 0.0
        size = max(int(_SECONDS_PER_TASK / max(seconds, 1e-6)), 1)
        tasks = [part(first, size) for first in places[2::size]]
        results = run_locally(task, tasks, min(self.jobs, len(tasks)))
        shown = label if self.show_progress and len(items) > 1 else None
        with progress(shown, len(items), unit, when_slow=when_slow) as bar, closing(results):
            bar.update(len(places[:2]))
            for place, result in results:
                yield part(place.start, size)[1], result
                bar.update(len(place))

    def each(self, items: Sequence[Item], label: str, unit: str) -> Iterator[Item]:
        """The items for this process, with a bar if they turn out to be slow."""
        with progress(
            label if self.show_progress else None, len(items), unit, when_slow=True
        ) as bar:
            for item in items:
                yield item
                bar.update()


ALONE = Workers()  # this process, in silence


def _performed(
    perform: Callable[[Items], Result], unit: str, part: tuple[range, Items]
) -> tuple[range, Result]:
    place, items = part
    with single_threaded(), step(lambda: (f"{unit} {place.start + 1} to {place.stop}", "")):
        return place, perform(items)
