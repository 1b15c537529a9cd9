"""The `calibrate` command."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from caviar_mc.cli.options import Group, PluginFiles, check_outputs, print_file
from caviar_mc.cli.reading import with_reading
from caviar_mc.data.request import Reading
from caviar_mc.errors import InputError
from caviar_mc.runtime import files

_STUDY = Group("The study")
_OUTPUT = Group("Output")


@with_reading(several=True)
def calibrate(
    reading: Reading,
    model: Annotated[
        str | None,
        _STUDY.option(
            "TEXT", "sav, as, igarch, igjr, or an equation. [default: as; mvcaviar for --series]"
        ),
    ] = None,
    tau: Annotated[str, _STUDY.option("X", "The quantile level.")] = "0.05",
    test: Annotated[
        list[str] | None,
        _STUDY.option(
            "TEXT",
            'The restriction to study. [default: "b2 = b3" for as and igjr, no_spillover for '
            "--series, else the last coefficient]",
        ),
    ] = None,
    lag_range: Annotated[
        str | None,
        _STUDY.option(
            "LOW,HIGH", "The range of the coefficient on f[t-1]. [default: -0.999,0.999]"
        ),
    ] = None,
    out: Annotated[
        Path | None, _OUTPUT.option("FILE", "The config to write. [default: standard output]")
    ] = None,
    plugin: PluginFiles = None,
) -> None:
    """Write a config whose DGP resembles a file of prices or returns.

    Running it shows which tests hold their size on a series like that one. Any tests and
    densities of --plugin are among them.
    """
    from caviar_mc.api.calibrating import calibrated_config, calibrated_system_config
    from caviar_mc.api.files import read_file, read_files
    from caviar_mc.api.running import warn

    to_file = None if str(out) == "-" else out
    check_outputs(source=reading.file, out=to_file)
    if reading.series and plugin:
        raise InputError("a study of several series takes no test or density of your own")
    data, series = read_files(reading) if reading.series else read_file(reading)
    print(series.description, end="\n\n", file=sys.stdout if to_file else sys.stderr, flush=True)
    for warning in series.warnings:
        warn(warning)
    if not reading.series:
        file = "standard input" if str(reading.file) == "-" else reading.file.name
        calibrated = calibrated_config(
            data.y,
            data.x,
            f"{series.column} in {file}",
            model="as" if model is None else model,
            tau=tau,
            test=test,
            lag_range=lag_range,
            plugins=plugin,
        )
    else:
        calibrated = calibrated_system_config(
            data,
            list(reading.series_sources()),
            model="mvcaviar" if model is None else model,
            tau=tau,
            test=test,
            lag_range=lag_range,
        )
    for warning in calibrated.warnings:
        warn(f"in the study, {warning}")
    if to_file is None:
        print_file(calibrated.config)
    else:
        files.write(to_file, calibrated.config)
        arguments = [str(to_file), *(f"--plugin={path}" for path in plugin or ())]
        print(f"Wrote {to_file}. Next: caviar-mc run {shlex.join(arguments)}")
