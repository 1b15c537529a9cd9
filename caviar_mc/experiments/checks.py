"""What can be known of an experiment before it runs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from caviar_mc.experiments.design import Design
from caviar_mc.experiments.experiment import Experiment
from caviar_mc.models.linear import LinearModel
from caviar_mc.simulation.stability import crossing_share, stability

_FEW_EXCEEDANCES = 10


@dataclass(frozen=True)
class Finding:
    topic: str
    text: str
    is_warning: bool = False
    details: tuple[str, ...] = ()


def check(experiment: Experiment) -> list[Finding]:
    """Each finding once, with the cells that it concerns where those are not all."""
    cells_of: dict[Finding, list[Design]] = {}
    for cell in experiment.cells:
        for finding in (*_dgp_findings(cell), *_model_findings(cell)):
            cells_of.setdefault(finding, []).append(cell)
    findings = [
        replace(finding, text=finding.text + _where(cells, experiment.cells))
        for finding, cells in cells_of.items()
    ]
    topics = list(dict.fromkeys(finding.topic for finding in findings))
    return sorted(findings, key=lambda finding: topics.index(finding.topic))


def _dgp_findings(cell: Design) -> Iterator[Finding]:
    verdict = stability(cell.dgp)
    text = f"the DGP is {'stable' if verdict.stable else 'not stable'}: {verdict.reason}"
    yield Finding("Stability", text, not verdict.stable, verdict.conditions)
    share = crossing_share(cell.dgp)
    if share is None:
        yield Finding("Monotonicity", "not examined, because the pilot path explodes")
    elif share == 0:
        yield Finding("Monotonicity", "the DGP is monotone in u all along a pilot path")
    else:
        text = (
            f"the DGP is not monotone in u at {share:.1%} of a pilot path's dates, so f(τ) is not "
            "quite its τ-quantile"
        )
        yield Finding("Monotonicity", text, True)


def _model_findings(cell: Design) -> Iterator[Finding]:
    model, truth = cell.model, cell.truth
    if truth is None:
        yield Finding("Model", "the model is misspecified: it does not nest the DGP", True)
        yield Finding("Null", "without true coefficients the rates are neither size nor power")
    else:
        yield Finding("Model", "the model is correctly specified: it nests the DGP")
        if cell.null_is_true:
            yield Finding("Null", "the null is true, so the table shows size")
        else:
            yield Finding("Null", "the null is false, so the table shows power")
        if model.slack(truth) < 0:
            yield Finding("Model", "the true lag coefficient lies outside the range searched", True)
        if isinstance(model, LinearModel) and len(model.lag_matrix):
            slopes = [np.dot(weights, truth) for term, weights in model.terms if term.source == "y"]
            if not np.any(slopes):
                text = "the true quantile is constant, so the lag coefficient is not identified"
                yield Finding("Model", text, True)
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
