"""Which software computed a result. Each piece of the store says so, except those of 1.0.0."""

import json
import platform
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np
import scipy

from caviar_mc import files, limits
from caviar_mc.storage import MANIFEST, STORE
from caviar_mc.text import read_unicode
from caviar_mc.version import __version__

Versions = dict[str, str]

_UNMARKED_RELEASE = {"caviar-mc": "1.0.0"}
KEPT = Path(STORE, "versions.json")


def running() -> Versions:
    """The versions that this process has loaded, whatever has been installed since."""
    libraries = {library.__name__: library.__version__ for library in (np, scipy, numba)}
    return {"caviar-mc": __version__, "python": platform.python_version()} | libraries


def parse(content: object) -> Versions:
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
            versions = parse(json.loads(read_unicode(path, 400 * limits.CONFIG_BYTES))["versions"])
            if _UNMARKED_RELEASE.items() <= versions.items():
                return versions
    return None
