"""Finding the `facts` of every cell on the workers, and remembering them in the store.

A cell finds any fact that it lacks by itself, so nothing here changes a result.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from caviar_mc import keys
from caviar_mc.errors import CaviarError
from caviar_mc.processes.process import Dgp
from caviar_mc.runtime import files
from caviar_mc.runtime.workers import Workers
from caviar_mc.study.cell import Cell
from caviar_mc.study.checks import pilot_findings
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.store import STORE, running

_FILE = Path(STORE, "checks.json")
_MOST_BYTES = 100_000_000

Facts = dict[str, dict[str, Any]]  # by each cell's `subject`


def examine(experiment: Experiment, workers: Workers, folder: Path | None = None) -> None:
    """Give the cells their facts: those that the results `folder` has, and then the rest."""
    known, by_dgp = _read(folder) if folder else {}, defaultdict[Dgp, list[Cell]](list)
    for cell in (cell for cell in experiment.cells if not cell.process_calls):
        cell.facts.update(known.get(cell.subject, {}))
        if cell.subject not in known:
            by_dgp[cell.dgp].append(cell)
    if groups := list(by_dgp.values()):  # the cells of a DGP share its pilot paths
        find = partial(_facts_of, fits_model=experiment.fits_model)
        for some, found in workers.share(find, groups, "Checks", "DGPs", when_slow=True):
            for cell, facts in zip((cell for group in some for cell in group), found, strict=True):
                cell.facts.update(facts)


def remember(experiment: Experiment, folder: Path) -> None:
    """Store the cells' facts, if that can be done."""
    facts: Facts = defaultdict(dict)
    for cell in (cell for cell in experiment.cells if cell.facts):
        facts[cell.subject].update(cell.facts)
    text = json.dumps(facts, sort_keys=True)
    content = f'{{"seal": "{_seal(text)}", "facts": {text}}}\n'
    with suppress(OSError, CaviarError):
        files.write(folder / _FILE, content, follow=False)


def _facts_of(groups: Sequence[Sequence[Cell]], *, fits_model: bool) -> list[dict[str, Any]]:
    cells = [cell for group in groups for cell in group]
    for cell in cells:
        cell.key()
        pilot_findings(cell, fits_model=fits_model)
        for method in cell.methods.values():
            cell.proved(method)
    return [cell.facts for cell in cells]


def _read(folder: Path) -> Facts:
    """Nothing, if the file is damaged or was written by other code."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError, CaviarError):
        content = json.loads(files.read_unicode(folder / _FILE, _MOST_BYTES))
        if content["seal"] == _seal(json.dumps(content["facts"], sort_keys=True)):
            return dict(content["facts"])
    return {}


def _seal(text: str) -> str:
    return keys.digest([text, running(), _source_digest()])


@cache
def _source_digest() -> str:
    """So that whoever changes a check sees the change, whatever the release is called."""
    digest = hashlib.sha256()
    for path in sorted(Path(keys.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
