"""The `fit` command."""

import json
import sys
from pathlib import Path
from typing import Annotated

from caviar_mc.cli.options import Group, PluginFiles, check_outputs
from caviar_mc.cli.reading import with_reading
from caviar_mc.data.request import Reading
from caviar_mc.errors import InputError

_MODEL = Group("The model")
_TESTS = Group("Tests and intervals")
_DENSITY = Group("The density, for standard errors and tests")
_OUTPUT = Group("Output")


@with_reading(several=True)
def fit(
    reading: Reading,
    model: Annotated[
        str | None,
        _MODEL.option(
            "TEXT",
            "sav, as, igarch, igjr, adaptive, an equation, garch, or your own. [default: as; "
            "mvcaviar for --series]",
        ),
    ] = None,
    tau: Annotated[str, _MODEL.option("X", "The quantile level.")] = "0.05",
    lag_range: Annotated[
        str | None,
        _MODEL.option("LOW,HIGH", "The range of the coefficient on f[t-1], as in 0,0.95."),
    ] = None,
    init: Annotated[
        str, _MODEL.option("NAME", "How f starts: paper or engle-manganelli.")
    ] = "paper",
    G: Annotated[
        float | None, _MODEL.option("X", "The adaptive model's constant. [default: 10]", "--G")
    ] = None,
    estimator: Annotated[
        str, _MODEL.option("NAME", "profile, multistart or your own; with settings, {name: ...}.")
    ] = "profile",
    holdout: Annotated[int, _TESTS.option("N", "Keep the last N returns out, for backtests.")] = 0,
    test: Annotated[
        list[str] | None, _TESTS.option("TEXT", 'A restriction to test, as in "b2 = b3".')
    ] = None,
    bootstrap: Annotated[
        str | None, _TESTS.option("N", "Draws for intervals, tests and backtests, such as 999.")
    ] = None,
    level: Annotated[
        str | None, _TESTS.option("X", "The level of the intervals. [default: 0.95]")
    ] = None,
    invert: Annotated[
        str | None, _TESTS.option("NAME", "The intervals' test: lr or score. [default: lr]")
    ] = None,
    seed: Annotated[int, _TESTS.option("N", "The seed of the bootstrap and of arb.")] = 2021,
    jobs: Annotated[
        int | None, _TESTS.option("N", "Worker processes for the draws. [default: every core]")
    ] = None,
    density: Annotated[
        str | None,
        _DENSITY.option(
            "NAME", "arb, kernel, knn, fd, or your own. [default: arb; kernel for the score test]"
        ),
    ] = None,
    draws: Annotated[
        str | None, _DENSITY.option("N", "arb: random bandwidths. [default: analytic]")
    ] = None,
    updates: Annotated[
        int | None, _DENSITY.option("N", "arb: updates of V_d. [default: 2]")
    ] = None,
    arb_start: Annotated[
        str | None, _DENSITY.option("NAME", "arb: scaled or identity. [default: scaled]")
    ] = None,
    neighbours: Annotated[
        int | None, _DENSITY.option("N", "knn: residuals in the band. [default: 40 or 60]")
    ] = None,
    step: Annotated[
        float | None, _DENSITY.option("X", "fd: the step in tau. [default: Hall-Sheather]")
    ] = None,
    step_times_T: Annotated[
        float | None, _DENSITY.option("X", "fd: the step times T.", "--step-times-T")
    ] = None,
    clip: Annotated[
        bool, _DENSITY.option(None, "fd: set negative densities to zero.", "--clip")
    ] = False,
    plot: Annotated[
        Path | None, _OUTPUT.option("FILE", "Draw returns, quantile and exceedances.")
    ] = None,
    out: Annotated[
        Path | None, _OUTPUT.option("FILE", "Write the fitted quantiles as CSV.")
    ] = None,
    as_json: Annotated[
        bool, _OUTPUT.option(None, "Print JSON in place of the summary.", "--json")
    ] = False,
    quiet: Annotated[bool, _OUTPUT.option(None, "Show no progress.", "--quiet")] = False,
    plugin: PluginFiles = None,
) -> None:
    """Fit a CAViaR model to a file of prices or returns.

    Says what it read, and prints coefficients, backtests and the next day's value at risk. With
    two to four --series, --test no_spillover asks whether risk spills over between them.
    """
    from caviar_mc.api.files import read_file, read_files, write_columns
    from caviar_mc.api.fitting import FitSettings, fit_series
    from caviar_mc.api.inputs import as_mapping

    if (level or invert) and bootstrap is None:
        raise InputError("--level and --invert are for bootstrap intervals; add --bootstrap 999")
    check_outputs(out=out, plot=plot, source=reading.file)
    data, series = read_files(reading) if reading.series else read_file(reading)
    print(series.description, end="\n\n", file=sys.stderr if as_json else sys.stdout, flush=True)

    names = tuple(reading.series_sources())
    if model is None:
        model = "mvcaviar" if names else "as"
    narrowed = as_mapping(estimator, "name") | {"lag_range": lag_range} if lag_range else None
    given = {"model": model, "estimator": narrowed or estimator, "tau": tau, "holdout": holdout}
    settings = FitSettings.parse(given | {"init": init, "G": G, "seed": seed})
    fitted = fit_series(data, settings, plugin, names)

    flags = {
        "draws": draws,
        "updates": updates,
        "start": arb_start,
        "neighbours": neighbours,
        "step": step,
        "step_times_T": step_times_T,
        "clip": clip or None,
    }
    chosen = {"density": density, **{key: flag for key, flag in flags.items() if flag is not None}}
    asked = test or None, bootstrap, level or 0.95, invert or "lr"
    report = fitted._report(chosen, jobs, *asked, progress=not quiet)
    if as_json:
        print(json.dumps(report.to_dict() | {"data": series.to_dict()}, indent=2))
    else:
        print(fitted._as_text(report), end="")
    if out:
        write_columns(out, fitted._columns())
    if plot:
        fitted.plot(plot)
