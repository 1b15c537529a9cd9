"""Saying which function of a user's hangs or dies, and where.

Each process notes what it is doing in a small file of its own, mapped into memory. A watcher reads
those notes. It is a process apart, because nothing else runs in one whose compiled code hangs or
has crashed. It runs this file as a script, which therefore imports only Python's own library.
"""

import mmap
import os
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# A step is slow once it has taken so many seconds, and so many times as long as any other. The
# first has no others, and may have to compile.
SLOW_SECONDS, _SLOW_FACTOR, _SLOW_FIRST_SECONDS = 15.0, 10, 120
_SECONDS_BETWEEN_LOOKS = 0.25
_LOOKS_AFTER_THE_END = 4  # by which time a worker that is not stuck has ended of itself

_STEP = struct.Struct("dd400s400s")  # the first four fields of a Note
_FUNCTION = struct.Struct("400s")


class Note(NamedTuple):
    """What one process is doing."""

    began: float  # the time at which its step began; 0 between steps
    longest: float  # the seconds of its longest step so far
    step: str  # such as "replication 7 at T = 500"
    flags: str  # with which the watch's command repeats that step, if it can
    function: str  # the user's that is running, if one is
    pid: int

    @classmethod
    def read(cls, path: Path) -> Self:
        content = path.read_bytes()
        began, longest, *texts = _STEP.unpack_from(content)
        texts += _FUNCTION.unpack_from(content, _STEP.size)
        step, flags, function = (text.rstrip(b"\0").decode(errors="replace") for text in texts)
        return cls(began, longest, step, flags, function, int(path.name))


@dataclass(frozen=True)
class Watch:
    """`command` is the one that repeats a step, if there is one."""

    folder: Path
    command: str

    def notes(self) -> list[Note]:
        found = []
        for path in sorted(self.folder.glob("*")):
            with suppress(OSError, struct.error):  # it is just being made, or removed
                found.append(Note.read(path))
        return found

    def describe(self, note: Note) -> str:
        """Such as `mine (mine.py, line 7), in replication 7. To repeat it: caviar-mc replay …`."""
        if not note.began:
            return note.function
        repeat = (
            f". To repeat it: {self.command} {note.flags}" if self.command and note.flags else ""
        )
        return f"{note.function}, in {note.step}{repeat}"

    def over(self, perform: Callable[[Item], Result]) -> Callable[[Item], Result]:
        """`perform` for a worker, which may remain from a run in another working directory."""
        return partial(_watched, self, Path.cwd(), perform)


class _Notepad:
    """Where this process writes its note."""

    def __init__(self, watch: Watch) -> None:
        self.watch, self.longest, self.function = watch, 0.0, ""
        with (watch.folder / str(os.getpid())).open("w+b", buffering=0) as file:
            file.write(bytes(_STEP.size + _FUNCTION.size))
            self.memory = mmap.mmap(file.fileno(), 0)

    def note_step(self, began: float, step: str = "", flags: str = "") -> None:
        _STEP.pack_into(self.memory, 0, began, self.longest, _encoded(step), _encoded(flags))

    def note_function(self, function: str) -> None:
        self.function = function
        _FUNCTION.pack_into(self.memory, _STEP.size, _encoded(function))


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


class _Here(threading.local):
    notepad: _Notepad | None = None
    watcher: "subprocess.Popen[bytes] | None" = None


_here = _Here()


def current_watch() -> Watch | None:
    return _here.notepad.watch if _here.notepad else None


@contextmanager
def watching(command: str = "") -> Iterator[None]:
    """Watch this process and its local workers. The watcher writes to standard error."""
    with tempfile.TemporaryDirectory(prefix="caviar-mc-", ignore_cleanup_errors=True) as folder:
        arguments = folder, command, str(os.getpid()), str(SLOW_SECONDS)
        # The watcher sees its input close when this process ends, however that happens.
        with subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        ) as watcher:
            before = _here.notepad, _here.watcher
            try:
                _here.notepad, _here.watcher = _Notepad(Watch(Path(folder), command)), watcher
                yield
            finally:
                watcher.kill()
                _here.notepad, _here.watcher = before


def step(describe: Callable[[], tuple[str, str]]) -> AbstractContextManager[None]:
    """One of many like pieces of work. `describe` gives the `step` and `flags` of its Note."""
    return _UNWATCHED if _here.notepad is None else _noting(_here.notepad, *describe())


_UNWATCHED = nullcontext()


@contextmanager
def _noting(notepad: _Notepad, step: str, flags: str) -> Iterator[None]:
    notepad.note_step(began := time.time(), step, flags)
    try:
        yield
    finally:
        notepad.longest = max(notepad.longest, time.time() - began)
        notepad.note_step(0)


@contextmanager
def inside(function: str) -> Iterator[None]:
    """While a user's function runs."""
    if (notepad := _here.notepad) is None:
        yield
        return
    outer = notepad.function
    notepad.note_function(function)
    try:
        yield
    finally:
        notepad.note_function(outer)


def _watched(
    watch: Watch, directory: Path, perform: Callable[[Item], Result], item: Item
) -> Result:
    if current_watch() != watch:
        os.chdir(directory)
        _here.notepad = _Notepad(watch)
    return perform(item)


def _forget_the_parents() -> None:
    """A forked worker must neither write its parent's note nor hold the watcher's input open."""
    if _here.watcher and _here.watcher.stdin:
        _here.watcher.stdin.close()
    _here.notepad = _here.watcher = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents)


def _keep_watch(watch: Watch, main: int, slow_seconds: float) -> None:
    """The watcher's whole life. A run that ends in order kills it."""
    told = set()
    main_is_alive = threading.Thread(target=sys.stdin.buffer.read)
    main_is_alive.start()
    while main_is_alive.is_alive():
        notes = watch.notes()
        longest = max((note.longest for note in notes), default=0)
        limit = max(slow_seconds, _SLOW_FACTOR * longest) if longest else _SLOW_FIRST_SECONDS
        for note in (note for note in notes if note.began and note.function):
            if (seconds := time.time() - note.began) > limit and note.step not in told:
                told.add(note.step)
                others = f", where others took at most {longest:.2g}" if longest else ""
                _say(
                    f"Warning: after {seconds:.0f} seconds{others}, process {note.pid} is still "
                    f"running {watch.describe(note)}"
                )
        main_is_alive.join(_SECONDS_BETWEEN_LOOKS)
    ended = {main}
    for note in (note for note in watch.notes() if note.function and note.pid == main):
        _say(f"Error: the program died while running {watch.describe(note)}")
    for _ in range(_LOOKS_AFTER_THE_END):
        for pid in {note.pid for note in watch.notes() if note.function} - ended:
            ended.add(pid)
            with suppress(OSError):
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    shutil.rmtree(watch.folder, ignore_errors=True)


def _say(text: str) -> None:
    with suppress(OSError):
        print(f"\n{text}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    _keep_watch(Watch(Path(sys.argv[1]), sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
