"""Computing whatever the store lacks, and saving it every few seconds."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import compress, islice
from typing import Self

import numpy as np
from numpy.typing import NDArray

from caviar_mc.errors import InputError, option
from caviar_mc.runtime.workers import Workers, progress
from caviar_mc.study.batch import MISSING, Batch, machine_failures
from caviar_mc.study.cell import Cell
from caviar_mc.study.cost import Costs, total_seconds
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.replication import Done, Part, Task
from caviar_mc.study.store import Piece, Store, Versions, running

_SECONDS_PER_TASK, _MOST_PER_TASK = 0.15, 2000  # the second counts replications
_SECONDS_BETWEEN_SAVES = 2.0


@dataclass(frozen=True)
class Versioned:
    """A task's result with the versions that computed it, which on a cluster are a worker's."""

    done: Done
    versions: Versions


Executor = Callable[[Iterator[Task]], Generator[Versioned, None, None]]


def with_versions(perform: Callable[[Task], Done], task: Task) -> Versioned:
    return Versioned(perform(task), running())


@dataclass(frozen=True)
class Shard:
    """Replications `index`, `index` + `count`, and so on. Index 0 is the same as `count`."""

    index: int = 1
    count: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not match or not 0 < int(match[2]) >= int(match[1]):
            raise InputError(
                f"{option('shard')}: write I/N with I from 1 to N, as in 3/10, not '{text}'"
            )
        return cls(int(match[1]), int(match[2]))


def missing_work(
    manifest: Manifest, store: Store, shard: Shard, here: Workers, *, retry: bool = True
) -> list[Task]:
    """For each cell and each set of methods, the shard's replications that lack just those.

    With `retry`, a failure of the machine counts as lacking.
    """
    experiment = manifest.experiment
    due: list[tuple[Part, Sequence[int]]] = []
    planned: dict[str, set[str]] = defaultdict(set)  # cells under different names can be the same
    for place, key in enumerate(here.each(manifest.cell_keys, "Reading", "cells")):
        cell, step_keys = experiment.cells[place], manifest.step_keys[place]
        is_new = np.array([[one not in planned[key]] for one in step_keys])
        planned[key].update(step_keys)
        for stretch in manifest.stretches:
            stored = manifest.stored(store, place, stretch, accuracy=False)
            missing = (stored.status == MISSING) & is_new
            failed = machine_failures(stored.status) & is_new & retry
            is_due = missing[: experiment.required_steps].any(axis=0) | failed.any(axis=0)
            is_due &= stored.replications % shard.count == shard.index % shard.count
            for lacking, numbers in _by_pattern(
                (missing | failed)[:, is_due], stored.replications[is_due]
            ):
                methods = dict(
                    compress(zip(step_keys, experiment.steps(cell), strict=True), lacking)
                )
                due.append((Part(key, cell, methods), numbers))
    store.set_aside_damaged()
    return _tasks(due)


def all_work(experiment: Experiment) -> list[Task]:
    """What `missing_work` would find in an empty store."""

    def part(cell: Cell) -> Part:
        steps = experiment.steps(cell)
        return Part(cell.key(), cell, {cell.method_key(method): method for method in steps})

    numbers = range(1, experiment.config.replications + 1)
    return _tasks((part(cell), numbers) for cell in experiment.cells)


def _tasks(due: Iterable[tuple[Part, Sequence[int]]]) -> list[Task]:
    """Parts that share their paths, and lack the same replications, are one task."""
    tasks: dict[tuple[Hashable, Sequence[int]], dict[Hashable, list[Part]]] = defaultdict(dict)
    for part, numbers in due:
        tasks[part.cell.path_key, numbers].setdefault(part.cell.case_key, []).append(part)
    return [Task(tuple(map(tuple, one.values())), numbers) for (_, numbers), one in tasks.items()]


def _by_pattern(
    lacking: NDArray[np.bool_], numbers: NDArray[np.int64]
) -> Iterator[tuple[list[bool], Sequence[int]]]:
    """Each distinct column, with its replications: a range if evenly spaced, as most are."""
    while numbers.size:
        is_like = (lacking == lacking[:, :1]).all(axis=0)
        own = numbers[is_like]
        evenly = range(own[0], own[-1] + 1, own[1] - own[0] if own.size > 1 else 1)
        is_even = (np.diff(own) == evenly.step).all()
        yield lacking[:, 0].tolist(), evenly if is_even else tuple(own.tolist())
        lacking, numbers = lacking[:, ~is_like], numbers[~is_like]


def reuse(main: Store, manifest: Manifest, store: Store) -> None:
    """Take from the config's `main` store whatever this run would otherwise compute again."""
    for key, steps in zip(manifest.cell_keys, manifest.step_keys, strict=True):
        store.adopt(main, key, manifest.experiment.config.replications, steps)


def compute(
    work: list[Task],
    store: Store,
    executor: Executor,
    label: str | None,
    costs: Costs,
    meanwhile: Callable[[], object] | None = None,
) -> None:
    """Do the `work`, with a progress bar if it has a `label`. What is finished is always saved.

    `meanwhile` is called once, when the workers have begun and this process would only wait.
    """
    speed = 0.0  # observations a second on one worker; results do not depend on the tasks' sizes

    def tasks() -> Iterator[Task]:
        for whole in work:
            first = 0
            while first < len(whole.replications):
                fits = min(1 + int(_SECONDS_PER_TASK * speed / whole.days), _MOST_PER_TASK)
                size = max(fits // len(whole.groups), 1)
                replications = whole.replications[first : first + size]
                groups = iter(whole.groups)
                while some := tuple(islice(groups, fits)):  # slow cells go one by one
                    yield Task(some, replications)
                first += size

    # The results of one cell, the same methods and the same versions make one piece.
    unsaved: dict[tuple[str, ...], list[Piece]] = defaultdict(list)

    def save() -> None:
        for group, pieces in list(unsaved.items()):
            batch = Batch.joined([piece.batch for piece in pieces])
            store.describe(group[0], cells[group[0]])
            store.write(group[0], Piece(batch, pieces[0].versions))
            del unsaved[group]

    cells = {part.key: part.cell for whole in work for part in whole.parts}
    total, finished, saved_at = sum(whole.size for whole in work), 0, time.monotonic()
    bar = progress(label, total_seconds(work, costs) * (1 + 1e-9), None)  # above any rounded sum
    try:
        with bar, closing(executor(tasks())) as results:
            for result in results:
                done, versions = result.done, result.versions
                for key, batch in done.batches:
                    unsaved[key, *batch.methods, *versions.values()].append(Piece(batch, versions))
                    finished += batch.loss.size
                    bar.set_postfix_str(f"{finished:,}/{total:,} reps", refresh=False)
                    bar.update(batch.loss.size * costs[key, *batch.methods])
                speed = done.observations / max(done.seconds, 1e-6)
                if time.monotonic() + done.seconds > saved_at + _SECONDS_BETWEEN_SAVES:
                    save()
                    saved_at = time.monotonic()
                if meanwhile:
                    meanwhile()
                    meanwhile = None
            bar.total = bar.n  # so that it ends full
    finally:
        save()
