"""The summaries of `fit`, `forecast` and `backtest`: as text, as a page, and as a picture."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from html import escape
from itertools import groupby
from pathlib import Path

from caviar_mc.errors import option
from caviar_mc.inference.backtests import EXCEEDANCE_TESTS, NEWEY_WEST_LAGS
from caviar_mc.inference.battery import BASEL_DAYS, Backtest, PValues
from caviar_mc.inference.evaluation import Evaluation, finite_or_none
from caviar_mc.inference.fit_report import FitReport
from caviar_mc.inference.intervals import Interval
from caviar_mc.phrases import one_line
from caviar_mc.processes.tails import FAR_TAIL, tail_probability
from caviar_mc.reports.tables import Table, as_html, as_text
from caviar_mc.runtime import files
from caviar_mc.version import __version__

Value = float | str | None


def number(value: Value, form: str) -> str:
    return "n/a" if value is None else format(value, form)


def null_note(draws: int | None, *, can_bootstrap: bool) -> str:
    """What the p-values out of sample assume."""
    if draws and can_bootstrap:
        return (
            f"Prefer the bootstrap p-values, from {draws} draws: they allow for the fitting, which "
            "the others do not."
        )
    assumed = "These p-values assume that the forecasts were not fitted"
    if can_bootstrap:
        return f"{assumed}; {option('bootstrap', 199)} allows for the fitting."
    return f"{assumed}; fitted ones are rejected too often."


def backtest_table(title: str, samples: Mapping[str, Backtest], notes: Sequence[str] = ()) -> Table:
    """A column for each sample. A row that no sample has is left out."""
    columns = list(samples.values())

    def row(label: str, values: Sequence[Value], form: str = ".4f") -> list[list[str]]:
        if all(value is None for value in values):
            return []
        return [[label, *(number(value, form) for value in values)]]

    def rows(kind: str, p_values: Sequence[PValues | None]) -> list[list[str]]:
        names = dict.fromkeys(name for some in p_values for name in some or ())
        labels = {name: f"{EXCEEDANCE_TESTS.get(name, name)}, {kind}" for name in names}
        values = {name: [(some or {}).get(name) for some in p_values] for name in names}
        return [line for name in names for line in row(labels[name], values[name])]

    counts = [
        *row("returns", [one.n_obs for one in columns], "d"),
        ["exceedances", *(f"{one.hits} ({one.hit_rate:.2%})" for one in columns)],
        *row("traffic light", [one.traffic_light for one in columns], "s"),
        *row(f"traffic light, last {BASEL_DAYS} days", list(map(_last_year, columns)), "s"),
    ]
    as_given = [
        *rows("exact p-value", [one.exact_p_values for one in columns]),
        *rows("χ² p-value", list(map(_approximate, columns))),
        *row("shortfall too small, p-value", [one.shortfall_p_value for one in columns]),
        *row("Nolde–Ziegel, χ² p-value", [one.nolde_ziegel_p_value for one in columns]),
        *row("McNeil–Frey, p-value", [one.mcneil_frey_p_value for one in columns]),
        *rows("p-value", [one.plugin_p_values for one in columns]),
    ]
    of_shortfall = [one.shortfall_bootstrap_p_value for one in columns]
    bootstrapped = [
        *rows("bootstrap p-value", [one.bootstrap_p_values for one in columns]),
        *row("shortfall too small, bootstrap p-value", of_shortfall),
        *row(
            "Nolde–Ziegel, bootstrap p-value",
            [one.nolde_ziegel_bootstrap_p_value for one in columns],
        ),
        *row(
            "McNeil–Frey, bootstrap p-value", [one.mcneil_frey_bootstrap_p_value for one in columns]
        ),
        *rows("bootstrap p-value", [one.plugin_bootstrap_p_values for one in columns]),
    ]
    losses = [
        *row("tick loss", [one.tick_loss for one in columns], "#.5g"),
        *row("FZ0 loss", [one.fz0_loss for one in columns]),
    ]
    for name in dict.fromkeys(name for one in columns for name in one.measures or ()):
        losses += row(name, [(one.measures or {}).get(name) for one in columns], "#.5g")
    groups = [group for group in (counts, as_given, bootstrapped, losses) if group]
    return Table(title, ["", *samples], groups, notes=notes)


def _last_year(backtest: Backtest) -> str | None:
    light = backtest.traffic_light_250
    return light and f"{light} ({backtest.hits_250})"


def _approximate(backtest: Backtest) -> PValues:
    """The χ² p-values that are worth showing.

    In sample, only DQ allows for the fitting. Out of sample, they stand in for the exact ones
    where the sample is too long for those, except the duration test's, which then fails.
    """
    exact = backtest.exact_p_values
    if exact is None:
        return {"dq": backtest.dq_p_value}
    missing = [name for name, value in exact.items() if value is None and name != "duration"]
    return {name: getattr(backtest, f"{name}_p_value") for name in missing}


_LONGEST_LABEL = 14
_WIDTH = 100  # of wrapped text


def forecast_summary(evaluation: Evaluation) -> str:
    lines = [_title(evaluation), *(f"{name}: {text}" for name, text in _design(evaluation))]
    heading = "".join(f"{one_line(line)}\n" for line in lines)
    return _with_warnings([heading, *map(as_text, _tables(evaluation))], evaluation.warnings)


def forecast_html(evaluation: Evaluation) -> str:
    """For a notebook."""
    first, *others = _tables(evaluation)
    design = [f"{name}: {text}" for name, text in _design(evaluation)]
    notes = [*design, *first.notes, *evaluation.warnings]
    return "".join(map(as_html, [replace(first, title=_title(evaluation), notes=notes), *others]))


def forecast_picture(evaluation: Evaluation, kind: str) -> bytes:
    """Each model's forecasts and exceedances, in the image format `kind`."""
    from caviar_mc.reports.series_plot import draw_forecasts  # matplotlib is slow to import

    return draw_forecasts(kind, evaluation.days, evaluation.samples)


def plot_forecasts(evaluation: Evaluation, file: Path) -> None:
    from caviar_mc.reports.canvas import plot_format

    files.write(file, forecast_picture(evaluation, plot_format(file)))


def forecast_page(evaluation: Evaluation) -> str:
    from caviar_mc.reports.page import render_page

    return render_page(
        "forecast_page.html",
        title=_title(evaluation),
        design=_design(evaluation),
        warnings=evaluation.warnings,
        tables=_tables(evaluation),
        png=forecast_picture(evaluation, "png"),
        source=evaluation.case.series.source,
        version=__version__,
    )


def next_day(after: str | None, count: int) -> str:
    """The day that follows `count` returns, of which the last has the date `after`."""
    return f"the first period after {after}" if after else f"return {count + 1}, after the last"


def _with_warnings(parts: list[str], warnings: Sequence[str]) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    text = "".join(wrapper.fill(one_line(warning)) + "\n" for warning in warnings)
    return "\n".join([*parts, text] if text else parts)


def _title(evaluation: Evaluation) -> str:
    levels = ", ".join(f"{tau:g}" for tau in evaluation.levels)
    kind = "One-day-ahead forecasts" if evaluation.schedule else "Forecasts"
    return f"{kind} of {evaluation.days.size} returns at τ = {levels}"


def _design(evaluation: Evaluation) -> list[tuple[str, str]]:
    """How the forecasts were made, as (subject, text)."""
    lines, schedule = [], evaluation.schedule
    if schedule and _any_fitted(evaluation):
        window, refit = schedule.window, schedule.refit
        returns = f"all earlier returns, {window} at first"
        returns = returns if schedule.expanding else f"the last {window} returns"
        fits = f"every {'day' if refit == 1 else f'{refit} days'}, to {returns}"
        lines.append(("Fitted", fits if refit else f"once, to the first {window} returns"))
    for name, label in _labels(evaluation).items():
        lag_range = evaluation.lag_range(name)
        lags = "; lag range {:g} to {:g}".format(*lag_range) if lag_range else ""
        lines.append((label, evaluation.descriptions[name] + lags))
    if schedule:
        series = evaluation.case.series
        lines.append(("Next day", next_day(series.last_date, series.y.size)))
    return lines


def _tables(evaluation: Evaluation) -> list[Table]:
    comparisons = [_comparisons_table(evaluation)] if evaluation.comparisons else []
    return [_models_table(evaluation), *comparisons]


def _any_fitted(evaluation: Evaluation) -> bool:
    return any(one.made and one.made.fits for one in evaluation.samples.values())


def _labels(evaluation: Evaluation) -> dict[str, str]:
    """An equation is too long to head a column."""
    return {
        name: name if len(name) <= _LONGEST_LABEL else f"model {place}"
        for place, name in enumerate(evaluation.backtests, start=1)
    }


def _models_table(evaluation: Evaluation) -> Table:
    backtests = {label: evaluation.backtests[name] for name, label in _labels(evaluation).items()}
    samples = evaluation.samples.values()

    def row(label: str, values: Sequence[Value], form: str) -> list[str]:
        return [label, *(number(value, form) for value in values)]

    note = null_note(evaluation.draws, can_bootstrap=evaluation.can_bootstrap)
    table = backtest_table("Backtests", backtests, [note])
    groups, made = list(table.groups), [one.made for one in samples if one.made]
    if len(evaluation.levels) > 1:
        groups[0] = [row("level τ", [one.tau for one in samples], "g"), *groups[0]]
    if _any_fitted(evaluation):
        on_bound = row("fits on the bound", [one.fits_on_bound for one in made], "d")
        groups.append([row("fits", [one.fits for one in made], "d"), on_bound])
    if made:
        quantiles = [one.next_quantile for one in made]
        shortfalls = [finite_or_none(one.next_shortfall) for one in made]
        groups.append(
            [
                row("next day's quantile", quantiles, "#.5g"),
                row("next day's shortfall", shortfalls, "#.5g"),
            ]
        )
    return replace(table, groups=groups)


def _comparisons_table(evaluation: Evaluation) -> Table:
    labels, rows = _labels(evaluation), []
    for pair, tests in groupby(evaluation.comparisons, lambda test: (test.first, test.second)):
        row = [labels[name] for name in pair]
        for test in tests:
            row += [number(test.statistic, ".3f"), number(test.p_value, ".4f")]
        rows.append(row)
    note = (
        f"A negative statistic favours the first. Two-sided, with {NEWEY_WEST_LAGS} Newey–West "
        "lags. The p-values are approximate, and tend to be too small."
    )
    header = ["first", "second", "tick loss", "p-value", "FZ0 loss", "p-value"]
    own = list(dict.fromkeys(test.loss for test in evaluation.comparisons))[2:]
    header += [heading for name in own for heading in (name, "p-value")]
    notes = [note, *[f"{', '.join(own)}: your own, of the first against the second."] * bool(own)]
    return Table("Diebold–Mariano tests", header, [rows], labels=2, notes=notes)


_CHI_SQUARED = "A χ² p-value is rough unless there are many exceedances."
_OF_INVERTED = {
    "score": "This test can miss large effects, so its intervals can be very wide.",
    "lr": "This test relies on the series being near a location–scale process.",
}


def fit_summary(report: FitReport) -> str:
    first, *others = map(as_text, _fit_tables(report))
    return "\n".join([f"{_fit_title(report)}\n{first}", *others, *_next_day(report), ""])


def fit_html(report: FitReport) -> str:
    """For a notebook."""
    tables, last = map(as_html, _fit_tables(report)), map(escape, _next_day(report))
    return f"<p>{escape(_fit_title(report))}</p>{''.join(tables)}<p>{'<br>'.join(last)}</p>"


def _fit_title(report: FitReport) -> str:
    of_each = f" of each of {len(report.series)} series" if report.is_system else ""
    return f"{report.family} fit at τ = {report.tau:g} to {report.n_obs} returns{of_each}"


def _fit_tables(report: FitReport) -> list[Table]:
    tables = [_coefficients(report), *(_backtests(report, name) for name in report.series)]
    return [*tables, _tests(report)] if report.restriction else tables


def _backtests(report: FitReport, name: str) -> Table:
    series = report.series[name]
    samples, notes = {"in sample": series.in_sample}, [_CHI_SQUARED]
    if held_out := series.out_of_sample:
        samples["out of sample"] = held_out
        draws = report.bootstrap.draws if report.bootstrap and held_out.bootstrap_p_values else None
        notes.append(null_note(draws, can_bootstrap=report.can_bootstrap and not report.is_system))
    is_last = name == list(report.series)[-1]
    return backtest_table(f"Backtests{_of(name)}", samples, notes if is_last else ())


def _of(name: str) -> str:
    return f" of {name}" if name else ""


def _coefficients(report: FitReport) -> Table:
    drawn = report.bootstrap
    p_values = drawn.p_values if drawn else report.p_values
    header = ["coefficient", "estimate", "std. error", "p-value"]
    rows = [
        [
            name,
            number(value, "#.5g"),
            number(report.std_errors[name], "#.4g"),
            number(p_values[name], ".4f"),
            *(_ends(drawn.intervals[name]) if drawn else ()),
        ]
        for name, value in report.params.items()
    ]
    if drawn:
        header += [f"{_percent(drawn.level)} from", "to"]
    notes = [*_sources(report), f"RQ = {report.loss:.7g}", *report.warnings]
    return Table(f"f[t] = {report.equation}", header, [rows], notes=notes)


def _sources(report: FitReport) -> list[str]:
    """Where the standard errors and p-values come from, and which to doubt."""
    errors = f"Standard errors: {report.density}."
    if report.is_system:
        first, second, *_ = report.series
        return [f"a21 and b21 are the effects of {first} on {second}.", errors]
    if drawn := report.bootstrap:
        return [
            f"{errors} They can be too small; prefer the intervals.",
            f"P-values and intervals: {drawn.inverted} test, bootstrap of {drawn.draws} draws.",
            _OF_INVERTED[drawn.inverted],
        ]
    if all(error is None for error in report.std_errors.values()):
        return [errors]
    remedy = f"{option('bootstrap', 999)} gives safer ones, and intervals"
    if not report.can_bootstrap:
        remedy = "this fit has no bootstrap to correct them"
    return [errors, f"These p-values can be too small; {remedy}."]


def _tests(report: FitReport) -> Table:
    rows = [
        [
            test.label,
            test.density or "",
            number(test.result.statistic if test.result else None, "#.5g"),
            str(test.df),
            number(test.result.p_value if test.result else None, ".4f"),
        ]
        for test in report.tests.values()
    ]
    header = ["test", "density", "statistic", "df", "p-value"]
    ours = "The first two p-values" if len(rows) > 2 else "These p-values"
    notes = [f"{ours} are from χ², and can be too small or too large."]
    if report.is_system:
        remedy = "Prefer the score bootstrap"
        if "bootstrap" not in report.tests:
            remedy = f"{option('bootstrap', 999)} adds the score bootstrap, which is safer"
        notes = [f"Do not trust the Wald test: it rejects a true null far too often. {remedy}."]
    elif report.bootstrap:
        notes = [
            "Prefer the score bootstrap: the first two, from χ², can be too small or too large,",
            "and lr relies on the series being near a location–scale process.",
        ]
    return Table(f"Tests of {report.restriction}", header, [rows], labels=2, notes=notes)


def _next_day(report: FitReport) -> list[str]:
    held_out = next(iter(report.series.values())).out_of_sample
    count = report.n_obs + (held_out.n_obs if held_out else 0)
    lines = [f"The next day is {next_day(report.forecast_after, count)}."]
    for name, one in report.series.items():
        is_rough = one.shortfall is not None and tail_probability(report.tau) > FAR_TAIL
        caveat = " (unreliable so near the median)" if is_rough else ""
        lines.append(
            f"Next day{one_line(_of(name))}: quantile {one.forecast:#.5g}, VaR "
            f"{one.value_at_risk:#.5g}, shortfall {number(one.shortfall, '#.5g')}{caveat}"
        )
    if (drawn := report.bootstrap) and drawn.forecast_interval:
        ends = " to ".join(_ends(drawn.forecast_interval))
        lines.append(f"{_percent(drawn.level)} interval of that quantile: {ends}")
    return lines


def _ends(interval: Interval | None) -> list[str]:
    if interval is None:
        return ["n/a", "n/a"]
    return [f"{end:#.3g}" for end in (interval.low, interval.high)]


def _percent(level: float) -> str:
    return f"{100 * level:g}%"
