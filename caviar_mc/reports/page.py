"""Pages that need no other file. Each template extends layout.html, and users' text is escaped."""

import base64
from collections.abc import Iterator
from dataclasses import replace

import jinja2
import numpy as np

from caviar_mc.inference.accuracy import MEASURES
from caviar_mc.reports.figures import Plot
from caviar_mc.reports.layouts import accuracy_table, estimates_table, power_table, rates_table
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.grid import shown
from caviar_mc.study.notes import details
from caviar_mc.study.summary import Summary
from caviar_mc.version import FORMAT_VERSION


def render_page(template: str, *, title: str, **content: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("caviar_mc", "reports"),
        autoescape=True,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template(template).render(title=title, **content).lstrip()


def page(summary: Summary, plots: list[Plot]) -> str:
    manifest, experiment = summary.manifest, summary.experiment
    config = experiment.config
    provenance = [
        ("Seed", config.seed),
        ("Software", ", ".join(f"{name} {number}" for name, number in manifest.versions.items())),
        ("Versions", f"format {FORMAT_VERSION}, numerics {manifest.numerics_version}"),
    ]
    for record in (function.record() for function in experiment.plugins):
        imports = "".join(f", {name} {number}" for name, number in record.imports.items())
        provenance.append((f"Plug-in {record.name}", f"{record.file}, hash {record.code}{imports}"))
    adjusted = summary.of("size_adjusted")
    is_adjusted = any(row.shows == "power" and np.isfinite(row.value) for row in adjusted)
    tables = [
        replace(accuracy_table(summary), title="Accuracy of the forecasts")
        if summary.of(*MEASURES)
        else None,
        power_table(summary) if is_adjusted else None,
        estimates_table(summary),
    ]
    forecasters = experiment.cells[0].forecasters
    return render_page(
        "page.html",
        title=experiment.title,
        design=list(_design(experiment)),
        methods=[(name, method.describe()) for name, method in experiment.methods.items()],
        forecasters=[(name, _forecaster(name, experiment)) for name in forecasters],
        rates=rates_table(summary) if experiment.methods else None,
        plots=plots,
        tables=[table for table in tables if table],
        problems=details(summary),
        provenance=provenance,
    )


def _design(experiment: Experiment) -> Iterator[tuple[str, str]]:
    config, first = experiment.config, experiment.cells[0]
    yield "DGP", first.dgp.describe()
    for name, process in first.dgp.exogenous:
        yield f"Exogenous series {name}", process.describe()
    for name, sample in config.distributions.items():
        extent = f"from {min(sample):.4g} to {max(sample):.4g}"
        yield f"{name}(u)", f"the quantile function of {len(sample):,} values, {extent}"
    if first.model:
        yield "Model", first.model.formula.equation()
    if experiment.tested_null:
        yield "Null", experiment.tested_null
    for name, values in [("τ", config.tau), ("T", config.T), *config.params.items()]:
        if values:
            yield name, ", ".join(shown(value) for value in values)
    if any(config.holdouts):
        yield (
            "Holdout",
            f"{' or '.join(f'{days:,}' for days in config.holdouts)} further observations",
        )
    burn_in = " or ".join(map(str, sorted({cell.steps_before for cell in experiment.cells})))
    yield "Replications", f"{config.replications:,}, each after a burn-in of {burn_in}"
    if first.model:
        estimator = first.model.estimator.as_dict()
        if not first.model.formula.has_one_lag:
            estimator.pop("lag_range", None)
        name = estimator.pop("name")
        yield (
            "Estimator",
            ", ".join([name, *(f"{key} {value}" for key, value in estimator.items())]),
        )


def _forecaster(name: str, experiment: Experiment) -> str:
    """In each way in which the cells have it."""
    return "; or ".join(
        dict.fromkeys(cell.forecasters[name].describe() for cell in experiment.cells)
    )
