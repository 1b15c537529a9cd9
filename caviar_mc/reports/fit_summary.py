"""The summary of a fit to a real series, from the same mapping that `--json` prints."""

from collections.abc import Mapping
from typing import Any

from caviar_mc.reports.tables import Table, as_text

_BACKTESTS = {
    "DQ test, p-value": "dq_p_value",
    "Kupiec, p-value": "kupiec_p_value",
    "Christoffersen independence, p-value": "independence_p_value",
    "Christoffersen conditional coverage, p-value": "christoffersen_p_value",
}


def _number(value: float | None, form: str) -> str:
    return "n/a" if value is None else format(value, form)


def fit_summary(facts: Mapping[str, Any]) -> str:
    rows = [
        [
            name,
            f"{value:#.5g}",
            _number(facts["std_errors"][name], "#.4g"),
            _number(facts["p_values"][name], ".4f"),
        ]
        for name, value in facts["params"].items()
    ]
    notes = [
        f"Standard errors: {facts['density']}.",
        f"RQ = {facts['loss']:.7g}",
        *facts["warnings"],
    ]
    title = f"CAViaR fit at τ = {facts['tau']:g} to {facts['n_obs']} returns"
    header = ["coefficient", "estimate", "std. error", "p-value"]
    parts = [
        f"{title}\n" + as_text(Table(f"f[t] = {facts['equation']}", header, [rows], notes=notes))
    ]

    samples = {
        name.replace("_", " "): facts[name]
        for name in ("in_sample", "out_of_sample")
        if facts[name]
    }
    rows = [
        ["returns", *(str(sample["n_obs"]) for sample in samples.values())],
        ["exceedances", *(f"{s['hits']} ({s['hit_rate']:.2%})" for s in samples.values())],
    ]
    for label, key in _BACKTESTS.items():
        rows.append([label, *(_number(sample[key], ".4f") for sample in samples.values())])
    parts.append(as_text(Table("Backtests", ["", *samples], [rows])))

    if tests := facts.get("tests"):
        rows = [
            [
                name,
                test["density"],
                _number(test["statistic"], ".4f"),
                str(test["df"]),
                _number(test["p_value"], ".4f"),
            ]
            for name, test in tests.items()
        ]
        header = ["test", "density", "statistic", "df", "p-value"]
        parts.append(as_text(Table(f"Tests of {facts['restriction']}", header, [rows], labels=2)))
    parts.append(
        f"Next day: quantile {facts['forecast']:#.5g}, VaR {facts['value_at_risk']:#.5g}\n"
    )
    return "\n".join(parts)
