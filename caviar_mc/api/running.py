"""`run`: an experiment, from its config to its results folder."""

import os
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from caviar_mc.api.inputs import pandas
from caviar_mc.errors import CaviarError, InputError, suggest
from caviar_mc.inference.needs import expect_kernels
from caviar_mc.inference.registry import Plugins, Registry
from caviar_mc.reports import datafiles
from caviar_mc.reports.folder import (
    check_usable,
    claim,
    correct_versions,
    load_plots,
    locked,
    write_outputs,
)
from caviar_mc.reports.layouts import StudyTables
from caviar_mc.reports.tables import Table, as_html, as_text
from caviar_mc.runtime.cluster import connect, run_on_dask
from caviar_mc.runtime.interruptions import interruptible
from caviar_mc.runtime.source_code import SourceCode
from caviar_mc.runtime.watch import watching
from caviar_mc.runtime.workers import Workers, run_locally, worker_count
from caviar_mc.study.checks import BURN_IN, check
from caviar_mc.study.cost import Costs, guessed, in_words, timed, total_seconds
from caviar_mc.study.examination import examine, remember
from caviar_mc.study.experiment import Experiment, load_experiment
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.recheck import discard_stale
from caviar_mc.study.replication import Task, perform
from caviar_mc.study.room import check_room
from caviar_mc.study.runner import Executor, Shard, compute, missing_work, reuse, with_versions
from caviar_mc.study.store import Store
from caviar_mc.study.summary import Summary, summarise
from caviar_mc.study.trial import try_plugins

# In seconds: a run that is long, a guess from which it may be, and the time spent in finding out.
_LONG, _MAY_BE_LONG, _PATIENCE = 60, 30, 1.0
_RESUMES = "Saved work is kept: the same command resumes."


@dataclass(frozen=True)
class RunResult:
    """What `run` returns.

    folder: the results folder.
    complete: False while other shards are missing.
    sizes: the rows of sizes.csv as dicts, with NaN for no rate.
    table: the printed tables.
    """

    folder: Path
    complete: bool
    sizes: list[dict[str, Any]] = field(repr=False)
    table: str = field(repr=False)
    _text_columns: Sequence[str] = field(default=(), repr=False, compare=False)
    _tables: Sequence[Table] = field(default=(), repr=False, compare=False)

    @classmethod
    def _of(cls, folder: Path, tables: StudyTables) -> Self:
        summary = tables.summary
        header, *rows = datafiles.sizes(summary)
        return cls(
            folder,
            summary.is_complete,
            [dict(zip(header, row, strict=True)) for row in rows],
            "\n".join(map(as_text, tables.main)),
            summary.experiment.grid.texts,
            tables.main,
        )

    def to_frame(self, name: str = "sizes") -> Any:
        """A CSV file of the folder as a pandas DataFrame, such as sizes or accuracy."""
        if not self.complete:
            raise InputError("the files are written once every shard is done")
        paths = {path.stem: path for path in sorted(self.folder.glob("*.csv"))}
        if (path := paths.get(name.removesuffix(".csv"))) is None:
            raise InputError(f"{self.folder} has no {name}; {suggest(name, paths)}")
        header, *rows = datafiles.read_csv(path, self._text_columns)
        return pandas().DataFrame(rows, columns=header)

    def _repr_html_(self) -> str:
        return "".join(map(as_html, self._tables))


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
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
    plugins: Plugins = None,
) -> RunResult:
    """Run or resume an experiment, as `caviar-mc run` does.

    config: a YAML file, or a mapping with the same keys.
    out: the results folder; by default results/<the file's name>, or results/study for a mapping.
    replications, T, tau, seed: in place of the config's.
    jobs: the number of worker processes; by default one for each core.
    quiet: show no progress.
    shard: compute only this share, as in "3/10".
    scheduler: the address of a Dask scheduler, whose workers then compute.
    plugins: files or decorated functions that the config may name.

    >>> import caviar_mc as cm
    >>> study = {
    ...     "tau": 0.05,
    ...     "holdout": 250,
    ...     "replications": 20,
    ...     "dgp": {"variance": "0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2"},
    ...     "methods": {"kupiec": {"test": "kupiec", "forecasts": "truth"}},
    ... }
    >>> result = cm.run(study, out="mine", jobs=1, quiet=True)
    >>> [row["alpha"] for row in result.sizes]
    [0.01, 0.05, 0.1, 0.2]
    """
    overrides = {"replications": replications, "T": T, "tau": tau, "seed": seed}
    source = config if isinstance(config, Mapping) else Path(config)
    experiment = load_experiment(source, overrides, Registry.load(plugins), quiet=quiet)
    folder = default_folder(experiment) if out is None else Path(out)
    return execute(experiment, folder, jobs=jobs, quiet=quiet, shard=shard, scheduler=scheduler)


def load_studies(
    configs: Sequence[Path], overrides: Mapping[str, Any], plugins: Plugins, *, quiet: bool
) -> list[Experiment]:
    registry = Registry.load(plugins)
    experiments = [
        load_experiment(path, overrides, registry, quiet=quiet) for path in dict.fromkeys(configs)
    ]
    if len({experiment.name for experiment in experiments}) < len(experiments):
        raise InputError("two configs have the same name, and would share a folder; rename one")
    return experiments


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
    check_room(experiment, folder)
    expect_kernels(experiment.models, experiment.methods.values(), workers)
    here, store = Workers(workers, show_progress=not quiet), Store(folder, warn)
    with interruptible():
        examine(experiment, here, store)
    manifest = Manifest.of(experiment)
    watch = watching(_replay_command(experiment, folder)) if experiment.plugins else nullcontext()
    with interruptible(), watch:
        try_plugins(experiment)
        _tell_findings(experiment, quiet)
        if experiment.name != experiment.main_name and folder == default_folder(experiment):
            reuse(Store(folder.with_name(experiment.main_name), warn), manifest, store)
        discard_stale(manifest, store, warn)
        work = missing_work(manifest, store, share, here)
        costs = _costs(experiment, work, None if quiet or scheduler else workers)
        with _executor(workers, scheduler, sum(task.size for task in work)) as executor:
            with locked(folder):
                claim(folder, manifest.crediting(store))
                remember(experiment, store)
            try:
                if work:
                    label = None if quiet else experiment.name
                    compute(work, store, executor, label, costs, None if shard else load_plots)
            except InputError:
                raise
            except CaviarError as error:
                raise CaviarError(f"{error}\n{_RESUMES}") from None

    summary = _summary(manifest, store, here)
    if not summary.is_complete and (
        lost := missing_work(manifest, store, share, here, retry=False)
    ):
        raise CaviarError(
            f"{sum(task.size for task in lost):,} replication(s) were removed from {store.folder} "
            f"or damaged there during the run\n{_RESUMES}"
        )
    tables = StudyTables(summary)
    result = RunResult._of(folder, tables)
    with locked(folder):
        if result.complete:
            claim(folder, summary.manifest)  # another run may have claimed the folder meanwhile
            write_outputs(folder, tables, store, here)
        else:
            correct_versions(folder, summary.manifest)
    return result


def _tell_findings(experiment: Experiment, quiet: bool) -> None:
    for finding in check(experiment):
        if finding.is_warning:
            warn(f"{experiment.name}: {finding.text}")
        elif finding.topic == BURN_IN and not quiet:
            print(f"Note: {experiment.name}: {finding.text}", file=sys.stderr)


def _costs(experiment: Experiment, work: Sequence[Task], cores: int | None) -> Costs:
    """If the work looks long for so many `cores`, it is timed, and the user is told."""
    costs = guessed(work)
    if cores and total_seconds(work, costs) > _MAY_BE_LONG * cores:
        costs = timed(work, _PATIENCE)
        if (seconds := total_seconds(work, costs) / cores) > _LONG:
            text = f"this will take {in_words(seconds)} on {cores} core(s)"
            print(f"Note: {experiment.name}: {text}", file=sys.stderr)
    return costs


def _replay_command(experiment: Experiment, folder: Path) -> str:
    """`replay`, without the flags that choose a replication. FILE stands for a notebook's code."""
    codes = [function.code for function in experiment.plugins]
    files = [code.path if isinstance(code, SourceCode) else "FILE" for code in codes]
    plugins = [word for file in dict.fromkeys(files) for word in ("--plugin", file)]
    return shlex.join(["caviar-mc", "replay", str(folder), *plugins])


def _summary(manifest: Manifest, store: Store, here: Workers) -> Summary:
    summary = summarise(manifest, store, here)
    return replace(summary, manifest=manifest.crediting(store))


@contextmanager
def _executor(workers: int, scheduler: str | None, replications: int) -> Iterator[Executor]:
    work = partial(with_versions, perform)
    if scheduler is not None and replications:
        with connect(scheduler) as client:
            yield partial(run_on_dask, work, client=client, tell=warn)
    else:
        yield partial(run_locally, work, jobs=min(workers, replications))


def rebuild(folder: Path) -> RunResult:
    """Write a folder's tables and plots again from its store."""
    manifest, store = Manifest.read(folder), Store(folder, warn)
    here = Workers(worker_count(None), show_progress=True)
    check_room(manifest.experiment, folder)
    examine(manifest.experiment, here, store)
    summary = _summary(manifest, store, here)
    if summary.is_empty:
        raise InputError(f"{folder} holds no stored replications; run its config to compute them")
    tables = StudyTables(summary)
    with locked(folder):
        correct_versions(folder, summary.manifest)
        write_outputs(folder, tables, store, here)
    return RunResult._of(folder, tables)


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)
