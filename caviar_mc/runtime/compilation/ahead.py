"""Compiling on several cores, and saying how far it is.

numba compiles one function at a time. So a process that lacks a function starts others, which
compile whatever it `expect`s to need into the cache. A lock for each function keeps them from
doing the same work. While another holds the function that a process needs, it compiles one of the
rest.
"""

import atexit
import gc
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

from caviar_mc.runtime.compilation.cache import Cache
from caviar_mc.runtime.threads import usable_cores

_COMPILING = "Compiling the numerical kernels; each is compiled once, when it is first needed."
_SECONDS_OF_PATIENCE = 120  # with another process's lock; it may be suspended
_SECONDS_BETWEEN_LOOKS = 0.03
_MOST_PROCESSES = 3  # beside this one. With more, the longest function sets the time.
_FUNCTIONS_PER_PROCESS = 3  # fewer do not repay a second of imports
_STEPS_IN_A_LOG = 4


class Unit(Protocol):
    """A function that has a file of its own in the cache."""

    py_func: Callable[..., Any]

    @property
    def name(self) -> str: ...
    def parts(self) -> Sequence["Unit"]: ...
    def load(self) -> bool: ...
    def compile(self) -> None: ...


@dataclass
class _Plan:
    expected: Callable[[], Iterable[Unit]] = tuple
    cores: int | None = None  # None for all that are ours
    missed: dict[Unit, bool] = field(default_factory=dict)  # each with whether it is there now
    processes: list["subprocess.Popen[bytes]"] = field(default_factory=list)


_plan = _Plan()


def expect(kernels: Callable[[], Iterable[Unit]], cores: int | None) -> None:
    """Replace what is expected. `kernels` is called only once a function is found lacking."""
    _plan.expected, _plan.cores = kernels, cores


def supply(needed: Sequence[Unit]) -> None:
    """Return once each of the functions `needed` has been compiled, here or elsewhere."""
    cache = Cache.current()
    expected = [part for kernel in _plan.expected() for part in kernel.parts()]
    lacking = [unit for unit in expected if unit not in _plan.missed and not cache.read(unit.name)]
    _plan.missed |= dict.fromkeys([*lacking, *needed], False)
    _clear_line()
    cache.say_once(_COMPILING)
    _start_processes(_outstanding())
    patience = time.monotonic() + _SECONDS_OF_PATIENCE
    try:
        while waiting := [unit for unit in needed if not unit.load()]:
            others = _outstanding()
            _show_progress()
            if any(map(_compile_if_free, [*waiting, *others])):
                patience = time.monotonic() + _SECONDS_OF_PATIENCE
            elif time.monotonic() > patience:
                waiting[0].compile()
            else:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
    finally:
        _clear_line()
        cache.note_delay()


def missed() -> list[str]:
    """The package's functions that this process has found lacking, for another to `take_over`."""
    return _references(_plan.missed)


def take_over(references: Iterable[str]) -> None:
    for module, name in (reference.split(":") for reference in references):
        _plan.missed.setdefault(getattr(import_module(module), name), False)


def _references(units: Iterable[Unit]) -> list[str]:
    references = (f"{unit.py_func.__module__}:{unit.py_func.__name__}" for unit in units)
    return [reference for reference in references if reference.startswith("caviar_mc.")]


def _outstanding() -> list[Unit]:
    for unit, is_there in _plan.missed.items():
        _plan.missed[unit] = is_there or bool(Cache.current().read(unit.name))
    return [unit for unit, is_there in _plan.missed.items() if not is_there]


def _compile_if_free(unit: Unit) -> bool:
    with Cache.current().claim(unit.name) as is_ours:
        if is_ours:
            if not unit.load():
                unit.compile()
            _plan.missed[unit] = True
        return is_ours


def _show_progress() -> None:
    """On a terminal, a line that is overwritten. In a log, a line for each quarter."""
    done, total = sum(_plan.missed.values()), len(_plan.missed)
    if _is_terminal():
        print(f"\r  {done} of {total} are ready".ljust(30), end="", file=sys.stderr, flush=True)
    elif total - done >= _FUNCTIONS_PER_PROCESS and (steps := _STEPS_IN_A_LOG * done // total):
        Cache.current().say_once(f"  {steps / _STEPS_IN_A_LOG:.0%} are ready")


def _clear_line() -> None:
    if _is_terminal():
        width = 0
        with suppress(OSError, ValueError):
            width = os.get_terminal_size(sys.stderr.fileno()).columns
        print(f"\r{' ' * (max(width, 31) - 1)}\r", end="", file=sys.stderr, flush=True)


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _start_processes(units: Sequence[Unit]) -> None:
    """Start as many as there are free cores and work for. A pool's worker has no core to spare."""
    _plan.processes = [process for process in _plan.processes if not _has_ended(process)]
    names = _references(units)
    worthwhile = min(len(names) // _FUNCTIONS_PER_PROCESS, _MOST_PROCESSES)
    if not worthwhile or multiprocessing.parent_process() or getattr(sys, "frozen", False):
        return
    program = f"from {__name__} import serve; serve()"
    # They must import what this process does, and nothing from the current folder.
    path = os.pathsep.join(map(str, filter(None, sys.path)))
    root = str(Path(__file__).parents[2])
    environment = {"PYTHONPATH": f"{path}{os.pathsep}{root}", "OPENBLAS_NUM_THREADS": "1"}
    for _ in range(min(worthwhile, (_plan.cores or usable_cores()) - 1) - len(_plan.processes)):
        with suppress(OSError, TypeError):  # this process can do it all
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", program, Cache.current().folder, *names],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            _plan.processes.append(process)


def _has_ended(process: "subprocess.Popen[bytes]") -> bool:
    if process.poll() is not None:
        process.communicate()  # closes its pipe
    return process.returncode is not None


@atexit.register
def _stop_processes() -> None:
    for process in _plan.processes:
        process.kill()
        process.communicate()


def serve() -> None:
    """The program of the other processes. Its arguments are the cache's folder and functions."""

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    gc.disable()
    if os.name == "posix":  # on Windows a blocked read of a pipe can stall imports
        threading.Thread(target=end_with_parent, daemon=True).start()
    folder, *names = sys.argv[1:]
    Cache(Path(folder), family="").adopt()
    take_over(names)
    for unit in _outstanding():
        _compile_if_free(unit)
    os._exit(0)
