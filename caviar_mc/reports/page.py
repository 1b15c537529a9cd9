"""report.html: one page that needs no other file."""

import base64
from importlib.resources import files

import jinja2

from caviar_mc.reports.figures import Plot
from caviar_mc.reports.layouts import estimates_table, power_table, problems, rates_table
from caviar_mc.reports.summary import Summary
from caviar_mc.version import FORMAT_VERSION


def page(summary: Summary, plots: list[Plot]) -> str:
    manifest, experiment = summary.manifest, summary.manifest.experiment
    config = experiment.config
    swept = [("τ", config.tau), ("T", config.T), *config.params.items()]
    estimator = experiment.cells[0].estimator.as_dict()
    design = [
        ("DGP", config.dgp),
        ("Model", experiment.model.equation()),
        ("Null", experiment.restriction.describe(experiment.model.names)),
        *((name, ", ".join(f"{value:.10g}" for value in values)) for name, values in swept),
        ("Replications", f"{config.replications:,}, each after a burn-in of {config.burn_in}"),
        (
            "Estimator",
            ", ".join([estimator.pop("name"), *(f"{k} {v}" for k, v in estimator.items())]),
        ),
    ]
    provenance = [
        ("Seed", config.seed),
        ("Software", ", ".join(f"{name} {number}" for name, number in manifest.versions.items())),
        ("Versions", f"format {FORMAT_VERSION}, numerics {manifest.numerics_version}"),
    ]
    tables = [power_table(summary) if summary.has_power else None, estimates_table(summary)]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, keep_trailing_newline=True)
    template = files("caviar_mc.reports").joinpath("page.html").read_text(encoding="utf-8")
    return (
        environment.from_string(template)
        .render(
            design=design,
            methods=[(name, method.describe()) for name, method in experiment.methods.items()],
            rates=rates_table(summary),
            plots=[(plot.caption, base64.b64encode(plot.png).decode()) for plot in plots],
            tables=[table for table in tables if table],
            problems=problems(summary),
            provenance=provenance,
        )
        .lstrip()
    )
