"""The commands about a single path: `replay` and `simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from caviar_mc.cli.options import Config, Folder, Group, PluginFiles, check_outputs, split_at_commas
from caviar_mc.errors import InputError

_WHICH = Group("Which path")
_CHANGES = Group("In place of the config's")
_OUTPUT = Group("Output")
Params = Annotated[
    list[str] | None, _WHICH.option("NAME=X", "Only the cells with this param, or as in dgp=heavy.")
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
    from caviar_mc.api.inspecting import replay_lines

    check_outputs(out=out, source=folder / "manifest.json")
    wanted = {"T": T, "tau": tau, "holdout": holdout} | _wanted(param)
    for line in replay_lines(folder, replication, wanted, plugin, out):
        print(line)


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
    from caviar_mc.api.inspecting import simulate_path

    check_outputs(out=out, plot=plot, source=config)
    overrides = {"T": split_at_commas(T), "tau": split_at_commas(tau), "seed": seed}
    simulate_path(config, overrides, plugin, _wanted(param), replication, out, plot)


def _wanted(params: list[str] | None) -> dict[str, object]:
    pairs = [text.partition("=") for text in params or []]
    for text, sign, _ in pairs:
        if not sign:
            raise InputError(f"--param: write NAME=VALUE, not '{text}'")
    return {name.strip(): value.strip() for name, _, value in pairs}
