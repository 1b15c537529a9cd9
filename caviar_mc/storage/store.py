"""Finished replications on disk: `store/<cell key>/<hash of the piece>.npz`.

A piece is written once, atomically, and named by its content. So damage shows, runs that share
a folder cannot overwrite one another's work, and folders can be copied together.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np

from caviar_mc import files
from caviar_mc.errors import InputError
from caviar_mc.experiments.design import Design
from caviar_mc.replication.batch import Batch
from caviar_mc.version import FORMAT_VERSION


def check_format(version: object, path: Path) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this caviar-mc reads {FORMAT_VERSION}; "
            "upgrade caviar-mc, or use another folder"
        )


class Store:
    def __init__(self, results: Path, warn: Callable[[str], None]) -> None:
        self.folder, self._warn = results / "store", warn
        self._damaged: set[Path] = set()

    def describe(self, design: Design) -> None:
        """Leave beside a cell's pieces what they are, for whoever finds them later."""
        path = self.folder / design.key() / "design.json"
        if not path.exists():
            files.write(path, json.dumps(design.identity()) + "\n")

    def write(self, key: str, batch: Batch) -> None:
        buffer = io.BytesIO()
        np.savez_compressed(buffer, format_version=FORMAT_VERSION, key=key, **vars(batch))
        content = buffer.getvalue()
        files.write(self.folder / key / _name(content), content)

    def read(self, key: str, replications: int, methods: Sequence[str], k: int) -> Batch:
        """Replications 1 to `replications` of a cell, with MISSING where nothing is stored."""
        whole = Batch.empty(np.arange(1, replications + 1), methods, k)
        for path in sorted((self.folder / key).glob("[!.]*.npz")):
            try:
                whole.absorb(_read_piece(path, key))
            except InputError:
                raise
            except FileNotFoundError:  # another run has just set it aside
                continue
            except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile):
                if path not in self._damaged:
                    self._damaged.add(path)
                    self._warn(f"{path} is damaged; its replications count as not yet computed")
        return whole

    def set_aside_damaged(self) -> None:
        for path in self._damaged:
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
        self._damaged.clear()


def _name(content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()[:24]}.npz"


def _read_piece(path: Path, key: str) -> Batch:
    content = path.read_bytes()
    if path.name != _name(content):
        raise ValueError("the content does not match the name")
    with np.load(io.BytesIO(content), allow_pickle=False) as piece:
        check_format(piece["format_version"].item(), path)
        if piece["key"].item() != key:
            raise ValueError("the piece belongs to another cell")
        return Batch(**{field.name: piece[field.name] for field in fields(Batch)})
