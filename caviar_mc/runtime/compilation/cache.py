"""Machine code on disk: one file a function, named by its fingerprint and opened by its checksum.

numba's own cache reuses file names, takes no lock and trusts what it reads, so a failed write or
a second kind of CPU can leave it wrong for good.

Loading a file runs it as code. So the folder is private, and a file is read only if it belongs to
the user or to root and nobody else can write it. Windows has no such modes; there the folder has
the access rights of the one that it lies in.
"""

import hashlib
import multiprocessing
import os
import stat
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import ClassVar, Self

import numba

from caviar_mc.errors import CaviarError
from caviar_mc.runtime import files

_FOLDER = "caviar-mc-kernels"
_SECONDS_KEPT_UNUSED = 30 * 24 * 3600
_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH


@dataclass(frozen=True)
class Cache:
    """Where a process and its workers keep kernels. `family` tells them from other processes."""

    folder: Path
    family: str
    _current: ClassVar[Self | None] = None

    @classmethod
    def current(cls) -> Self:
        if cls._current is None:
            cls._current = cls(_own_folder(), uuid.uuid4().hex)
        return cls._current

    def adopt(self) -> None:
        """Make a worker use its parent's cache."""
        type(self)._current = self

    def read(self, name: str) -> bytes | None:
        """What was written under `name`, if it is whole: damaged code could crash the process."""
        # A cache that was filled when an image was built may be root's, or read-only now.
        for folder in (self.folder, *_folders()[:1]):
            path = folder / f"{name}.kernel"
            with suppress(OSError), open(path, "rb", opener=_without_waiting) as file:
                status = os.fstat(file.fileno())
                if stat.S_ISREG(status.st_mode) and _is_trusted(status):
                    checksum, content = file.read(hashlib.sha256().digest_size), file.read()
                    if checksum == _checksum(name, content):
                        with suppress(OSError):
                            os.utime(path)  # in use, so not to be pruned
                        return content
        return None

    def write(self, name: str, content: bytes) -> None:
        self._prune()
        path = self.folder / f"{name}.kernel"
        try:
            files.write(path, _checksum(name, content) + content, follow=False)
            path.chmod(stat.S_IMODE(path.stat().st_mode) & ~_WRITABLE_BY_OTHERS)
        except (CaviarError, OSError):
            self.say_once(
                f"Warning: cannot keep kernels in {self.folder}, so they will be compiled again; "
                "make room there, or set NUMBA_CACHE_DIR."
            )

    @contextmanager
    def claim(self, name: str) -> Iterator[bool]:
        """Hold the right to compile `name`; False if another process has it.

        A disk without locks gives it to everyone, which wastes work but does no harm.
        """
        from filelock import FileLock, Timeout  # slow to import

        lock, is_ours = FileLock(self.folder / f"{name}.lock", fallback_to_soft=False), True
        with ExitStack() as stack:
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except (OSError, NotImplementedError) as error:
                is_ours = not isinstance(error, Timeout)
            yield is_ours

    def say_once(self, message: str) -> None:
        """Print `message`, unless this process, its parent or another of the workers has."""
        name = hashlib.sha256(f"{self.family}{message}".encode()).hexdigest()[:32]
        try:
            (self.folder / f"{name}.said").touch(exist_ok=False)
        except FileExistsError:
            return
        except OSError:  # the disk is full, and every process speaks for itself
            pass
        # A worker writes over its parent's progress bar.
        _say_once_here(f"\r{message}" if multiprocessing.parent_process() else message)

    def note_delay(self) -> None:
        """Tell the family that this process has been held up by compiling."""
        with suppress(OSError), self._delays.open("ab") as file:
            file.write(b".")

    def delays(self) -> int:
        """How often one of the family has been held up by compiling."""
        with suppress(OSError):
            return self._delays.stat().st_size
        return 0

    @property
    def _delays(self) -> Path:
        return self.folder / f"{self.family}.delays"

    def _prune(self) -> None:
        for path in self.folder.glob("*"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - _SECONDS_KEPT_UNUSED:
                    path.unlink()


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _without_waiting(path: str, flags: int) -> int:
    """Opening a named pipe would otherwise wait for its writer."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


def _is_trusted(status: os.stat_result) -> bool:
    if sys.platform == "win32":
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & _WRITABLE_BY_OTHERS


def _folders() -> list[Path]:
    """The places for the cache, best first. In each, another user may have taken the plain name."""
    numba.config.reload_config()  # CACHE_DIR is from NUMBA_CACHE_DIR, or from .numba_config.yaml
    parents = [numba.config.CACHE_DIR, _user_cache(), Path(__file__).parent / "__pycache__"]
    names = [_FOLDER] if sys.platform == "win32" else [_FOLDER, f"{_FOLDER}-{os.geteuid()}"]
    expanded = [os.path.expanduser(parent) for parent in parents if parent]  # noqa: PTH111
    usable = [parent for parent in expanded if not parent.startswith("~")]  # there is no home
    return [Path(parent, name).absolute() for parent in usable for name in names]


def _user_cache() -> str:
    if sys.platform == "win32":
        return os.environ.get("LOCALAPPDATA") or "~/AppData/Local"
    if sys.platform == "darwin":
        return "~/Library/Caches"
    return os.environ.get("XDG_CACHE_HOME") or "~/.cache"


def _own_folder() -> Path:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(stat.S_IRWXU, parents=True, exist_ok=True)
            if _made_private(folder):
                # Not by `tempfile`, which on Windows may retry a refusal without end.
                probe = folder / f"{uuid.uuid4().hex}.probe"
                probe.touch(exist_ok=False)
                probe.unlink()
                return folder
    _say_once_here("No cache folder is writable: set NUMBA_CACHE_DIR to compile only once.")
    return Path(_folder_until_exit().name)


def _made_private(folder: Path) -> bool:
    """Whether `folder` is the user's own, and now closed to writing by others."""
    if sys.platform == "win32":
        return True
    status = folder.stat()
    if {status.st_uid, folder.lstat().st_uid} != {os.geteuid()}:
        return False
    if status.st_mode & _WRITABLE_BY_OTHERS:
        folder.chmod(stat.S_IRWXU)
    return _is_trusted(folder.stat())


@cache
def _folder_until_exit() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="caviar-mc-")


@cache
def _say_once_here(message: str) -> None:
    if sys.stderr is not None:
        print(message, file=sys.stderr, flush=True)
