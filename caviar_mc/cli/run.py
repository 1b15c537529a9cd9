"""The commands about a whole study: `run`, `check` and `report`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument

from caviar_mc.cli.options import Config, Folder, Group, PluginFiles, split_at_commas
from caviar_mc.errors import Interrupted

if TYPE_CHECKING:
    from caviar_mc.api.running import RunResult

_CHANGES = Group("In place of the config's")
_OUTPUT = Group("Output")
_COMPUTING = Group("Where to compute")


def run(
    configs: Annotated[list[Path], Argument(metavar="CONFIG", help="Experiments' YAML files.")],
    replications: Annotated[str | None, _CHANGES.option("N", "Replications of each cell.")] = None,
    T: Annotated[list[str] | None, _CHANGES.option("N", "Sample sizes; repeatable.", "--T")] = None,
    tau: Annotated[list[str] | None, _CHANGES.option("X", "Quantile levels; repeatable.")] = None,
    seed: Annotated[str | None, _CHANGES.option("N", "The seed of all random numbers.")] = None,
    out: Annotated[
        Path | None, _OUTPUT.option("DIR", "Where the results go. [default: results/<config name>]")
    ] = None,
    quiet: Annotated[bool, _OUTPUT.option(None, "Show no progress.", "--quiet")] = False,
    jobs: Annotated[
        int | None, _COMPUTING.option("N", "Worker processes. [default: all cores]")
    ] = None,
    shard: Annotated[
        str | None, _COMPUTING.option("I/N", "Compute only share I of N, for job arrays.")
    ] = None,
    scheduler: Annotated[
        str | None, _COMPUTING.option("ADDRESS", "Compute on this Dask scheduler's workers.")
    ] = None,
    plugin: PluginFiles = None,
) -> None:
    """Run or resume experiments, and print and write their tables.

    A run whose flags change the experiment gets a folder of its own, unless --out is given.
    With several configs, --out gets a folder for each.
    """
    from caviar_mc.api.running import default_folder, execute, load_studies

    overrides = {
        "replications": replications,
        "T": split_at_commas(T),
        "tau": split_at_commas(tau),
        "seed": seed,
    }
    experiments = load_studies(configs, overrides, plugin, quiet=quiet)
    sound = True
    for experiment in experiments:
        folder = default_folder(experiment) if out is None else out
        if out is not None and len(experiments) > 1:
            folder = out / experiment.name
        try:
            result = execute(
                experiment, folder, jobs=jobs, quiet=quiet, shard=shard, scheduler=scheduler
            )
        except Interrupted:
            raise Interrupted("The run resumes with the same command.") from None
        if shard and not result.complete:
            print(f"Shard {shard} is done. After the others: caviar-mc report {folder}")
        else:
            sound &= _show(result, quiet)
    raise typer.Exit(0 if sound else 1)


def report(folder: Folder) -> None:
    """Rebuild tables and plots from what is stored.

    Simulates nothing, and runs no plug-in. Names any replications that are missing, and then
    exits with status 1.
    """
    from caviar_mc.api.running import rebuild

    raise typer.Exit(0 if _show(rebuild(folder), quiet=False) else 1)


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


def check(config: Config, plugin: PluginFiles = None) -> None:
    """Validate a config, and examine its DGP, model and null.

    Says whether the DGP is stable and monotone in u, the model correctly specified and the null
    true, tries any plug-ins, and estimates the run's time.
    """
    from caviar_mc.api.inspecting import check_lines

    for line in check_lines(config, plugin):
        print(line, flush=True)
