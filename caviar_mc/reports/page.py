"""Pages that need no other file. Each template extends layout.html, and users' text is escaped."""

import base64
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import jinja2

from caviar_mc.inference.method import Method
from caviar_mc.reports.plots import Plot
from caviar_mc.reports.tables import Table
from caviar_mc.runtime.settings import as_list
from caviar_mc.study.cell import Cell
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.forecasters import Forecaster
from caviar_mc.study.grid import shown
from caviar_mc.study.notes import details
from caviar_mc.study.summary import Summary
from caviar_mc.version import FORMAT_VERSION

# Of the first of the usual tables, whose own title is that of the page.
_HEADINGS = {"rates": "Rejection rates", "accuracy": "Accuracy of the forecasts"}


def render_page(template: str, *, title: str, **content: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("caviar_mc", "reports"),
        autoescape=True,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template(template).render(title=title, **content).lstrip()


def page(
    summary: Summary,
    plots: Sequence[Plot],
    *,
    asked: Sequence[Table],
    usual: Sequence[Table],
    of_estimates: Sequence[Table],
    skipped: Sequence[str],
) -> str:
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
    if usual and usual[0].name in _HEADINGS:
        usual = [replace(usual[0], title=_HEADINGS[usual[0].name]), *usual[1:]]
    methods = {
        name: [cell.methods[name] for cell in experiment.cells] for name in experiment.methods
    }
    forecasters = {
        name: [cell.forecasters[name] for cell in experiment.cells] for name in config.forecasters
    }
    return render_page(
        "page.html",
        title=experiment.title,
        design=list(_design(experiment)),
        methods=_described(experiment, methods),
        forecasters=_described(experiment, forecasters),
        asked_tables=asked,
        asked_plots=[plot for plot in plots if plot.is_asked],
        tables=usual,
        plots=[plot for plot in plots if not plot.is_asked],
        of_estimates=of_estimates,
        skipped=skipped,
        problems=details(summary),
        provenance=provenance,
    )


def _named(experiment: Experiment, name: str) -> str:
    """The name, with its label if it has one."""
    label = experiment.config.labels.get(name, name)
    return name if label == name else f"{name} ({label})"


def _described(
    experiment: Experiment, named: Mapping[str, Sequence[Method | Forecaster]]
) -> list[tuple[str, str]]:
    return [
        (_named(experiment, name), _either(one.describe() for one in dict.fromkeys(forms)))
        for name, forms in named.items()
    ]


def _either(texts: Iterable[str]) -> str:
    """Each way in which the cells have something."""
    return "; or ".join(dict.fromkeys(filter(None, texts)))


def _design(experiment: Experiment) -> Iterator[tuple[str, str]]:
    config, first = experiment.config, experiment.cells[0]

    def each(
        column: str, heading: str, describe: Callable[[Cell], str]
    ) -> Iterator[tuple[str, str]]:
        for name in config.plurals.get(column, [None]):
            cells = (cell for cell in experiment.cells if name in (None, cell.place.get(column)))
            if text := _either(map(describe, cells)):
                yield f"{heading} {_named(experiment, name)}" if name else heading, text

    yield from each("dgp", "DGP", lambda cell: cell.dgp.describe())
    for name, process in first.dgp.exogenous:
        yield f"Exogenous series {name}", process.describe()
    for name, sample in config.distributions.items():
        extent = f"from {min(sample):.4g} to {max(sample):.4g}"
        yield f"{name}(u)", f"the quantile function of {len(sample):,} values, {extent}"
    yield from each(
        "model", "Model", lambda cell: cell.model.formula.equation() if cell.model else ""
    )
    if experiment.tested_nulls:
        yield from each(
            "restriction", "Null", lambda cell: cell.null.describe(cell.names) if cell.null else ""
        )
    for name, values in [("τ", config.tau), ("T", config.T), *config.params.items()]:
        if values:
            yield _named(experiment, name), ", ".join(shown(value) for value in values)
    if any(config.holdouts):
        yield (
            "Holdout",
            f"{' or '.join(f'{days:,}' for days in config.holdouts)} further observations",
        )
    if config.only:
        yield "Only", _either(map(_selection, config.only))
    if config.size_at:
        yield "Size at", _selection(config.size_at)
    burn_in = " or ".join(map(str, sorted({cell.steps_before for cell in experiment.cells})))
    yield "Replications", f"{config.replications:,}, each after a burn-in of {burn_in}"
    yield from each("estimator", "Estimator", _estimator)


def _selection(given: Mapping[str, object]) -> str:
    return " and ".join(
        f"{key} = {', '.join(map(str, as_list(one)))}" for key, one in given.items()
    )


def _estimator(cell: Cell) -> str:
    if not cell.model:
        return ""
    settings = cell.model.estimator.as_dict()
    if not cell.model.formula.has_one_lag:
        settings.pop("lag_range", None)
    if (name := settings.pop("name")) == "profile" and cell.model.formula.calls:
        return "the check loss, by a search within the model's ranges"
    return ", ".join([name, *(f"{key} {value}" for key, value in settings.items())])
