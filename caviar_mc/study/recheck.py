"""Recomputing a few stored results of a user's code, before the rest are reused.

A hash cannot see a data file, an edited library, or a constant that numba has frozen.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from caviar_mc.inference.method import Method
from caviar_mc.runtime.user_function import Call, UserFunction
from caviar_mc.study.batch import MISSING, OK, Batch, machine_failures
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.replay import Result
from caviar_mc.study.replication import Part, Task, perform
from caviar_mc.study.store import Store

_REPLICATIONS = 6  # of each method in all its cells, and yet one in each cell


def discard_stale(manifest: Manifest, store: Store, warn: Callable[[str], None]) -> None:
    """If one result differs, set aside all that use any of the functions behind it."""
    experiment = manifest.experiment
    stale: set[UserFunction] = set()
    unchecked: dict[str, None] = {}
    for place, cell in enumerate(experiment.cells if experiment.plugins else ()):
        for method, replication, old, new in _recomputed(manifest, store, place):
            functions = _functions(cell.calls_of(method))
            if machine_failures(np.array([new.status])).any():
                unchecked[new.status.decode(errors="replace")] = None
            elif new.differs_from(old) and not functions <= stale:
                stale |= functions
                names = " and ".join(sorted(f"{one.name} ({one.where})" for one in functions))
                warn(
                    f"the stored results of {names} differ from today's, as in replication "
                    f"{replication} at {cell.label}. A data file, a library or a compiled constant "
                    "may have changed, so all of them are recomputed"
                )
    for cause in list(unchecked)[:1]:
        warn(f"some stored results are reused unchecked, because recomputing them failed: {cause}")
    for place, cell in enumerate(experiment.cells if stale else ()):
        steps = zip(manifest.step_keys[place], experiment.steps(cell), strict=True)
        keys = [key for key, method in steps if stale & _functions(cell.calls_of(method))]
        # A piece also holds the fit, and perhaps methods that this config has dropped.
        is_whole = stale & _functions(cell.shared_calls)
        store.set_aside_stale(manifest.cell_keys[place], None if is_whole else keys)


def _recomputed(
    manifest: Manifest, store: Store, place: int
) -> Iterator[tuple[Method, int, Result, Result]]:
    """Some results of a cell, each with its method and replication, as stored and as they are now.

    They are spread over the replications, which may be of several runs, and include a failure.
    """
    experiment = manifest.experiment
    cell, stored = experiment.cells[place], manifest.stored(store, place, manifest.stretches[0])
    steps, count = experiment.steps(cell), -(-_REPLICATIONS // len(experiment.cells))
    shares = (np.arange(count) + place / max(len(experiment.cells) - 1, 1)) / count
    rows_of: dict[int, list[int]] = defaultdict(list)  # by the replication's place
    for m, method in enumerate(steps):
        functions, status = _functions(cell.calls_of(method)), stored.status[m]
        kept = np.flatnonzero((status != MISSING) & ~machine_failures(status))
        if functions and kept.size and not any(one.has_memory for one in functions):
            chosen = kept[np.round(shares * (kept.size - 1)).astype(int)]
            for i in {*chosen.tolist(), *kept[status[kept] != OK][:1].tolist()}:
                rows_of[i].append(m)
    for i, rows in sorted(rows_of.items()):
        methods = {manifest.step_keys[place][m]: steps[m] for m in rows}
        part = Part(manifest.cell_keys[place], cell, methods)
        ((_, batch),) = perform(Task(((part,),), [stored.replications.item(i)])).batches
        for m in rows:
            method, row = steps[m], list(methods).index(manifest.step_keys[place][m])
            old, new = _result(method, stored, m, i), _result(method, batch, row, 0)
            yield method, stored.replications.item(i), old, new


def _result(method: Method, batch: Batch, m: int, i: int) -> Result:
    """A result with its fit's loss: a statistic may not show that returns have another scale."""
    result = Result.of(batch, m, i)
    loss = [batch.loss.item(i)] if method.needs_fit else []
    return replace(result, statistics=[*result.statistics, *loss])


def _functions(calls: Iterable[Call]) -> set[UserFunction]:
    return {call.function for call in calls}
