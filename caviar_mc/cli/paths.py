"""The commands about a single path: `replay` and `simulate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from caviar_mc.cli.options import (
    Config,
    Folder,
    Group,
    PluginFiles,
    check_outputs,
    listed,
    write_columns,
)
from caviar_mc.errors import InputError

if TYPE_CHECKING:
    from caviar_mc.arrays import Array
    from caviar_mc.study.cell import Cell

_WHICH = Group("Which path")
_CHANGES = Group("In place of the config's")
_OUTPUT = Group("Output")
Params = Annotated[
    list[str] | None, _WHICH.option("NAME=X", "Only the cells with this value of a param.")
]


def replay(
    folder: Folder,
    replication: Annotated[int, _WHICH.option("K", "The replication's number, from 1.")],
    T: Annotated[int | None, _WHICH.option("N", "Only the cells with this T.", "--T")] = None,
    tau: Annotated[float | None, _WHICH.option("X", "Only the cells with this tau.")] = None,
    param: Params = None,
    out: Annotated[Path | None, _OUTPUT.option("FILE", "Save the series as CSV.")] = None,
    holdout: Annotated[int | None, _WHICH.option("N", "Only the cells with this holdout.")] = None,
    plugin: PluginFiles = None,
) -> None:
    """Recompute one replication and show every step."""
    from caviar_mc.api.running import warn, with_plugins
    from caviar_mc.inference.registry import Registry
    from caviar_mc.study.manifest import Manifest
    from caviar_mc.study.replay import replay as retell
    from caviar_mc.study.store import Store

    manifest = Manifest.read(folder)
    experiment = with_plugins(manifest.experiment, Registry.load(plugin))
    if not 1 <= replication <= (count := experiment.config.replications):
        raise InputError(f"--replication must be from 1 to {count}, not {replication}")
    cells = _select(experiment.cells, param, T=T, tau=tau, holdout=holdout)
    if out and len(_same_path(cells)) < len(cells):
        raise InputError(
            "--out saves one series, but the cells have several; add --T, --holdout or --param"
        )
    check_outputs(out=out, source=folder / "manifest.json")
    store = Store(folder, warn)
    for cell in cells:
        print(*retell(manifest, store, experiment, cell, replication), sep="\n")
    if out:
        _write_path(cells, replication, out, plot=None)


def simulate(
    config: Config,
    replication: Annotated[
        int,
        Option(
            metavar="K", min=1, help="The replication's number.", rich_help_panel=_WHICH.heading
        ),
    ] = 1,
    param: Params = None,
    T: Annotated[list[str] | None, _CHANGES.option("N", "The sample size.", "--T")] = None,
    tau: Annotated[list[str] | None, _CHANGES.option("X", "Quantile levels; repeatable.")] = None,
    seed: Annotated[str | None, _CHANGES.option("N", "The seed of all random numbers.")] = None,
    out: Annotated[
        Path | None, _OUTPUT.option("FILE", "The CSV file. [default: standard output]")
    ] = None,
    plot: Annotated[Path | None, _OUTPUT.option("FILE", "Draw the path: PNG, PDF or SVG.")] = None,
    plugin: PluginFiles = None,
) -> None:
    """Write one path of a DGP as CSV, with its true quantiles.

    The path is that of the first T, holdout and params, with a quantile for each tau and any
    exogenous series. Any holdout follows the first T rows.
    """
    from caviar_mc.inference.registry import Registry
    from caviar_mc.study.experiment import load_experiment

    overrides = {"T": listed(T), "tau": listed(tau), "seed": seed}
    experiment = load_experiment(config, overrides, Registry.load(plugin))
    check_outputs(out=out, plot=plot, source=config)
    _write_path(_same_path(_select(experiment.cells, param)), replication, out, plot)


def _select(
    cells: Sequence["Cell"], params: list[str] | None, **wanted: float | None
) -> list["Cell"]:
    for text in params or []:
        name, _, value = text.partition("=")
        try:
            wanted[name.strip()] = float(value)
        except ValueError:
            raise InputError(f"--param: write NAME=NUMBER, not '{text}'") from None
    wanted = {name: value for name, value in wanted.items() if value is not None}
    chosen = [
        cell for cell in cells if wanted.items() <= ({"holdout": cell.holdout} | cell.place).items()
    ]
    if not chosen:
        some = "; ".join(cell.label for cell in cells[:8])
        raise InputError(f"no cell has these values; the cells begin with {some}")
    return chosen


def _same_path(cells: list["Cell"]) -> list["Cell"]:
    """The first cell, and those that differ from it in τ alone."""
    return [cell for cell in cells if cell.coordinates[1:] == cells[0].coordinates[1:]]


def _write_path(cells: list["Cell"], replication: int, out: Path | None, plot: Path | None) -> None:
    path = cells[0].path(replication)
    y = path.y
    known = cells if path.truth.knows_quantiles else []
    quantiles = {cell.tau: path.true_quantiles(cell.tau)[:-1] for cell in known}
    columns: dict[str, Sequence[float] | Array] = {"t": range(1, y.size + 1), "y": y}
    columns |= {f"quantile_{tau:g}": values for tau, values in quantiles.items()}
    write_columns(out, columns | dict(path.x))
    if plot:
        from caviar_mc.reports.series_plot import plot_series

        title = f"Replication {replication} and its true quantiles"
        plot_series(plot, title, y, quantiles, holdout=cells[0].holdout)
