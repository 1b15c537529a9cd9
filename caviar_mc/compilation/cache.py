"""Compiled kernels on disk: one file each, named by its fingerprint and opened by its checksum.

numba's own cache reuses file names, takes no lock and trusts what it reads, so a failed write or
a second kind of CPU can leave it wrong for good.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import time
import uuid
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import ClassVar, Self

from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

from caviar_mc import files
from caviar_mc.errors import CaviarError

_SECONDS_KEPT_UNUSED = 30 * 24 * 3600
_SECONDS_OF_PATIENCE = 120
_COMPILING = "Compiling the numerical kernels; each is compiled once, when it is first needed."


@dataclass(frozen=True)
class Cache:
    """Where a process and its workers keep kernels. `family` tells them from other processes."""

    folder: Path
    family: str
    _current: ClassVar[Self | None] = None

    @classmethod
    def current(cls) -> Self:
        if cls._current is None:
            cls._current = cls(_writable_folder(), uuid.uuid4().hex)
        return cls._current

    def adopt(self) -> None:
        """Make a worker use its parent's cache."""
        type(self)._current = self

    def say_once(self, message: str) -> None:
        """Print `message`, unless this process, its parent or another of the workers has."""
        name = hashlib.sha256(f"{self.family}{message}".encode()).hexdigest()[:32]
        try:
            (self.folder / f"{name}.said").touch(exist_ok=False)
        except FileExistsError:
            return
        except OSError:  # the disk is full, and every process speaks for itself
            pass
        _say_once_here(message)

    def prune(self) -> None:
        for path in self.folder.glob("*"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - _SECONDS_KEPT_UNUSED:
                    path.unlink()


class Entry(NullCache):  # type: ignore[misc]
    """One kernel's file. numba calls `load_overload` before it compiles, `save_overload` after."""

    def __init__(self, name: str) -> None:
        self._cache = Cache.current()
        self._path = self._cache.folder / f"{name}.kernel"

    def supply(self, dispatcher: Dispatcher, signature: object) -> None:
        """Give `dispatcher` its code. Of the processes that lack it, one compiles."""
        dispatcher._cache = self  # type: ignore[attr-defined]
        turn = files.locked(
            self._path.with_suffix(".lock"),
            patience=_SECONDS_OF_PATIENCE,
            on_wait=lambda: self._cache.say_once(_COMPILING),
        )
        with nullcontext() if self._read() else turn:
            dispatcher.compile(signature)

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        if content := self._read():
            context.refresh()
            with suppress(Exception):  # whatever went wrong, compiling mends it
                return CompileResult._rebuild(context, *pickle.loads(content))
        self._cache.say_once(_COMPILING)
        return None

    def save_overload(self, signature: object, result: CompileResult) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        self._cache.prune()
        content = dumps(result._reduce())
        try:
            files.write(self._path, self._checksum(content) + content, follow=False)
        except CaviarError:
            self._cache.say_once(
                f"Warning: cannot keep kernels in {self._cache.folder}, so they will be compiled "
                "again; make room there, or set NUMBA_CACHE_DIR."
            )

    def _read(self) -> bytes | None:
        """The serialised kernel, if it is whole. Damaged machine code could crash the process."""
        # A cache that was filled when an image was built may be read-only now.
        for path in (self._path, _folders()[0] / self._path.name):
            with suppress(OSError), path.open("rb") as file:
                checksum, content = file.read(hashlib.sha256().digest_size), file.read()
                if checksum == self._checksum(content):
                    with suppress(OSError):
                        os.utime(path)  # in use, so not to be pruned
                    return content
        return None

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._path.name.encode() + content).digest()


def _folders() -> list[Path]:
    """The places for the cache, best first."""
    chosen, beside_source = os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent / "__pycache__"
    parents = [chosen, user_cache_dir(), beside_source]
    return [Path(parent, "caviar-mc-kernels").absolute() for parent in parents if parent]


def _writable_folder() -> Path:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    print("No cache folder is writable: set NUMBA_CACHE_DIR to compile only once.", file=sys.stderr)
    return Path(_folder_until_exit().name)


@cache
def _folder_until_exit() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="caviar-mc-")


@cache
def _say_once_here(message: str) -> None:
    print(message, file=sys.stderr)
