"""`run`: an experiment, from its config to its results folder."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from caviar_mc.errors import CaviarError, InputError
from caviar_mc.experiments.checks import check
from caviar_mc.experiments.experiment import Experiment, load_experiment
from caviar_mc.replication.task import perform
from caviar_mc.reports import datafiles
from caviar_mc.reports.folder import check_usable, claim, correct_versions, locked, write_outputs
from caviar_mc.reports.layouts import rates_table
from caviar_mc.reports.summary import Summary, summarise
from caviar_mc.reports.tables import as_text
from caviar_mc.storage.manifest import Manifest
from caviar_mc.storage.store import Store
from caviar_mc.workers.cluster import connect, run_on_dask
from caviar_mc.workers.local import run_locally, worker_count
from caviar_mc.workers.runner import Executor, Shard, compute, missing_work
from caviar_mc.workers.signed import signed


@dataclass(frozen=True)
class RunResult:
    """What `run` returns. `sizes` holds the rows of sizes.csv, and `table` the printed table."""

    folder: Path
    complete: bool  # False while other shards are missing
    sizes: list[dict[str, Any]] = field(repr=False)
    table: str = field(repr=False)

    @classmethod
    def _of(cls, folder: Path, summary: Summary) -> Self:
        header, *rows = datafiles.sizes(summary)
        return cls(
            folder,
            not any(cell.n_missing for cell in summary.cells),
            [dict(zip(header, row, strict=True)) for row in rows],
            as_text(rates_table(summary)),
        )


def run(
    config: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    replications: int | None = None,
    T: int | Sequence[int] | None = None,
    tau: float | Sequence[float] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    quiet: bool = False,
    shard: str | None = None,
    scheduler: str | None = None,
) -> RunResult:
    """Run or resume the experiment in the YAML file `config`, as `caviar-mc run` does."""
    overrides = {"replications": replications, "T": T, "tau": tau, "seed": seed}
    experiment = load_experiment(Path(config), overrides)
    folder = default_folder(experiment) if out is None else Path(out)
    return execute(experiment, folder, jobs=jobs, quiet=quiet, shard=shard, scheduler=scheduler)


def default_folder(experiment: Experiment) -> Path:
    return Path("results") / experiment.name


def execute(
    experiment: Experiment,
    folder: Path,
    *,
    jobs: int | None,
    quiet: bool,
    shard: str | None,
    scheduler: str | None,
) -> RunResult:
    share = Shard() if shard is None else Shard.parse(shard)
    workers = worker_count(jobs)
    check_usable(folder)
    for finding in check(experiment):
        if finding.is_warning:
            warn(f"{experiment.name}: {finding.text}")
    manifest, store = Manifest.of(experiment), Store(folder, warn)
    work = missing_work(manifest, store, share)
    count = sum(task.fits for task in work)
    with _executor(workers, scheduler, count) as executor:
        with locked(folder):
            claim(folder, manifest.crediting(store))
        try:
            if work:
                compute(work, store, executor, label=None if quiet else experiment.name)
        except InputError:
            raise
        except CaviarError as error:
            raise CaviarError(f"{error}. Saved work is kept: the same command resumes.") from None

    summary = _summary(manifest, store)
    result = RunResult._of(folder, summary)
    with locked(folder):
        if result.complete:
            claim(folder, summary.manifest)  # another run may have claimed the folder meanwhile
            write_outputs(folder, summary, store)
        else:
            correct_versions(folder, summary.manifest)
    return result


def _summary(manifest: Manifest, store: Store) -> Summary:
    summary = summarise(manifest, store)
    return replace(summary, manifest=manifest.crediting(store))


@contextmanager
def _executor(workers: int, scheduler: str | None, replications: int) -> Iterator[Executor]:
    work = partial(signed, perform)
    if scheduler is not None and replications:
        with connect(scheduler) as client:
            yield partial(run_on_dask, work, client=client, tell=warn)
    else:
        yield partial(run_locally, work, jobs=min(workers, replications))


def rebuild(folder: Path) -> RunResult:
    """Write a folder's tables and plots again from its store."""
    manifest, store = Manifest.read(folder), Store(folder, warn)
    summary = _summary(manifest, store)
    if not any(method.n_valid or method.failures for _, _, method in summary.rows()):
        raise InputError(f"{folder} holds no stored replications; run its config to compute them")
    with locked(folder):
        correct_versions(folder, summary.manifest)
        write_outputs(folder, summary, store)
    return RunResult._of(folder, summary)


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)
