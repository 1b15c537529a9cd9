"""The `fit` command."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from caviar_mc.cli.output import check_outputs, write_columns
from caviar_mc.errors import InputError

DateOrder = StrEnum("DateOrder", ["dmy", "mdy", "ymd"])
DecimalMark = StrEnum("DecimalMark", ["point", "comma"])
Repeated = StrEnum("Repeated", ["first", "last", "keep"])


def _option(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text)


def fit(
    file: Annotated[
        Path, Argument(metavar="FILE", help="CSV, TSV, text or xlsx; - for standard input.")
    ],
    model: Annotated[str, _option("TEXT", "sav, as, igarch, adaptive, or an equation.")] = "as",
    tau: Annotated[str, _option("X", "The quantile level.")] = "0.05",
    holdout: Annotated[int, _option("N", "Keep the last N returns out, for backtests.")] = 0,
    test: Annotated[
        list[str] | None, _option("TEXT", 'A restriction to test, as in "b2 = b3".')
    ] = None,
    init: Annotated[str, _option("NAME", "How f starts: paper or engle-manganelli.")] = "paper",
    G: Annotated[
        float | None, _option("X", "The adaptive model's constant. [default: 10]", "--G")
    ] = None,
    start: Annotated[str | None, _option("DATE", "The first row to read, as YYYY-MM-DD.")] = None,
    end: Annotated[str | None, _option("DATE", "The last row to read.")] = None,
    column: Annotated[
        str | None, _option("NAME|N", "The column to read; numbers start at 1.")
    ] = None,
    prices: Annotated[
        bool, Option("--prices", help="It holds prices: fit 100 x log differences.")
    ] = False,
    returns: Annotated[
        bool, Option("--returns", help="It holds returns: fit them as they are.")
    ] = False,
    date_order: Annotated[DateOrder | None, Option(help="How to read 01/02/2024.")] = None,
    decimal: Annotated[DecimalMark | None, Option(help="The decimal mark.")] = None,
    repeated_dates: Annotated[
        Repeated | None, Option(help="Which rows of one date to use.")
    ] = None,
    sheet: Annotated[str | None, _option("NAME|N", "The sheet of an xlsx file.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The file's encoding, as in cp1250.")] = None,
    density: Annotated[
        str | None,
        _option("NAME", "arb, kernel, knn or fd. [default: arb; kernel for the score test]"),
    ] = None,
    draws: Annotated[
        str | None, _option("N", "arb: random bandwidths. [default: analytic]")
    ] = None,
    updates: Annotated[int | None, _option("N", "arb: updates of V_d. [default: 2]")] = None,
    arb_start: Annotated[
        str | None, _option("NAME", "arb: scaled or identity. [default: scaled]")
    ] = None,
    neighbours: Annotated[
        int | None, _option("N", "knn: residuals in the band. [default: 40 or 60]")
    ] = None,
    step: Annotated[
        float | None, _option("X", "fd: the step in tau. [default: Hall-Sheather]")
    ] = None,
    step_times_T: Annotated[
        float | None, _option("X", "fd: the step times T.", "--step-times-T")
    ] = None,
    clip: Annotated[bool, Option("--clip", help="fd: set negative densities to zero.")] = False,
    seed: Annotated[int, _option("N", "arb: the seed of its draws.")] = 2021,
    plot: Annotated[Path | None, _option("FILE", "Draw returns, quantile and exceedances.")] = None,
    out: Annotated[Path | None, _option("FILE", "Write the fitted quantiles as CSV.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of the summary.")] = False,
) -> None:
    """Fit a CAViaR model to a file of prices or returns.

    Says what it read, and prints coefficients, backtests and the next day's value at risk.
    """
    from caviar_mc.api.fitting import fit_dated
    from caviar_mc.reports.fit_summary import fit_summary
    from caviar_mc.series.reader import read_series

    if prices and returns:
        raise InputError("give --prices or --returns, not both")
    check_outputs(out=out, plot=plot, source=file)
    hints: dict[str, Any] = {
        "date_order": date_order,
        "decimal": decimal,
        "repeated": repeated_dates,
    }
    kind: Any = "prices" if prices else "returns" if returns else None
    series = read_series(
        file,
        column=column,
        kind=kind,
        start=start,
        end=end,
        sheet=sheet,
        encoding=encoding,
        **hints,
    )
    print(series.description, end="\n\n", file=sys.stderr if as_json else sys.stdout)

    result = fit_dated(
        series.returns,
        series.dates,
        model,
        "profile",
        tau=tau,
        holdout=holdout,
        init=init,
        G=G,
        seed=seed,
    )
    settings = {"draws": draws, "updates": updates, "start": arb_start, "neighbours": neighbours}
    settings |= {"step": step, "step_times_T": step_times_T, "clip": clip or None}  # type: ignore[dict-item]
    given = {name: value for name, value in settings.items() if value is not None}
    facts = result.to_dict(density, restriction=test or None, **given)
    if as_json:
        dates = [None] if series.dates is None else [str(date) for date in series.dates[[0, -1]]]
        read = {"column": series.column, "kind": series.kind, "skipped": series.skipped}
        facts["data"] = read | {"first_date": dates[0], "last_date": dates[-1]}
    print(json.dumps(facts, indent=2) if as_json else fit_summary(facts).rstrip())
    if out:
        write_columns(out, result._columns())
    if plot:
        result.plot(plot)
