"""The summary of a fit to a real series, from the same mapping that `--json` prints."""

from collections.abc import Sequence

from caviar_mc.reports.backtest_table import Facts, backtest_table, number
from caviar_mc.reports.tables import Table, as_text

_CHI_SQUARED = "A χ² p-value is rough unless there are many exceedances."
_OF_INVERTED = {
    "score": "This test can miss large effects, so its intervals can be very wide.",
    "lr": "This test relies on the series being near a location–scale process.",
}
_TEST_NAMES = {"bootstrap": "score, bootstrap", "lr": "lr, bootstrap"}


def fit_summary(facts: Facts) -> str:
    title = f"CAViaR fit at τ = {facts['tau']:g} to {facts['n_obs']} returns"
    samples = {
        name.replace("_", " "): facts[name]
        for name in ("in_sample", "out_of_sample")
        if facts[name]
    }
    parts = [f"{title}\n{as_text(_coefficients(facts))}"]
    parts.append(as_text(backtest_table("Backtests", samples, [_CHI_SQUARED])))
    if "tests" in facts:
        parts.append(as_text(_tests(facts)))
    return "\n".join([*parts, _next_day(facts)])


def _coefficients(facts: Facts) -> Table:
    drawn = facts.get("bootstrap")
    p_values = facts["bootstrap_p_values" if drawn else "p_values"]
    header = ["coefficient", "estimate", "std. error", "p-value"]
    rows = [
        [name, f"{value:#.5g}", number(facts["std_errors"][name], "#.4g")]
        for name, value in facts["params"].items()
    ]
    for row, name in zip(rows, facts["params"], strict=True):
        row.append(number(p_values[name], ".4f"))
        if drawn:
            row += _ends(facts["intervals"][name])
    if drawn:
        header += [f"{_percent(drawn['level'])} from", "to"]
    notes = [*_sources(facts), f"RQ = {facts['loss']:.7g}"]
    return Table(f"f[t] = {facts['equation']}", header, [rows], notes=notes + facts["warnings"])


def _sources(facts: Facts) -> list[str]:
    """Where the standard errors and p-values come from, and which to doubt."""
    errors = f"Standard errors: {facts['density']}."
    if drawn := facts.get("bootstrap"):
        test = drawn["inverted"]
        return [
            f"{errors} They can be too small; prefer the intervals.",
            f"P-values and intervals: {test} test, bootstrap of {drawn['draws']} draws.",
            _OF_INVERTED[test],
        ]
    remedy = "--bootstrap 999 gives safer ones, and intervals"
    if not facts["can_bootstrap"]:
        remedy = "this model has no bootstrap to correct them"
    return [errors, f"These p-values can be too small; {remedy}."]


def _tests(facts: Facts) -> Table:
    rows = [
        [
            _TEST_NAMES.get(name, name),
            test["density"] or "",
            number(test["statistic"], "#.5g"),
            str(test["df"]),
            number(test["p_value"], ".4f"),
        ]
        for name, test in facts["tests"].items()
    ]
    header = ["test", "density", "statistic", "df", "p-value"]
    notes = ["These p-values are from χ², and can be too small or too large."]
    if "lr" in facts["tests"]:
        notes = [
            "Prefer the score bootstrap: the first two, from χ², can be too small or too large,",
            "and lr relies on the series being near a location–scale process.",
        ]
    return Table(f"Tests of {facts['restriction']}", header, [rows], labels=2, notes=notes)


def _next_day(facts: Facts) -> str:
    text = (
        f"Next day: quantile {facts['forecast']:#.5g}, VaR {facts['value_at_risk']:#.5g}, "
        f"shortfall {number(facts['shortfall'], '#.5g')}\n"
    )
    if interval := facts.get("forecast_interval"):
        level = _percent(facts["bootstrap"]["level"])
        text += f"{level} interval of that quantile: {' to '.join(_ends(interval))}\n"
    return text


def _ends(interval: Sequence[float | None] | None) -> list[str]:
    if interval is None:
        return ["n/a", "n/a"]
    low, high = interval
    return ["-inf" if low is None else f"{low:#.3g}", "inf" if high is None else f"{high:#.3g}"]


def _percent(level: float) -> str:
    return f"{100 * level:g}%"
