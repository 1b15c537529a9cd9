"""What can be known of an experiment before it runs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations

import numpy as np

from caviar_mc.errors import InputError
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.inference.needs import why_no_truth
from caviar_mc.inference.restriction_tests import Wald
from caviar_mc.inference.verdicts import nesting, reach_warning
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.equation import Equation
from caviar_mc.models.estimators import ProfileEstimator
from caviar_mc.models.formula import Formula
from caviar_mc.models.model import Model
from caviar_mc.models.truth import unidentified
from caviar_mc.models.users import NO_ASSURANCE
from caviar_mc.processes.pilots import (
    HARMLESS,
    USUAL,
    crossing_share,
    pilot_path,
    stability,
    start_effect,
)
from caviar_mc.processes.process import Dgp
from caviar_mc.processes.recursion import is_built_in
from caviar_mc.runtime.live_code import LiveCode
from caviar_mc.study.cell import Cell
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.grid import Value, shown, words_in
from caviar_mc.study.measures import can_reject

BURN_IN = "Burn-in"  # the topic that a run mentions even where it is no warning
_FEW_EXCEEDANCES = 10
_MOST_NAMED = 8  # values of a column, in saying where a finding holds


@dataclass(frozen=True)
class Finding:
    topic: str
    text: str
    is_warning: bool = False
    details: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()  # the rows of a table on which it bears; if none, all
    is_note: bool = False  # it is no warning, and yet belongs under a table
    cells: frozenset[int] = frozenset()  # the places of those that it concerns


def check(experiment: Experiment) -> list[Finding]:
    """Each finding once, with the cells that it concerns where those are not all."""
    cells_of: dict[Finding, list[int]] = {}
    everywhere = [*_plugin_findings(experiment), *_idle_keys(experiment)]
    for place, cell in enumerate(experiment.cells):
        of_process, of_model = pilot_findings(cell, fits_model=experiment.fits_model)
        found = [*of_process, *_unused_series(cell), *of_model]
        if cell.model and experiment.fits_model:
            found += [*_own_fit_findings(cell.model, cell), *_sample_findings(cell)]
        elif cell.model:
            found.append(Finding("Model", "no method uses the model, so it is not fitted"))
        found += [
            *_meanings(cell),
            *_size_at_findings(cell),
            *_forecaster_findings(cell, experiment),
        ]
        found += [*_method_findings(cell, experiment.config.alpha), *everywhere]
        for finding in dict.fromkeys(found):
            cells_of.setdefault(finding, []).append(place)
    namer = _Namer(experiment.cells)
    findings = [
        replace(finding, text=finding.text + namer.where(places), cells=frozenset(places))
        for finding, places in cells_of.items()
    ]
    topics = list(dict.fromkeys(finding.topic for finding in findings))
    return sorted(findings, key=lambda finding: topics.index(finding.topic))


def pilot_findings(cell: Cell, *, fits_model: bool) -> tuple[list[Finding], list[Finding]]:
    """The findings that take pilot paths, and are remembered: of the DGP, and of the model."""

    def remembered(subject: str, findings: Iterable[Finding]) -> list[Finding]:
        def find() -> list[tuple[object, ...]]:
            return [(one.topic, one.text, one.is_warning, *one.details) for one in findings]

        known = cell.remembered(subject, find)
        return [Finding(topic, text, warns, tuple(more)) for topic, text, warns, *more in known]

    of_process = [*remembered("process", _process_findings(cell)), *_burn_in_findings(cell)]
    if not (cell.model and fits_model):
        return of_process, []
    return of_process, remembered("model", _model_findings(cell, cell.model))


def _process_findings(cell: Cell) -> Iterator[Finding]:
    dgp = cell.dgp
    if is_built_in(dgp):
        yield _stability("the DGP", dgp)
        for place, (name, process) in enumerate(dgp.exogenous):
            alone = replace(process, exogenous=dgp.exogenous[:place])
            yield replace(_stability(f"the exogenous series {name}", alone), details=())
        yield _monotonicity(dgp)
    else:
        yield Finding("Stability", "not examined for a process of your own, nor is the burn-in")
        if doubt := dgp.truth_doubt(cell.tau):
            yield Finding("Plug-ins", doubt, True)


def _unused_series(cell: Cell) -> Iterator[Finding]:
    dgp, models = cell.dgp, [schedule.model for schedule in cell.schedules.values()]
    used = {name for one in (dgp, *dict(dgp.exogenous).values()) for name in one.exogenous_names}
    used.update(name for name, _ in dgp.exogenous if any(model.uses(name) for model in models))
    for name in dict(dgp.exogenous).keys() - used:
        yield Finding("Model", f"neither dgp nor model uses the exogenous series {name}", True)


def _burn_in_findings(cell: Cell) -> Iterator[Finding]:
    steps, needed = cell.steps_before, cell.needed_burn_in
    effect = cell.remembered(f"start after {steps}", lambda: start_effect(cell.dgp, steps))
    if effect > HARMLESS:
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
    if truth is None and (formula.calls or not cell.dgp.has_equations):
        cause = why_no_truth(formula, cell.dgp, cell.tau, cell.label)
        if formula.calls and cell.dgp.has_equations:
            cause = "a model of your own has no known coefficients in a built-in DGP"
        unknown = "whether the model nests it, and the bias and coverage of the estimates"
        is_doubted = bool(formula.stated(cell.dgp, cell.tau).doubt)
        yield Finding("Model", f"{cause}: {unknown}, cannot be known", is_doubted)
    elif (nests := nesting(formula, cell.dgp, cell.tau)) is None:
        yield Finding("Model", "whether the model nests the DGP is not known", True)
    elif not nests or truth is None:
        yield Finding("Model", "the model is misspecified: it does not nest the DGP", True)
    else:
        yield Finding("Model", "the model is correctly specified: it nests the DGP")
        if warning := reach_warning(model, cell.dgp, cell.tau):
            yield Finding("Model", warning, True)
        elif model.estimator.on_bound(formula, truth):
            text = "a true coefficient lies on the edge of the range searched"
            yield Finding("Model", text + _narrowing(model), True)
        if isinstance(formula, Equation) and len(formula.lag_matrix):
            slopes = [weights for term, weights in formula.terms if term.source not in ("1", "f")]
            if not any(np.dot(weights, truth) for weights in slopes):
                text = "the true quantile is constant, so the lag coefficient is not identified"
                yield Finding("Model", text, True)
    if is_built_in(cell.dgp):
        yield from _regressor_findings(cell.dgp, formula)


def _own_fit_findings(model: Model, cell: Cell, rows: tuple[str, ...] = ()) -> Iterator[Finding]:
    """What is to be said wherever a model or an estimator of the user's is fitted."""
    if not isinstance(model, Caviar):
        return
    if model.formula.calls and model.estimator.minimises_loss:
        yield Finding("Model", NO_ASSURANCE, methods=rows, is_note=True)
    walds = tuple(name for name, one in cell.methods.items() if isinstance(one, Wald))
    if model is cell.model and model.estimator.calls and walds:
        text = (
            f"Wald tests and coverage use the covariance of {model.estimator.name}, and no density"
        )
        yield Finding("Model", text, methods=walds, is_note=True)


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


def _meanings(cell: Cell) -> Iterator[Finding]:
    """Whether each method's rates are size or power."""
    rows: dict[str, dict[str, list[str]]] = {}  # by their forecasts, and then by their meaning
    for name, method in cell.methods.items():
        if cell.tests_restriction(method):
            yield Finding("Null", cell.meaning(method))
        else:
            forecasts = " and ".join(method.forecasters) or FITTED
            rows.setdefault(forecasts, {}).setdefault(cell.meaning(method), []).append(name)
    for forecasts, meanings in rows.items():
        for meaning, names in meanings.items():
            subject = forecasts if len(meanings) == 1 else ", ".join(names)
            yield Finding("Backtests", f"for {subject}, {meaning}")


def _plugin_findings(experiment: Experiment) -> Iterator[Finding]:
    for function in experiment.plugins:
        if isinstance(function.code, LiveCode) and function.code.opaque:
            text = (
                f"{function.name} uses {function.code.opaque}, which may have changed unseen, so "
                "its results are always computed afresh; give it in a file to reuse them"
            )
            yield Finding("Plug-ins", text, True)
        for doubt in function.doubts:
            if doubt.truth_of is None:
                yield Finding("Plug-ins", doubt.text, True)


def _sample_findings(cell: Cell) -> Iterator[Finding]:
    if cell.T * min(cell.tau, 1 - cell.tau) < _FEW_EXCEEDANCES:
        text = (
            f"fewer than {_FEW_EXCEEDANCES} exceedances are expected; the asymptotics are far off"
        )
        yield Finding("Sample", text, True)


def _size_at_findings(cell: Cell) -> Iterator[Finding]:
    if cell.is_size_at is None:
        return
    # The null of the true forecasts holds in every cell, and `size_at` cannot be meant for it.
    tested = {name: one for name, one in cell.methods.items() if one.forecasters != (TRUTH,)}
    if names := [
        name for name, one in tested.items() if cell.proved(one).holds is (not cell.is_size_at)
    ]:
        said, proved, kind = (
            ("true", "false", "power") if cell.is_size_at else ("false", "true", "size")
        )
        text = (
            f"size_at says that the null is {said}, but for {', '.join(names)} it is {proved}, so "
            f"those rates count as {kind}"
        )
        yield Finding("Null", text, True, methods=tuple(names))


def _method_findings(cell: Cell, alphas: Sequence[float]) -> Iterator[Finding]:
    for name, method in cell.methods.items():
        if levels := [alpha for alpha in alphas if not can_reject(method, cell, alpha)]:
            least = method.least_p_value(cell.holdout, cell.tau)
            cause = f"no sample gives it a p-value below {least:.3g}"
            if method.bootstrap:
                enough = math.ceil(round(1 / min(levels), 6)) - 1
                cause = f"that takes {enough:,} draws, and it has {method.bootstrap:,}"
            text = f"{name} cannot reject at α = {', '.join(map(shown, levels))}: {cause}"
            yield Finding("Levels", text, True, methods=(name,))
        if method.stop_after and method.stop_after > (method.bootstrap or 0):
            yield _idle(f"stop_after of {name}", "it is more than the draws", name)


def _forecaster_findings(cell: Cell, experiment: Experiment) -> Iterator[Finding]:
    for name, forecaster in cell.forecasters.items():
        given = experiment.config.forecasters[name]
        model = forecaster.model
        schedule = forecaster.schedule
        rows = name, *(row for row, method in cell.methods.items() if name in method.forecasters)
        yield from _own_fit_findings(model, cell, rows)
        causes = {}
        if not model.is_fitted:
            causes = dict.fromkeys(["refit", "expanding"], "it fits nothing")
        elif not schedule.refit:
            causes = {"expanding": "it is fitted only once; give refit too"}
        elif schedule.refit >= cell.holdout:
            causes = dict.fromkeys(
                ["refit", "expanding"], "the holdout ends before the first refit"
            )
        causes = {key: cause for key, cause in causes.items() if getattr(schedule, key)}
        causes |= model.idle_settings
        for key in (key for key in causes if isinstance(given, Mapping) and key in given):
            yield _idle(f"{key} of the forecaster {name}", causes[key], *rows)
        if warning := reach_warning(model, cell.dgp, cell.tau):
            yield Finding("Model", f"for the forecaster {name}, {warning}", True, methods=rows)
        if isinstance(model, Caviar) and cell.model and experiment.fits_model:
            ranges = cell.model.lag_range, model.lag_range
            if model.formula == cell.model.formula and all(ranges) and ranges[0] != ranges[1]:
                ours, theirs = ("from {:g} to {:g}".format(*one or ()) for one in ranges)
                text = (
                    f"{FITTED} seeks the coefficient on f[t-1] {ours}, but {name}, the same model, "
                    f"{theirs}; lag_range sets that"
                )
                yield Finding("Model", text, methods=rows, is_note=True)


def _idle_keys(experiment: Experiment) -> Iterator[Finding]:
    config = experiment.config
    if (config.restriction or config.restrictions) and not experiment.tested_nulls:
        yield _idle("restriction", "no method tests it")
    if experiment.models and not experiment.fits_model:
        if any(model.estimator != ProfileEstimator() for model in experiment.models):
            yield _idle("estimator", "the model is not fitted")
        if config.init != "paper":
            yield _idle("init", "the model is not fitted")
    for estimator in (model.estimator for model in experiment.models):
        for key, cause in estimator.idle_settings.items():
            yield _idle(f"{key} of {estimator.name}", cause)
    named = words_in([config.dgp, config.dgps, config.exogenous, config.forecasters])
    for name in (name for name in config.distributions if name not in named):
        yield _idle(f"the distribution {name}", "no equation uses it")


def _idle(setting: str, cause: str, *rows: str) -> Finding:
    return Finding("Settings", f"{setting} has no effect: {cause}", True, methods=rows)


def where(places: Sequence[int], every: Sequence[Cell]) -> str:
    """Name some of the cells by the fewest words: by one column or two, where that is enough."""
    return _Namer(every).where(places)


class _Namer:
    """`where`, for many sets of the same cells."""

    def __init__(self, every: Sequence[Cell]) -> None:
        self._every, self._shown = every, [cell.shown for cell in every]
        self._having: dict[tuple[str, Value], set[int]] = defaultdict(set)
        for i, place in enumerate(self._shown):
            for pair in place.items():
                self._having[pair].add(i)

    def where(self, places: Sequence[int]) -> str:
        if len(places) == len(self._every):
            return ""
        names = self._shown[0]
        for columns in chain(combinations(names, 1), combinations(names, 2)):
            values = {name: dict.fromkeys(self._shown[i][name] for i in places) for name in columns}
            if any(None in one or len(one) > _MOST_NAMED for one in values.values()):
                continue
            matching = [
                set().union(*(self._having[name, value] for value in one))
                for name, one in values.items()
            ]
            if len(set.intersection(*matching)) == len(places):
                parts = (f"{name} = {', '.join(map(shown, one))}" for name, one in values.items())
                return f" (at {' and '.join(parts)})"
        more = f"; and {len(places) - 2:,} more cells" if len(places) > 2 else ""
        return f" (at {'; '.join(self._every[i].label for i in places[:2])}{more})"
