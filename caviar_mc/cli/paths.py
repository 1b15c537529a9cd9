"""The commands about a single path: `replay` and `simulate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from caviar_mc.cli.options import Config, Folder, Levels, Params, Seed, Sizes, listed
from caviar_mc.cli.output import check_outputs, write_columns
from caviar_mc.errors import InputError

if TYPE_CHECKING:
    from caviar_mc.arrays import Array
    from caviar_mc.experiments.design import Design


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
    from caviar_mc.reports.replay import narrate
    from caviar_mc.storage.manifest import Manifest
    from caviar_mc.storage.store import Store
    from caviar_mc.threads import single_threaded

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
    """Write one path of a DGP as CSV, with its true quantiles.

    The path is that of the first T and the first params, with any outside series and a quantile
    for each tau. Any holdout follows the first T rows.
    """
    from caviar_mc.experiments.experiment import load_experiment

    experiment = load_experiment(config, {"T": listed(T), "tau": listed(tau), "seed": seed})
    check_outputs(out=out, plot=plot, source=config)
    _write_path(_same_path(_select(experiment.cells, param)), replication, out, plot)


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
    y = path.extended_y
    quantiles = {cell.tau: path.extended_quantiles(cell.tau) for cell in cells}
    columns: dict[str, Sequence[float] | Array] = {"t": range(1, y.size + 1), "y": y}
    columns |= {f"quantile_{tau:g}": values for tau, values in quantiles.items()}
    write_columns(out, columns | path.extended_x)
    if plot:
        from caviar_mc.reports.series_plot import plot_series

        title = f"Replication {replication} and its true quantiles"
        plot_series(plot, title, y, quantiles, holdout=cells[0].holdout)
