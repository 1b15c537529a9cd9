"""The summaries of `forecast` and `backtest`, from the same mappings that `--json` prints."""

import textwrap
from dataclasses import replace
from itertools import groupby

from caviar_mc.reports.backtest_table import Facts, backtest_table, number
from caviar_mc.reports.tables import Table, as_text, one_line

_LONGEST_LABEL = 14
_NULL = (
    "The p-values test that the forecasts are the true ones. They do not allow for estimation "
    "error, so a correct model with fitted coefficients can be rejected too often."
)


def forecast_summary(facts: Facts) -> str:
    lines = [title(facts), *(f"{name}: {text}" for name, text in design(facts))]
    heading = "".join(f"{one_line(line)}\n" for line in lines)
    return _with_warnings([heading, *map(as_text, tables(facts))], facts)


def backtest_summary(facts: Facts, column: str) -> str:
    table = backtest_table(f"Backtests at τ = {facts['tau']:g}", {column: facts}, [_NULL])
    return _with_warnings([as_text(table)], facts)


def _with_warnings(parts: list[str], facts: Facts) -> str:
    warnings = "".join(
        textwrap.fill(one_line(warning), 100, subsequent_indent="  ", break_on_hyphens=False) + "\n"
        for warning in facts["warnings"]
    )
    return "\n".join([*parts, warnings] if warnings else parts)


def title(facts: Facts) -> str:
    return f"One-day-ahead forecasts of {facts['n_obs']} returns at τ = {facts['tau']:g}"


def design(facts: Facts) -> list[tuple[str, str]]:
    """How the forecasts were made, as (subject, text)."""
    window, refit = facts["window"], facts["refit"]
    if refit == 0:
        fits = f"once, to the first {window} returns"
    else:
        returns = f"all earlier returns, {window} at first"
        returns = returns if facts["expanding"] else f"the last {window} returns"
        fits = f"every {'day' if refit == 1 else f'{refit} days'}, to {returns}"
    lines = [("Fitted", fits)] if _any_fitted(facts) else []
    for name, label in _labels(facts).items():
        model = facts["models"][name]
        text = model["description"]
        if model["lag_range"]:
            low, high = model["lag_range"]
            text += f"; lag range {low:g} to {high:g}"
        lines.append((label, text))
    return lines


def tables(facts: Facts) -> list[Table]:
    return [_models_table(facts), *([_comparisons_table(facts)] if facts["comparisons"] else [])]


def _any_fitted(facts: Facts) -> bool:
    return any(model["fits"] for model in facts["models"].values())


def _labels(facts: Facts) -> dict[str, str]:
    """An equation is too long to head a column."""
    return {
        name: name if len(name) <= _LONGEST_LABEL else f"model {place}"
        for place, name in enumerate(facts["models"], start=1)
    }


def _models_table(facts: Facts) -> Table:
    models = {label: facts["models"][name] for name, label in _labels(facts).items()}

    def row(label: str, key: str, form: str) -> list[str]:
        return [label, *(number(model[key], form) for model in models.values())]

    table = backtest_table("Backtests", models, [_NULL])
    groups = list(table.groups)
    if _any_fitted(facts):
        groups.append([row("fits", "fits", "d"), row("fits on the bound", "fits_on_bound", "d")])
    quantile = row("next day's quantile", "forecast", "#.5g")
    groups.append([quantile, row("next day's shortfall", "shortfall", "#.5g")])
    return replace(table, groups=groups)


def _comparisons_table(facts: Facts) -> Table:
    labels, rows = _labels(facts), []
    for pair, tests in groupby(facts["comparisons"], lambda test: (test["first"], test["second"])):
        row = [labels[name] for name in pair]
        for test in tests:
            row += [number(test["statistic"], ".3f"), number(test["p_value"], ".4f")]
        rows.append(row)
    note = (
        "A negative statistic favours the first. Two-sided, with "
        f"{facts['newey_west_lags']} Newey–West lags. The p-values are approximate, and tend to be "
        "too small."
    )
    header = ["first", "second", "tick loss", "p-value", "FZ0 loss", "p-value"]
    return Table("Diebold–Mariano tests", header, [rows], labels=2, notes=[note])
