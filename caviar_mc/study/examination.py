"""Finding the `facts` of every cell on the workers, and remembering them in the store.

A cell finds any fact that it lacks by itself, so nothing here changes a result.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from caviar_mc.processes.process import Dgp
from caviar_mc.runtime.workers import Workers
from caviar_mc.study.cell import Cell
from caviar_mc.study.checks import pilot_findings
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.store import Store

_LARGE_BLOCK = 16_000_000  # bytes

Facts = dict[str, dict[str, Any]]  # by each cell's `subject`


def examine(experiment: Experiment, workers: Workers, store: Store) -> None:
    """Give the cells their facts: those that the `store` has, and then the rest."""
    known: Facts = store.recall("checks") or {}
    by_dgp: dict[Dgp, list[Cell]] = defaultdict(list)
    for cell in (cell for cell in experiment.cells if not cell.process_calls):
        cell.facts.update(known.get(cell.subject, {}))
        if not cell.facts:
            by_dgp[cell.dgp].append(cell)
    if groups := list(by_dgp.values()):  # the cells of a DGP share its pilot paths
        find = partial(_facts_of, fits_model=experiment.fits_model)
        for some, found in workers.share(find, groups, "Checks", "DGPs", when_slow=True):
            cells = [cell for group in some for cell in group]
            for cell, (facts, worked_out) in zip(cells, found, strict=True):
                cell.facts.update(facts)
                cell.dgp.worked_out.update(worked_out)


def remember(experiment: Experiment, store: Store) -> None:
    facts: Facts = defaultdict(dict)
    for cell in (cell for cell in experiment.cells if cell.facts):
        facts[cell.subject].update(cell.facts)
    store.keep("checks", facts)


def _facts_of(
    groups: Sequence[Sequence[Cell]], *, fits_model: bool
) -> list[tuple[dict[str, Any], dict[Any, Any]]]:
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Else the system
    # clears fresh pages for every long array, which takes two fifths of the time.
    np.empty(_LARGE_BLOCK, np.uint8)
    cells = [cell for group in groups for cell in group]
    for cell in cells:
        cell.key()
        pilot_findings(cell, fits_model=fits_model)
        for method in cell.methods.values():
            cell.proved(method)
    return [(cell.facts, cell.dgp.worked_out) for cell in cells]
