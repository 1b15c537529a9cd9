"""The commands that work on a config or on its results."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from caviar_mc.cli.output import check_outputs, write_columns
from caviar_mc.errors import InputError

if TYPE_CHECKING:
    from caviar_mc.api.running import RunResult
    from caviar_mc.experiments.design import Design

Config = Annotated[Path, Argument(metavar="CONFIG", help="An experiment's YAML file.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A results folder.")]
Seed = Annotated[str | None, Option(metavar="N", help="In place of the config's seed.")]
Sizes = Annotated[
    list[str] | None,
    Option("--T", metavar="N", help="In place of the config's T; may be repeated."),
]
Levels = Annotated[
    list[str] | None, Option(metavar="X", help="In place of the config's tau; may be repeated.")
]
Params = Annotated[
    list[str] | None, Option(metavar="NAME=X", help="Only the cells with this value of a param.")
]


def run(
    configs: Annotated[list[Path], Argument(metavar="CONFIG...", help="Experiments' YAML files.")],
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Where the results go. [default: results/<config name>]",
        ),
    ] = None,
    replications: Annotated[
        str | None, Option(metavar="N", help="In place of the config's.")
    ] = None,
    T: Sizes = None,
    tau: Levels = None,
    seed: Seed = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Worker processes. [default: all cores]")
    ] = None,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
    shard: Annotated[
        str | None, Option(metavar="I/N", help="Compute only share I of N, for job arrays.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Compute on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run or resume experiments, and print and write their tables.

    A run whose flags change the experiment gets a folder of its own, unless --out is given.
    With several configs, --out gets a folder for each.
    """
    from caviar_mc.api.running import default_folder, execute
    from caviar_mc.experiments.experiment import load_experiment

    overrides = {"replications": replications, "T": _listed(T), "tau": _listed(tau), "seed": seed}
    experiments = [load_experiment(path, overrides) for path in dict.fromkeys(configs)]
    if len({experiment.name for experiment in experiments}) < len(experiments):
        raise InputError("two configs have the same name, and would share a folder; rename one")
    sound = True
    for experiment in experiments:
        folder = default_folder(experiment) if out is None else out
        if out is not None and len(experiments) > 1:
            folder = out / experiment.name
        result = execute(
            experiment, folder, jobs=jobs, quiet=quiet, shard=shard, scheduler=scheduler
        )
        if shard and not result.complete:
            print(f"Shard {shard} is done. After the others: caviar-mc report {folder}")
        else:
            sound &= _show(result, quiet)
    raise typer.Exit(0 if sound else 1)


def check(config: Config) -> None:
    """Validate a config, and examine its DGP, model and null.

    Says whether the DGP is stable and monotone in u, the model correctly specified and the null
    true, and estimates the run's time.
    """
    import joblib

    from caviar_mc.experiments import checks
    from caviar_mc.experiments.experiment import load_experiment

    experiment = load_experiment(config)
    print(
        f"{config} is valid: {len(experiment.cells):,} cell(s) × "
        f"{experiment.config.replications:,} replications × {len(experiment.methods)} method(s)."
    )
    for finding in checks.check(experiment):
        print(f"{finding.topic + ':':14}{'WARNING: ' * finding.is_warning}{finding.text}")
        for detail in finding.details:
            print(f"{'':16}{detail}")
    cores = joblib.cpu_count()
    seconds = 3 + checks.expected_seconds(experiment) / cores  # starting and reporting take about 3
    size, unit = next(
        (s, u) for s, u in ((3600, "hours"), (60, "minutes"), (1, "seconds")) if seconds >= 2 * s
    )
    print(f"{'Time:':14}about {seconds / size:,.0f} {unit} on {cores} core(s)")


def report(folder: Folder) -> None:
    """Rebuild tables and plots from what is stored, without simulating.

    Names any replications that are missing, and then exits with status 1.
    """
    from caviar_mc.api.running import rebuild

    raise typer.Exit(0 if _show(rebuild(folder), quiet=False) else 1)


def replay(
    folder: Folder,
    replication: Annotated[int, Option(metavar="K", help="Its number, from 1.")],
    T: Annotated[int | None, Option("--T", metavar="N", help="Only the cells with this T.")] = None,
    tau: Annotated[float | None, Option(metavar="X", help="Only the cells with this tau.")] = None,
    param: Params = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the series as CSV.")] = None,
) -> None:
    """Recompute one replication and show every step."""
    import numpy as np

    from caviar_mc.api.running import warn
    from caviar_mc.experiments.manifest import Manifest
    from caviar_mc.experiments.replication import single_threaded
    from caviar_mc.experiments.store import Store
    from caviar_mc.reports.replay import narrate

    manifest = Manifest.read(folder)
    experiment = manifest.experiment
    if not 1 <= replication <= (count := experiment.config.replications):
        raise InputError(f"--replication must be from 1 to {count}, not {replication}")
    cells = _select(experiment.cells, param, T=T, tau=tau)
    if out and len(_same_path(cells)) < len(cells):
        raise InputError("--out saves one series, but the cells have several; add --T or --param")
    check_outputs(out=out, source=folder / "manifest.json")
    for cell in cells:
        stored = manifest.stored(Store(folder, warn), experiment.cells.index(cell))
        with single_threaded(), np.errstate(all="ignore"):
            print(*narrate(cell, replication, experiment.methods, stored), sep="\n")
    if out:
        _write_path(cells, replication, out, plot=None)


def simulate(
    config: Config,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The CSV file. [default: standard output]")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the path: PNG, PDF or SVG.")
    ] = None,
    replication: Annotated[int, Option(metavar="K", min=1, help="Which replication's path.")] = 1,
    T: Sizes = None,
    tau: Levels = None,
    seed: Seed = None,
    param: Params = None,
) -> None:
    """Write one path of a config's DGP as CSV, with its true quantiles.

    The path is that of the first T and the first params, with a quantile for each tau.
    """
    from caviar_mc.experiments.experiment import load_experiment

    experiment = load_experiment(config, {"T": _listed(T), "tau": _listed(tau), "seed": seed})
    check_outputs(out=out, plot=plot, source=config)
    _write_path(_same_path(_select(experiment.cells, param)), replication, out, plot)


def _listed(values: list[str] | None) -> list[str] | None:
    """--T 500,1000 is --T 500 --T 1000."""
    return [part for value in values for part in value.split(",")] if values else None


def _show(result: "RunResult", quiet: bool) -> bool:
    """Print the table. False if it lacks replications or rates."""
    print(result.table, flush=True)
    if not result.complete:
        print("Error: replications are missing; run the config to compute them.", file=sys.stderr)
        return False
    if not quiet:
        print(f"Wrote {result.folder}; open report.html there for the plots.", file=sys.stderr)
    if any(row["n_valid"] == 0 for row in result.sizes):
        print("Error: in a cell every replication of a method failed.", file=sys.stderr)
        return False
    return True


def _select(cells: Sequence["Design"], params: list[str] | None, **wanted: Any) -> list["Design"]:
    for text in params or []:
        name, _, value = text.partition("=")
        try:
            wanted[name.strip()] = float(value)
        except ValueError:
            raise InputError(f"--param: write NAME=NUMBER, not '{text}'") from None
    wanted = {name: value for name, value in wanted.items() if value is not None}
    chosen = [
        cell
        for cell in cells
        if wanted.items() <= (cell.params | {"T": cell.T, "tau": cell.tau}).items()
    ]
    if not chosen:
        some = "; ".join(cell.label for cell in cells[:8])
        raise InputError(f"no cell has these values; the cells begin with {some}")
    return chosen


def _same_path(cells: list["Design"]) -> list["Design"]:
    """The first cell, and those that differ from it in τ alone."""
    return [cell for cell in cells if cell.coordinates[1:] == cells[0].coordinates[1:]]


def _write_path(
    cells: list["Design"], replication: int, out: Path | None, plot: Path | None
) -> None:
    path = cells[0].path(replication)
    quantiles = {cell.tau: path.quantiles(cell.tau) for cell in cells}
    columns = {f"quantile_{tau:g}": values for tau, values in quantiles.items()}
    write_columns(out, {"t": range(1, path.y.size + 1), "y": path.y} | columns)
    if plot:
        from caviar_mc.reports.series_plot import plot_series

        plot_series(plot, f"Replication {replication} and its true quantiles", path.y, quantiles)
