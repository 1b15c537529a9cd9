"""Reading text as people save it; writing a file whole or not at all; and taking turns."""

import codecs
import errno
import os
import stat
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from caviar_mc.errors import CaviarError, InputError

_MOST_LINKS = 40
# Text may hold a file's name, whose bytes need not be Unicode.
_TEXT: dict[str, Any] = {"encoding": "utf-8", "errors": "replace", "newline": ""}


@contextmanager
def replacing(
    path: Path, *, binary: bool = False, follow: bool = True, synced: bool = True
) -> Iterator[IO[Any]]:
    """Open a temporary file that takes the place and the mode of `path` once it is complete.

    A link is followed, and a pipe or device is written to directly. Pass `follow=False` where the
    user did not name the file: a link in a folder from someone else could lead anywhere.
    Unless it is `synced`, which is slow, a loss of power may leave the file empty.
    """
    try:
        with _destination(path, follow, synced) as descriptor:
            text = {} if binary else _TEXT
            with open(descriptor, "wb" if binary else "w", closefd=False, **text) as file:
                yield file
    except OSError as error:
        raise CaviarError(f"cannot write {path}: {error.strerror or error}") from None


def write(path: Path, content: str | bytes, *, follow: bool = True, synced: bool = True) -> None:
    with replacing(path, binary=isinstance(content, bytes), follow=follow, synced=synced) as file:
        file.write(content)


def remove(path: Path) -> None:
    with _unless_in_use("remove", path):
        path.unlink(missing_ok=True)


def _destination(path: Path, follow: bool, synced: bool) -> AbstractContextManager[int]:
    if not follow:
        return _temporary_for(path, synced)
    if (descriptor := _descriptor_behind(path)) is not None:
        return _closing(os.dup(descriptor))
    if path.exists() and not path.is_file():
        return _closing(_open_stream(path))
    return _temporary_for(Path(os.path.realpath(path)), synced)


def _descriptor_behind(path: Path) -> int | None:
    """1 for /dev/stdout, 63 for /dev/fd/63. To replace its file would undo the shell's `>>`."""
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return int(path.name)
        if not path.is_symlink():
            return None
        path = path.parent / path.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))


def _open_stream(path: Path) -> int:
    if sys.platform != "win32" and path.is_fifo():
        with suppress(OSError):  # this fails if the pipe has no reader yet
            descriptor = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
            os.set_blocking(descriptor, True)
            return descriptor
        print(f"Waiting for a program to read the pipe {path}.", file=sys.stderr)
    return os.open(path, os.O_WRONLY | getattr(os, "O_BINARY", 0))


@contextmanager
def _closing(descriptor: int) -> Iterator[int]:
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def _temporary_for(path: Path, synced: bool) -> Iterator[int]:
    temporary = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("xb") as file:
            _copy_access(path, temporary)
            yield file.fileno()
            if synced:
                os.fsync(file.fileno())
        with _unless_in_use("replace", path):
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _copy_access(old: Path, new: Path) -> None:
    """Give `new` the group and mode of `old`, as far as the file system allows."""
    with suppress(OSError):
        status = old.lstat()
        if stat.S_ISREG(status.st_mode):
            if sys.platform != "win32":
                with suppress(OSError):
                    os.chown(new, -1, status.st_gid)
            new.chmod(status.st_mode & 0o777)


@contextmanager
def _unless_in_use(action: str, path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise CaviarError(
            f"cannot {action} {path}: it is protected, or open in a program such as Excel; "
            "close it there and try again"
        ) from None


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


# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes")
    return raw


def decode_unicode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and end every line with a line feed.

    Raises UnicodeDecodeError for anything else, such as a legacy code page.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    head = raw[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        # UTF-16 without a mark: ASCII characters leave a zero in every other byte.
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return raw.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_unicode(path: Path, limit: int) -> str:
    """The text of a file that must be in a Unicode encoding."""
    raw = read_bytes(path, limit)
    try:
        return decode_unicode(raw)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8; save the file as UTF-8"
        ) from None
