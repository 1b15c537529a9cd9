"""The table of backtests, from the mappings that `--json` prints."""

from collections.abc import Mapping, Sequence
from typing import Any

from caviar_mc.reports.tables import Table

Facts = Mapping[str, Any]

_TESTS = {
    "dq": "DQ",
    "kupiec": "Kupiec",
    "independence": "Christoffersen independence",
    "christoffersen": "Christoffersen conditional coverage",
    "duration": "Weibull duration",
}


def number(value: float | str | None, form: str) -> str:
    return "n/a" if value is None else format(value, form)


def backtest_table(title: str, samples: Mapping[str, Facts], notes: Sequence[str] = ()) -> Table:
    """A column for each sample's `Backtest` fields. A row that no sample has is left out."""
    columns = list(samples.values())

    def row(label: str, key: str, form: str, sources: Sequence[Facts] = columns) -> list[list[str]]:
        values = [source.get(key) for source in sources]
        if all(value is None for value in values):
            return []
        return [[label, *(number(value, form) for value in values)]]

    counts = [
        *row("returns", "n_obs", "d"),
        ["exceedances", *(f"{column['hits']} ({column['hit_rate']:.2%})" for column in columns)],
        *row("traffic light", "traffic_light", "s"),
    ]
    exact = [column["exact_p_values"] or {} for column in columns]
    tests = []
    for name, label in _TESTS.items():
        tests += row(f"{label}, exact p-value", name, ".4f", exact)
    approximate = [_approximate(column) for column in columns]
    for name, label in _TESTS.items():
        tests += row(f"{label}, χ² p-value", name, ".4f", approximate)
    tests += row("shortfall too small, p-value", "shortfall_p_value", ".4f")
    losses = [*row("tick loss", "tick_loss", "#.5g"), *row("FZ0 loss", "fz0_loss", ".4f")]
    groups = [group for group in (counts, tests, losses) if group]
    return Table(title, ["", *samples], groups, notes=notes)


def _approximate(column: Facts) -> Facts:
    """The χ² p-values that are worth showing.

    In sample, only DQ allows for the fitting. Out of sample, they stand in for the exact ones
    where the sample is too long for those, except the duration test's, which then fails.
    """
    exact = column["exact_p_values"]
    if exact is None:
        return {"dq": column["dq_p_value"]}
    missing = [name for name in _TESTS if exact[name] is None and name != "duration"]
    return {name: column[f"{name}_p_value"] for name in missing}
