"""Finished replications on disk: `store/<cell key>/<hash of the piece>.npz`.

A piece is written once, atomically, and named by its content. So damage shows, runs that share
a folder cannot overwrite one another's work, and folders can be copied together.
"""

import hashlib
import io
import json
import os
import platform
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy
from numpy.typing import NDArray

from caviar_mc import keys, limits
from caviar_mc.errors import CaviarError, InputError
from caviar_mc.runtime import files
from caviar_mc.runtime.files import read_unicode
from caviar_mc.study.batch import MISSING, Batch
from caviar_mc.study.cell import Cell
from caviar_mc.version import FORMAT_VERSION, __version__

MANIFEST = "manifest.json"
STORE = "store"
_STALE = ".stale"
_NPY_PREFIX = 10  # bytes, before the line of text that describes an array
_CACHED_BYTES = 30_000_000


Versions = dict[str, str]

_UNMARKED_RELEASE = {"caviar-mc": "1.0.0"}
KEPT = Path(STORE, "versions.json")


def running() -> Versions:
    """The versions that this process has loaded, whatever has been installed since."""
    libraries = {library.__name__: library.__version__ for library in (np, scipy, numba)}
    return {"caviar-mc": __version__, "python": platform.python_version()} | libraries


def parse_versions(content: object) -> Versions:
    """Raises ValueError unless `content` gives a version for each name."""
    if not isinstance(content, dict) or not all(isinstance(v, str) for v in content.values()):
        raise ValueError("these are no versions")
    return content


def merged(several: Iterable[Versions]) -> Versions:
    """Such as {"numpy": "2.0.2 and 2.4.6"}, where some of the work was done with each."""
    numbers: dict[str, set[str]] = {}
    for versions in several:
        for name, number in versions.items():
            numbers.setdefault(name, set()).add(number)
    return {name: " and ".join(sorted(found)) for name, found in numbers.items()}


def changes_since(then: Versions) -> list[str]:
    """Such as `numpy 2.0.2 (now 2.4.6)`."""
    return [
        f"{name} {then[name]} (now {now})"
        for name, now in running().items()
        if then.get(name, now) != now
    ]


def of_unmarked(results: Path) -> Versions:
    """The versions of the pieces that record none: those of the manifest that 1.0.0 wrote."""
    return _of_first_release(results / KEPT, results / MANIFEST) or _UNMARKED_RELEASE


def keep_unmarked(results: Path) -> None:
    """Call before a manifest is replaced, which may be the only record of its pieces' versions."""
    if not _of_first_release(results / KEPT) and (old := _of_first_release(results / MANIFEST)):
        files.write(results / KEPT, json.dumps({"versions": old}) + "\n", follow=False)


def _of_first_release(*records: Path) -> Versions | None:
    for path in filter(Path.is_file, records):
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            versions = parse_versions(
                json.loads(read_unicode(path, limits.RECORD_BYTES))["versions"]
            )
            if _UNMARKED_RELEASE.items() <= versions.items():
                return versions
    return None


def check_format(version: object, path: Path) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this caviar-mc reads {FORMAT_VERSION}; "
            "upgrade caviar-mc, or use another folder"
        )


@dataclass(frozen=True)
class Piece:
    batch: Batch
    versions: Versions

    def holds(self, methods: Sequence[str], replications: range) -> bool:
        """Whether the piece has a result of one of these methods for one of these replications."""
        numbers = self.batch.replications
        wanted = (replications.start <= numbers) & (numbers < replications.stop)
        status = self.batch.status[np.isin(self.batch.methods, methods)]
        return bool((status[:, wanted] != MISSING).any())


class Store:
    def __init__(self, results: Path, warn: Callable[[str], None]) -> None:
        self.folder, self._warn = results / STORE, warn
        self._damaged: set[Path] = set()
        self._versions_read: list[Versions] = []
        # Of each file that has been read: its replications, and while there is room its content.
        self._seen: dict[tuple[Path, int], tuple[range, Piece | None]] = {}
        self._room = _CACHED_BYTES

    def describe(self, key: str, cell: Cell) -> None:
        """Leave beside a cell's pieces what they are, for whoever finds them later."""
        path = self.folder / key / "design.json"
        if not (path.exists() and path.stat().st_size):
            files.write(path, json.dumps(cell.identity()) + "\n", follow=False, synced=False)

    def write(self, key: str, piece: Piece) -> None:
        arrays = {name: array for name, array in vars(piece.batch).items() if array is not None}
        for name in arrays.keys() & {"status", "warnings"}:
            arrays[name] = arrays[name].astype(bytes)  # as wide as the longest text
        buffer = io.BytesIO()
        np.savez_compressed(
            buffer,
            format_version=FORMAT_VERSION,
            key=key,
            versions=json.dumps(piece.versions),
            **arrays,
        )
        content = buffer.getvalue()
        files.write(path := self.folder / key / _name(content), content, follow=False)
        with suppress(OSError):
            self._see(path, Piece(Batch(**arrays), piece.versions))

    def read(
        self, key: str, wanted: range, methods: Sequence[str], k: int, spared: Collection[str] = ()
    ) -> Batch:
        """The `wanted` replications of a cell, with MISSING where nothing is stored.

        The caller has no use for the optional arrays in `spared`, which may then be incomplete.
        """
        whole = Batch.empty(np.arange(wanted.start, wanted.stop), methods, k)
        for path in self._paths(key):
            with self._passing_over_damage(path):
                if (piece := self._piece_within(wanted, path, key, spared)) is None:
                    continue
                whole.absorb(piece.batch)
                if piece.versions not in self._versions_read and piece.holds(methods, wanted):
                    self._versions_read.append(piece.versions)
        return whole

    def adopt(self, other: "Store", key: str, replications: int, methods: Sequence[str]) -> None:
        """Copy the pieces of `other` that hold any of those results, so as to stand alone."""
        for path in other._paths(key):
            own = self.folder / key / path.name
            if not (own.exists() or own.with_suffix(_STALE).exists()):
                with other._passing_over_damage(path):
                    piece = other._read_piece(path, key)
                    if piece.holds(methods, range(1, replications + 1)):
                        self.write(key, piece)

    def versions_read(self) -> Versions:
        """What computed the results that `read` has returned; empty if there were none."""
        return merged(self._versions_read)

    def versions_of(self, key: str, method: str, replication: int) -> Versions:
        """What computed one result. Of several pieces that hold it, `read` takes the last."""
        for path in reversed(self._paths(key)):
            with self._passing_over_damage(path):
                piece = self._read_piece(path, key)
                if piece.holds([method], range(replication, replication + 1)):
                    return piece.versions
        return {}

    def keep(self, name: str, content: object, subject: object = None) -> None:
        """Save the JSON `content` of slow work that can be done again, if it can be saved."""
        text = json.dumps({"seal": _seal(content, subject), "content": content}, sort_keys=True)
        with suppress(CaviarError):
            files.write(self.folder / f"{name}.json", text + "\n", follow=False)

    def recall(self, name: str, subject: object = None) -> Any:
        """What `keep` saved; None if it is damaged, or was made of another subject or code."""
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError, CaviarError):
            kept = json.loads(read_unicode(self.folder / f"{name}.json", limits.RECORD_BYTES))
            if kept["seal"] == _seal(kept["content"], subject):
                return kept["content"]
        return None

    def set_aside_stale(self, key: str, methods: Sequence[str] | None) -> None:
        """Take the results of these methods, or else of all, out of use. Their pieces are kept."""
        for path in self._paths(key):
            with self._passing_over_damage(path):
                piece = self._read_piece(path, key)
            if path in self._damaged or not path.exists():
                continue
            rest = piece.batch.without(piece.batch.methods.tolist() if methods is None else methods)
            if rest.methods.size < piece.batch.methods.size:
                if rest.methods.size:
                    self.write(key, Piece(rest, piece.versions))
                with suppress(FileNotFoundError):  # another run has just set it aside
                    path.replace(path.with_suffix(_STALE))
        self._versions_read.clear()

    def set_aside_damaged(self) -> None:
        for path in self._damaged:
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
        self._damaged.clear()

    def _paths(self, key: str) -> list[Path]:
        folder, names = self.folder / key, []
        with suppress(OSError):
            names = os.listdir(folder)  # noqa: PTH208  (three times as fast as a glob)
        return [folder / name for name in sorted(names) if name[0] != "." and name.endswith(".npz")]

    @contextmanager
    def _passing_over_damage(self, path: Path) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except FileNotFoundError:  # another run has just set it aside
            pass
        except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
            if path not in self._damaged:
                self._damaged.add(path)
                self._warn(f"{path} is damaged; its replications count as not yet computed")

    def _piece_within(
        self, wanted: range, path: Path, key: str, spared: Collection[str]
    ) -> Piece | None:
        """None if it is known to hold none of those replications."""
        span, piece = self._seen.get((path, path.stat().st_mtime_ns), (wanted, None))
        if span.start >= wanted.stop or span.stop <= wanted.start:
            return None
        # Only a piece that will not be kept in memory may lack an array.
        return piece or self._see(
            path, self._read_piece(path, key, spared if self._room < 0 else ())
        )

    def _see(self, path: Path, piece: Piece) -> Piece:
        numbers = piece.batch.replications
        self._room -= sum(one.nbytes for one in vars(piece.batch).values() if one is not None)
        span = range(numbers.min(), numbers.max() + 1)
        self._seen[path, path.stat().st_mtime_ns] = span, piece if self._room >= 0 else None
        return piece

    def _read_piece(self, path: Path, key: str, spared: Collection[str] = ()) -> Piece:
        """A piece may lack the optional arrays of a Batch, and may hold some of a later release."""
        content = path.read_bytes()
        if path.name != _name(content):
            raise ValueError("the content does not match the name")
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_format(_array(archive, "format_version").item(), path)
            if _array(archive, "key").item() != key:
                raise ValueError("the piece belongs to another cell")
            held = {name.removesuffix(".npy") for name in archive.namelist()} - {*spared}
            names = [field.name for field in fields(Batch) if field.name in held]
            batch = Batch(**{name: _array(archive, name) for name in names})
            if "versions" not in held:
                return Piece(batch, self._unmarked_versions)
            return Piece(batch, parse_versions(json.loads(_array(archive, "versions").item())))

    @cached_property
    def _unmarked_versions(self) -> Versions:
        return of_unmarked(self.folder.parent)


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """As `np.load` gives it, but read-only. Nothing is unpickled: objects raise ValueError."""
    data = archive.read(f"{name}.npy")
    start = data.index(b"\n", _NPY_PREFIX) + 1
    shape, is_by_column, dtype = _npy_header(data[:start])
    return np.frombuffer(data, dtype, offset=start).reshape(
        shape, order="F" if is_by_column else "C"
    )


@lru_cache(maxsize=256)  # pieces share their headers, whose parsing is half the time of np.load
def _npy_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    np.lib.format.read_magic(file := io.BytesIO(header))
    return np.lib.format.read_array_header_1_0(file)


def _name(content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()[:24]}.npz"


def _seal(content: object, subject: object) -> str:
    return keys.digest([content, subject, running(), _source_digest()])


@cache
def _source_digest() -> str:
    """The package's hash, so that a changed check or plot shows whatever the release is called."""
    digest = hashlib.sha256()
    for path in sorted(Path(keys.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
