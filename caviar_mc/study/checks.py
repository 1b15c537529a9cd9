"""What can be known of an experiment before it runs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from caviar_mc.errors import InputError
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.equation import Equation
from caviar_mc.models.formula import Formula
from caviar_mc.models.truth import unidentified
from caviar_mc.processes.pilots import (
    HARMLESS,
    USUAL,
    crossing_share,
    needed_burn_in,
    pilot_path,
    stability,
    start_effect,
)
from caviar_mc.processes.process import Dgp
from caviar_mc.processes.recursion import is_built_in
from caviar_mc.runtime.live_code import LiveCode
from caviar_mc.study.cell import Cell, meaning
from caviar_mc.study.experiment import Experiment

BURN_IN = "Burn-in"  # the topic that a run mentions even where it is no warning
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
    cells_of: dict[Finding, list[Cell]] = {}
    for cell in experiment.cells:
        found = [*_process_findings(cell), *_burn_in_findings(cell)]
        if cell.model and experiment.fits_model:
            found += [*_model_findings(cell, cell.model), *_sample_findings(cell)]
        elif cell.model:
            found.append(Finding("Model", "no method uses the model, so it is not fitted"))
        found += [*_meanings(cell, experiment), *_plugin_findings(experiment)]
        for finding in dict.fromkeys(found):
            cells_of.setdefault(finding, []).append(cell)
    findings = [
        replace(finding, text=finding.text + _where(cells, experiment.cells))
        for finding, cells in cells_of.items()
    ]
    topics = list(dict.fromkeys(finding.topic for finding in findings))
    return sorted(findings, key=lambda finding: topics.index(finding.topic))


def _process_findings(cell: Cell) -> Iterator[Finding]:
    dgp = cell.dgp
    used = {
        name for process in (dgp, *dict(dgp.exogenous).values()) for name in process.exogenous_names
    }
    used.update(cell.model.exogenous_names if cell.model else ())
    used.update(*(one.model.exogenous_names for one in cell.forecasters.values()))
    if is_built_in(dgp):
        yield _stability("the DGP", dgp)
        for place, (name, process) in enumerate(dgp.exogenous):
            alone = replace(process, exogenous=dgp.exogenous[:place])
            yield replace(_stability(f"the exogenous series {name}", alone), details=())
        yield _monotonicity(dgp)
    else:
        yield Finding("Stability", "not examined for a process of your own, nor is the burn-in")
    for name in dict(dgp.exogenous).keys() - used:
        yield Finding("Model", f"neither dgp nor model uses the exogenous series {name}", True)


def _burn_in_findings(cell: Cell) -> Iterator[Finding]:
    steps, needed = cell.steps_before, needed_burn_in(cell.dgp)
    if (effect := start_effect(cell.dgp, steps)) > HARMLESS:
        remedy = (
            "a longer burn_in" if cell.burn_in is None else f"burn_in: {needed}, or leave it out"
        )
        text = (
            f"a burn-in of {steps} is too short: the start still moves the first observations by "
            f"{effect:.2g} times their spread; give {remedy}"
        )
        yield Finding(BURN_IN, text, True)
    elif cell.burn_in is None and needed > USUAL:
        yield Finding(
            BURN_IN,
            f"the DGP is slow to forget its start, so the burn-in is {needed:,} steps, not {USUAL}",
        )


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


def _model_findings(cell: Cell, model: Caviar) -> Iterator[Finding]:
    truth, formula = cell.truth, model.formula
    if not cell.dgp.has_equations:
        text = (
            "a process of your own has no known coefficients: whether the model nests it, and the "
            "bias and coverage of the estimates, cannot be known"
        )
        yield Finding("Model", text)
    elif truth is None:
        yield Finding("Model", "the model is misspecified: it does not nest the DGP", True)
    else:
        yield Finding("Model", "the model is correctly specified: it nests the DGP")
        if model.estimator.on_bound(formula, truth):
            text = "a true coefficient lies outside the range searched, or on its edge"
            yield Finding("Model", text + _narrowing(model), True)
        if isinstance(formula, Equation) and len(formula.lag_matrix):
            slopes = [weights for term, weights in formula.terms if term.source not in ("1", "f")]
            if not any(np.dot(weights, truth) for weights in slopes):
                text = "the true quantile is constant, so the lag coefficient is not identified"
                yield Finding("Model", text, True)
    if is_built_in(cell.dgp):
        yield from _regressor_findings(cell.dgp, formula)


def _regressor_findings(dgp: Dgp, formula: Formula) -> Iterator[Finding]:
    try:
        formula.check_domains({} if isinstance(path := pilot_path(dgp), str) else path.x)
    except InputError as error:
        yield Finding("Model", f"on a pilot path {error}; such replications fail", True)
        return
    if name := unidentified(dgp, formula):
        text = (
            f"{name} is not identified: on a pilot path its regressor is zero or collinear with "
            "the others, and such replications fail"
        )
        yield Finding("Model", text, True)


def _narrowing(model: Caviar) -> str:
    lag_range = model.estimator.as_dict(defaults=False).get("lag_range")
    return f"; lag_range is {lag_range}" if lag_range else ""


def _meanings(cell: Cell, experiment: Experiment) -> Iterator[Finding]:
    """Whether each method's rates are size or power."""
    for method in experiment.methods.values():
        holds, names = cell.null_holds(method), method.forecasters
        if cell.tests_restriction(method):
            is_known = cell.dgp.has_equations
            yield Finding("Null", _RESTRICTION[holds] if is_known else meaning(cell, method))
        elif names == (TRUTH,):
            yield Finding("Backtests", "on the true forecasts they show size")
        elif names in ((), (FITTED,)) and holds is not None:
            shown = (
                "size, estimation error included"
                if holds
                else "power against the misspecified model"
            )
            yield Finding("Backtests", f"on the fitted model they show {shown}")
        else:
            yield Finding(
                "Backtests", f"for {' and '.join(names) or FITTED}, {meaning(cell, method)}"
            )


def _plugin_findings(experiment: Experiment) -> Iterator[Finding]:
    for function in experiment.plugins:
        if isinstance(function.code, LiveCode) and function.code.opaque:
            text = (
                f"{function.name} uses {function.code.opaque}, which may have changed unseen, so "
                "its results are always computed afresh; give it in a file to reuse them"
            )
            yield Finding("Plug-ins", text, True)


def _sample_findings(cell: Cell) -> Iterator[Finding]:
    if cell.T * min(cell.tau, 1 - cell.tau) < _FEW_EXCEEDANCES:
        text = (
            f"fewer than {_FEW_EXCEEDANCES} exceedances are expected; the asymptotics are far off"
        )
        yield Finding("Sample", text, True)


def _where(some: list[Cell], every: tuple[Cell, ...]) -> str:
    """Name `some` cells by the fewest words: by one coordinate, where that is enough."""
    if len(some) == len(every):
        return ""
    for name in every[0].shown:
        values = dict.fromkeys(cell.shown[name] for cell in some)
        if sum(cell.shown[name] in values for cell in every) == len(some):
            return f" (at {name} = {', '.join(f'{value:.10g}' for value in values)})"
    more = f"; and {len(some) - 4} more cells" if len(some) > 4 else ""
    return f" (at {'; '.join(cell.label for cell in some[:4])}{more})"
