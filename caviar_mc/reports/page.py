"""report.html: one page that needs no other file."""

from collections.abc import Iterator

from caviar_mc.experiments.experiment import Experiment
from caviar_mc.reports.figures import Plot
from caviar_mc.reports.layouts import estimates_table, power_table, problems, rates_table
from caviar_mc.reports.summary import Summary
from caviar_mc.reports.templates import render_page
from caviar_mc.simulation.dgp import GarchEquations, Written
from caviar_mc.version import FORMAT_VERSION


def page(summary: Summary, plots: list[Plot]) -> str:
    manifest, experiment = summary.manifest, summary.manifest.experiment
    config = experiment.config
    provenance = [
        ("Seed", config.seed),
        ("Software", ", ".join(f"{name} {number}" for name, number in manifest.versions.items())),
        ("Versions", f"format {FORMAT_VERSION}, numerics {manifest.numerics_version}"),
    ]
    tables = [power_table(summary) if summary.has_power else None, estimates_table(summary)]
    return render_page(
        "page.html",
        title=experiment.title,
        design=list(_design(experiment)),
        methods=[(name, method.describe()) for name, method in experiment.methods.items()],
        rates=rates_table(summary),
        plots=plots,
        tables=[table for table in tables if table],
        problems=problems(summary),
        provenance=provenance,
    )


def _design(experiment: Experiment) -> Iterator[tuple[str, str]]:
    config = experiment.config
    yield "DGP", _process("y", config.dgp)
    for name, written in config.exogenous.items():
        yield f"Outside series {name}", _process(name, written)
    for name, sample in config.distributions.items():
        extent = f"from {min(sample):.4g} to {max(sample):.4g}"
        yield f"{name}(u)", f"the quantile function of {len(sample):,} values, {extent}"
    yield "Model", experiment.model.equation()
    if experiment.tested_null:
        yield "Null", experiment.tested_null
    for name, values in [("τ", config.tau), ("T", config.T), *config.params.items()]:
        yield name, ", ".join(f"{value:.10g}" for value in values)
    if config.holdout:
        yield "Holdout", f"{config.holdout:,} further observations"
    yield "Replications", f"{config.replications:,}, each after a burn-in of {config.burn_in}"
    estimator = experiment.cells[0].estimator.as_dict()
    if not experiment.model.has_one_lag:
        estimator.pop("lag_range", None)
    name = estimator.pop("name")
    yield "Estimator", ", ".join([name, *(f"{key} {value}" for key, value in estimator.items())])


def _process(name: str, written: Written) -> str:
    if isinstance(written, str):
        return written
    garch = GarchEquations.parse(written)
    return f"{name}[t] = √h[t] · η, with h[t] = {garch.variance} and η = {garch.innovation}"
