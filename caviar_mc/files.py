"""Writing a file so that a reader, or a crash, sees all of it or none, and taking turns."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from caviar_mc.errors import CaviarError


@contextmanager
def replacing(path: Path, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a temporary file that takes the place of `path` once it is complete."""
    temporary = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        text: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": ""}
        with temporary.open("xb" if binary else "x", **text) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise CaviarError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write(path: Path, content: str | bytes) -> None:
    with replacing(path, binary=isinstance(content, bytes)) as file:
        file.write(content)


@contextmanager
def locked(path: Path, *, patience: float, on_wait: Callable[[], None]) -> Iterator[None]:
    """Hold the lock file `path`, calling `on_wait` if another process has it for over a second.

    Goes ahead without the lock after `patience` seconds, and at once on a file system that has no
    locks, as on some clusters. So a lock may spare work, but each file must be safe without it.
    """
    from filelock import FileLock, Timeout  # slow to import

    # A soft lock is a file's mere presence, which outlives a process that is killed.
    lock = FileLock(path, fallback_to_soft=False)
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # Timeout is an OSError
            try:
                stack.enter_context(lock.acquire(timeout=min(1, patience)))
            except Timeout:
                on_wait()
                stack.enter_context(lock.acquire(timeout=patience))
        yield
