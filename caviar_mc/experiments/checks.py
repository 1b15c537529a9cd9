"""What can be known of an experiment before it runs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from caviar_mc.experiments.design import Design
from caviar_mc.experiments.experiment import Experiment
from caviar_mc.inference.method import Method
from caviar_mc.models.equation import EquationModel
from caviar_mc.simulation.process import Dgp
from caviar_mc.simulation.stability import crossing_share, pilot_path, stability, unidentified

_FEW_EXCEEDANCES = 10
_RESTRICTION = {
    True: "the null is true, so the table shows size",
    False: "the null is false, so the table shows power",
    None: "without true coefficients the rates are neither size nor power",
}


@dataclass(frozen=True)
class Finding:
    topic: str
    text: str
    is_warning: bool = False
    details: tuple[str, ...] = ()


def check(experiment: Experiment) -> list[Finding]:
    """Each finding once, with the cells that it concerns where those are not all."""
    cells_of: dict[Finding, list[Design]] = {}
    methods = list(experiment.methods.values())
    for cell in experiment.cells:
        found = [
            *_stability_findings(cell),
            _monotonicity(cell.dgp),
            *_model_findings(cell),
            *(_meaning(cell, method) for method in methods),
            *_sample_findings(cell),
        ]
        for finding in dict.fromkeys(found):
            cells_of.setdefault(finding, []).append(cell)
    findings = [
        replace(finding, text=finding.text + _where(cells, experiment.cells))
        for finding, cells in cells_of.items()
    ]
    topics = list(dict.fromkeys(finding.topic for finding in findings))
    return sorted(findings, key=lambda finding: topics.index(finding.topic))


def _stability_findings(cell: Design) -> Iterator[Finding]:
    yield _stability("the DGP", cell.dgp)
    used = {*cell.dgp.outside, *cell.model.outside}
    used.update(name for _, process in cell.dgp.exogenous for name in process.outside)
    for place, (name, process) in enumerate(cell.dgp.exogenous):
        alone = replace(process, exogenous=cell.dgp.exogenous[:place])
        yield replace(_stability(f"the outside series {name}", alone), details=())
        if name not in used:
            yield Finding("Model", f"neither dgp nor model uses the outside series {name}", True)


def _stability(subject: str, process: Dgp) -> Finding:
    verdict = stability(process)
    text = f"{subject} is {'stable' if verdict.stable else 'not stable'}: {verdict.reason}"
    return Finding("Stability", text, not verdict.stable, verdict.conditions)


def _monotonicity(dgp: Dgp) -> Finding:
    share = crossing_share(dgp)
    if share is None:
        text = f"not examined, because the pilot path fails: {pilot_path(dgp)}"
    elif share == 0:
        text = "the DGP is monotone in u all along a pilot path"
    else:
        text = (
            f"the DGP is not monotone in u at {share:.1%} of a pilot path's dates, so f(τ) is not "
            "quite its τ-quantile"
        )
    return Finding("Monotonicity", text, bool(share))


def _model_findings(cell: Design) -> Iterator[Finding]:
    model, truth = cell.model, cell.truth
    if truth is None:
        yield Finding("Model", "the model is misspecified: it does not nest the DGP", True)
    else:
        yield Finding("Model", "the model is correctly specified: it nests the DGP")
        if cell.estimator.on_bound(model, truth):
            text = "a true coefficient lies outside the range searched, or on its edge"
            yield Finding("Model", text + _narrowing(cell), True)
        if isinstance(model, EquationModel) and len(model.lag_matrix):
            slopes = [weights for term, weights in model.terms if term.source not in ("1", "f")]
            if not any(np.dot(weights, truth) for weights in slopes):
                text = "the true quantile is constant, so the lag coefficient is not identified"
                yield Finding("Model", text, True)
    if name := unidentified(cell.dgp, model):
        text = (
            f"{name} is not identified: on a pilot path its regressor is zero or collinear with "
            "the others, and such replications fail"
        )
        yield Finding("Model", text, True)


def _narrowing(cell: Design) -> str:
    lag_range = cell.estimator.as_dict(defaults=False).get("lag_range")
    return f"; lag_range is {lag_range}" if lag_range else ""


def _meaning(cell: Design, method: Method) -> Finding:
    """Whether the method's rates are size or power."""
    holds = cell.null_holds(method)
    if method.needs_restriction:
        return Finding("Null", _RESTRICTION[holds])
    if method.needs_true_forecasts:
        return Finding("Backtests", "on the true forecasts they show size")
    shown = "size, estimation error included" if holds else "power against the misspecified model"
    return Finding("Backtests", f"on the fitted model they show {shown}")


def _sample_findings(cell: Design) -> Iterator[Finding]:
    if cell.T * min(cell.tau, 1 - cell.tau) < _FEW_EXCEEDANCES:
        text = (
            f"fewer than {_FEW_EXCEEDANCES} exceedances are expected; the asymptotics are far off"
        )
        yield Finding("Sample", text, True)


def _where(some: list[Design], every: tuple[Design, ...]) -> str:
    """Name `some` cells by the fewest words: by one coordinate, where that is enough."""
    if len(some) == len(every):
        return ""
    for place, name in enumerate(["τ", "T", *every[0].params]):
        values = dict.fromkeys(cell.coordinates[place] for cell in some)
        if sum(cell.coordinates[place] in values for cell in every) == len(some):
            return f" (at {name} = {', '.join(f'{value:.10g}' for value in values)})"
    more = f"; and {len(some) - 4} more cells" if len(some) > 4 else ""
    return f" (at {'; '.join(cell.label for cell in some[:4])}{more})"
