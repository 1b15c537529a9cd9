"""Computing whatever the store lacks, and saving it every few seconds."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import compress, islice
from typing import Self

import numpy as np
from numpy.typing import NDArray

from caviar_mc.errors import InputError, option
from caviar_mc.models.estimators import Multistart
from caviar_mc.runtime.workers import progress
from caviar_mc.study.batch import MISSING, Batch, machine_failures
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.replication import Done, Part, Task, perform
from caviar_mc.study.store import Piece, Store, Versions, running

_SECONDS_PER_TASK = 0.15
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
    manifest: Manifest, store: Store, shard: Shard, *, retry: bool = True
) -> list[Task]:
    """For each cell and each set of methods, the shard's replications that lack just those.

    Cells that share their paths, and lack the same replications, are one task. With `retry`,
    a failure of the machine counts as lacking.
    """
    experiment = manifest.experiment
    work: dict[Hashable, tuple[dict[Hashable, list[Part]], NDArray[np.int64]]] = {}
    planned: dict[str, set[str]] = defaultdict(set)  # cells under different names can be the same
    for place, (cell, key) in enumerate(zip(experiment.cells, manifest.cell_keys, strict=True)):
        stored, step_keys = manifest.stored(store, place), manifest.step_keys[place]
        is_new = ~np.isin(step_keys, list(planned[key]))[:, None]
        planned[key].update(step_keys)
        missing = (stored.status == MISSING) & is_new
        failed = machine_failures(stored.status) & is_new & retry
        is_due = missing[: experiment.required_steps].any(axis=0) | failed.any(axis=0)
        is_due &= stored.replications % shard.count == shard.index % shard.count
        patterns, which = np.unique((missing | failed)[:, is_due], axis=1, return_inverse=True)
        for i, lacking in enumerate(patterns.T):
            steps = zip(step_keys, experiment.steps(cell), strict=True)
            replications = stored.replications[is_due][which.ravel() == i]
            groups, _ = work.setdefault((cell.path_key, replications.tobytes()), ({}, replications))
            groups.setdefault(cell.case_key, []).append(
                Part(key, cell, dict(compress(steps, lacking)))
            )
    store.set_aside_damaged()
    return [Task(tuple(map(tuple, groups.values())), numbers) for groups, numbers in work.values()]


def reuse(main: Store, manifest: Manifest, store: Store) -> None:
    """Take from the config's `main` store whatever this run would otherwise compute again."""
    for key, steps in zip(manifest.cell_keys, manifest.step_keys, strict=True):
        store.adopt(main, key, manifest.experiment.config.replications, steps)


def compute(work: list[Task], store: Store, executor: Executor, label: str | None) -> None:
    """Do the `work`, with a progress bar if it has a `label`. What is finished is always saved."""
    speed = 0.0  # observations a second on one worker; results do not depend on the tasks' sizes

    def tasks() -> Iterator[Task]:
        for whole in work:
            first = 0
            while first < len(whole.replications):
                fits = min(1 + int(_SECONDS_PER_TASK * speed / whole.days), 500)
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
            store.write(group[0], Piece(batch, pieces[0].versions))
            del unsaved[group]

    for whole in work:
        for part in whole.parts:
            store.describe(part.cell)
    total, saved_at = sum(whole.size for whole in work), time.monotonic()
    bar = progress(label, total, "reps")
    try:
        with bar, closing(executor(tasks())) as results:
            for result in results:
                done, versions = result.done, result.versions
                for key, batch in done.batches:
                    unsaved[key, *batch.methods, *versions.values()].append(Piece(batch, versions))
                    bar.update(batch.loss.size)
                speed = done.observations / max(done.seconds, 1e-6)
                if time.monotonic() + done.seconds > saved_at + _SECONDS_BETWEEN_SAVES:
                    save()
                    saved_at = time.monotonic()
    finally:
        save()


_SLOW_SECONDS = 1.0


def expected_seconds(experiment: Experiment) -> float:
    """The time on one core, from a few replications of a few cells."""
    rates = []
    for cell in experiment.cells[:: -(-len(experiment.cells) // 4)]:
        factor, trial, model = 1.0, cell, cell.model
        if model and isinstance(estimator := model.estimator, Multistart) and not estimator.screen:
            factor = (estimator.starts + estimator.keep * estimator.rounds) / 20
            quick = estimator.model_copy(update={"starts": 20, "rounds": 0})
            trial = replace(cell, model=replace(model, estimator=quick))
        part = Part(
            trial.key(), trial, {trial.method_key(one): one for one in experiment.steps(cell)}
        )
        seconds: list[float] = []
        # The first replication is not counted, because it loads or compiles the kernels.
        while sum(seconds[1:]) < 0.2 and len(seconds) < 20:
            task = Task(((part,),), np.array([len(seconds) + 1]))
            seconds.append(perform(task).seconds)
        rates.append(factor * np.mean(seconds[1:]) / (cell.T + cell.holdout))
        if sum(seconds[1:]) > _SLOW_SECONDS:  # more cells would keep the user waiting
            break
    days = sum(cell.T + cell.holdout for cell in experiment.cells)
    return float(np.mean(rates)) * days * experiment.config.replications
