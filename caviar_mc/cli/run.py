"""The commands that write a results folder: `run` and `report`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from caviar_mc.cli.options import Folder, Levels, Seed, Sizes, listed
from caviar_mc.errors import InputError

if TYPE_CHECKING:
    from caviar_mc.api.running import RunResult


def run(
    configs: Annotated[list[Path], Argument(metavar="CONFIG", help="Experiments' YAML files.")],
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

    overrides = {"replications": replications, "T": listed(T), "tau": listed(tau), "seed": seed}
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


def report(folder: Folder) -> None:
    """Rebuild tables and plots from what is stored.

    Simulates nothing. Names any replications that are missing, and then exits with status 1.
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
