"""Looking into a study: `check` before a run, and `replay` and `simulate` for one replication."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from caviar_mc.api.files import write_columns
from caviar_mc.api.running import default_folder, warn
from caviar_mc.api.simulating import path_columns, plot_path
from caviar_mc.errors import InputError
from caviar_mc.inference.registry import Plugins, Registry
from caviar_mc.runtime.watch import watching
from caviar_mc.runtime.workers import Workers, worker_count
from caviar_mc.study.cell import Cell
from caviar_mc.study.checks import Finding, check
from caviar_mc.study.cost import in_words, timed, total_seconds
from caviar_mc.study.examination import examine
from caviar_mc.study.experiment import Experiment, load_experiment
from caviar_mc.study.grid import matches, parse_selection
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.replay import replay
from caviar_mc.study.room import check_room
from caviar_mc.study.runner import all_work
from caviar_mc.study.store import Store
from caviar_mc.study.trial import try_plugins

# In seconds: of starting and reporting, of storing and reporting a cell, and of timing some cells.
_OVERHEAD, _PER_CELL, _PATIENCE = 2, 0.008, 4
_MOST_IN_DETAIL = 6  # stable DGPs whose conditions are listed
Chosen = Mapping[str, object]  # the values by which cells are chosen; None for any


def check_lines(config: Path, plugins: Plugins) -> Iterator[str]:
    experiment = load_experiment(config, registry=Registry.load(plugins), quiet=False)
    with watching() if experiment.plugins else nullcontext():
        try_plugins(experiment)
    methods = f" × {len(experiment.methods)} method(s)" if experiment.methods else ""
    yield (
        f"{config} is valid: {len(experiment.cells):,} cell(s) × "
        f"{experiment.config.replications:,} replications{methods}."
    )
    here, folder = Workers(worker_count(None), show_progress=True), default_folder(experiment)
    began = time.monotonic()
    examine(experiment, here, Store(folder, warn))
    besides = _OVERHEAD + _PER_CELL * len(experiment.cells) + time.monotonic() - began
    yield from _finding_lines(check(experiment))
    try:
        check_room(experiment, folder)
    except InputError as error:
        yield f"{'Size:':14}WARNING: {error}"
    work = all_work(experiment)
    seconds = besides + total_seconds(work, timed(work, _PATIENCE)) / here.jobs
    yield f"{'Time:':14}{in_words(seconds)} on {here.jobs} core(s)"


def _finding_lines(findings: Sequence[Finding]) -> Iterator[str]:
    """Every warning is listed. Of many stable DGPs, the last are only counted."""
    counted = [one for one in findings if one.details and not one.is_warning][_MOST_IN_DETAIL:]
    left_out = set(counted) if len(counted) > 1 else set()
    for finding in findings:
        topic, mark = f"{finding.topic + ':':14}", "WARNING: " if finding.is_warning else ""
        if finding not in left_out:
            yield topic + mark + finding.text
            yield from (f"{'':16}{detail}" for detail in finding.details)
        elif finding is counted[-1]:
            cells = len(frozenset().union(*(one.cells for one in counted)))
            yield f"{topic}the DGP is stable in {cells:,} more cells"


def replay_lines(
    folder: Path, replication: int, wanted: Chosen, plugins: Plugins, out: Path | None
) -> Iterator[str]:
    """The lines that `replay` prints. With `out`, the series is saved too."""
    manifest, store = Manifest.read(folder), Store(folder, warn)
    experiment = with_plugins(manifest.experiment, Registry.load(plugins))
    if not 1 <= replication <= (count := experiment.config.replications):
        raise InputError(f"--replication must be from 1 to {count}, not {replication}")
    cells = _select(experiment, wanted)
    if out and len(_same_path(cells)) < len(cells):
        raise InputError(
            "--out saves one series, but the cells have several; add --T, --holdout or --param"
        )
    for cell in cells:
        yield from replay(manifest, store, experiment, cell, replication)
    if out:
        _write_path(cells, replication, out, plot=None)


def simulate_path(
    config: Path,
    overrides: Mapping[str, Any],
    plugins: Plugins,
    wanted: Chosen,
    replication: int,
    out: Path | None,
    plot: Path | None,
) -> None:
    experiment = load_experiment(config, overrides, Registry.load(plugins))
    _write_path(_same_path(_select(experiment, wanted)), replication, out, plot)


def with_plugins(stored: Experiment, registry: Registry) -> Experiment:
    """A folder's experiment, with the functions that its manifest only describes."""
    if not stored.plugins:
        return stored
    for recorded in stored.plugins:
        loaded = registry.of_kind(recorded.kind).get(recorded.name)
        if loaded is None:
            raise InputError(f"{recorded.name} is a plug-in; give --plugin {recorded.path}")
        if loaded.digest != recorded.digest:
            warn(f"the code of {recorded.name} is not that which made the stored results")
    return Experiment.of(stored.config, registry, strict=False)


def _select(experiment: Experiment, wanted: Chosen) -> list[Cell]:
    given, cells = {name: one for name, one in wanted.items() if one is not None}, experiment.cells
    try:
        selection = parse_selection(given, experiment.grid.columns, experiment.grid.texts)
    except InputError as error:
        raise InputError(f"--param {error}") from None
    chosen = [cell for cell in cells if matches(cell.whole_place, selection)]
    if not chosen:
        some = "; ".join(cell.label for cell in cells[:8])
        raise InputError(f"no cell has these values; the cells begin with {some}")
    return chosen


def _same_path(cells: list[Cell]) -> list[Cell]:
    """The first cell, and those that share its path."""
    return [cell for cell in cells if cell.path_key == cells[0].path_key]


def _write_path(cells: list[Cell], replication: int, out: Path | None, plot: Path | None) -> None:
    path, levels = cells[0].path(replication), dict.fromkeys(cell.tau for cell in cells)
    write_columns(out, {"t": path.days, **path_columns(path, levels)})
    if plot:
        title = f"Replication {replication} and its true quantiles"
        plot_path(plot, title, path, levels, cells[0].holdout)
