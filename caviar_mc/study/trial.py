"""Trying the user's functions before a run, under each of their distinct settings.

A mistake that can be shown stops the run at once, and is explained. Where the results may still
serve, the function gets a `Doubt`, which is stored with them and stands under their tables.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import cycle, islice

import numpy as np
from scipy.special import bdtr, bdtrc

from caviar_mc.errors import InputError, NumericalError, PluginError, PluginMisuse
from caviar_mc.inference.case import TRUTH
from caviar_mc.inference.densities import Need
from caviar_mc.inference.method import Method
from caviar_mc.processes.tails import excess, tail_probability
from caviar_mc.runtime import watch
from caviar_mc.runtime.incidents import Recording
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.runtime.user_function import Doubt, on_copies
from caviar_mc.study.cell import Cell
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.replication import outcome_of

# A function may fail on some samples. One that raises an exception on so many in a row is broken.
_TRIES = 20
# The replications that are computed twice, once after the first and once without it.
_REPEATED = 2, 3, 4
_ROUNDING = 1e-6  # a sum over several threads need not repeat to its last digit
# A stated quantile is held against so many days: at τ = 0.05, a rate of 0.06 then stands out. A
# true quantile is doubted with a chance of at most four times this level.
_DAYS, _MOST_PATHS, _DOUBT_LEVEL = 20_000, 100, 1e-6

_Trial = Callable[[Cell, int], None]


def try_plugins(experiment: Experiment) -> None:
    """Raise an InputError if a function breaks its interface, and fill in the `doubts` of each."""
    for function in experiment.plugins:
        function.doubts.clear()
    if not experiment.plugins:
        return
    trials: dict[Hashable, tuple[_Trial, dict[Hashable, Cell]]] = {}
    steps: dict[Hashable, tuple[Cell, Method]] = {}
    for cell in experiment.cells:
        methods = [method for method in experiment.steps(cell) if _meets_own_code(cell, method)]
        for method in methods:
            steps.setdefault((method, cell.calls_of(method)), (cell, method))
        for subject, trial in _trials(cell, methods):
            cells = trials.setdefault(subject, (trial, {}))[1]
            cells.setdefault((cell.tau, cell.T, cell.holdout), cell)
    # A step that uses fewer functions comes first, so that the blame falls on no other.
    repeated = sorted(steps.values(), key=lambda step: len(step[0].calls_of(step[1])))
    with single_threaded(), np.errstate(all="ignore"), Recording():  # the run will count warnings
        with on_copies():
            untouched = [_numbers(*step) for step in repeated]
        for trial, cells in trials.values():
            _until_it_works(trial, list(cells.values()))
        _doubt_memories(repeated, untouched)
        for cell in {(cell.dgp, cell.tau): cell for cell in experiment.cells}.values():
            _doubt_quantiles(cell)


def _meets_own_code(cell: Cell, method: Method) -> bool:
    """Other than by the paths that a process draws."""
    calls = cell.calls_of(method)
    return calls != cell.process_calls or bool(calls and TRUTH in method.forecasters)


def _trials(cell: Cell, methods: Sequence[Method]) -> Iterator[tuple[Hashable, _Trial]]:
    """A cell's trials, each with what tells it from the trials of other cells."""
    if cell.process_calls:
        yield cell.process_calls, _try_process
    for method in methods:
        for name in method.models:
            if name != TRUTH and (calls := cell.schedules[name].model.calls):
                yield (name, calls), partial(_try_model, name)
        yield (method, cell.calls_of(method)), partial(_try_method, method)


def _until_it_works(trial: _Trial, cells: Sequence[Cell]) -> None:
    """Make the trial in each of the cells once, and then on until it has worked in one."""
    failures = []
    for index, cell in enumerate(islice(cycle(cells), max(_TRIES, len(cells))), start=1):
        try:
            with watch.step(partial(_whereabouts, cell, index)):
                trial(cell, index)
        except PluginMisuse as error:
            raise InputError(str(error)) from None
        except NumericalError as error:
            failures.append(error)
        if index >= len(cells) and len(failures) < index:
            return
    if all(isinstance(error, PluginError) for error in failures):
        trace = getattr(failures[0], "trace", "")
        raise InputError(
            f"a plug-in failed on {len(failures)} samples in a row: {failures[0]}\n{trace}".strip()
        )


def _whereabouts(cell: Cell, index: int) -> tuple[str, str]:
    """There is as yet no folder to replay."""
    return f"the trial of replication {index} at {cell.label}", ""


def _try_process(cell: Cell, index: int) -> None:
    path, again = cell.path(index).whole, cell.path(index).whole
    processes = {"": cell.dgp, **dict(cell.dgp.exogenous)}
    for name, process in reversed(processes.items()):
        is_same = np.array_equal(path.x.get(name, path.y), again.x.get(name, again.y))
        if not name:  # with the series that it returns beside y
            is_same &= all(np.array_equal(one, again.x[key]) for key, one in path.x.items())
        if process.calls and not is_same:
            raise process.calls[0].misuse("gives another series each time; draw only from its rng")
    # An exogenous series may well be fixed, as a trend is.
    if cell.dgp.calls and all(
        np.array_equal(path.y, cell.path(index + later).whole.y) for later in (1, 2)
    ):
        raise cell.dgp.calls[0].misuse(
            "gives the same series whatever its rng; draw from that, and set no seed of your own"
        )


def _try_model(name: str, cell: Cell, index: int) -> None:
    case = cell.case(index)
    schedule, series = case.scheduled(name)
    schedule.model.check_data(series, schedule.window, cell.tau, case.seeds[name])


def _try_method(method: Method, cell: Cell, index: int) -> None:
    case = cell.case(index)
    for name in method.forecasters if Need.SHORTFALLS in method.needs else ():
        if case.forecasts(name).shortfalls is not None:
            continue
        if name == TRUTH:
            case.series.truth.shortfalls(cell.tau)  # which says what the process lacks
        for call in cell.schedules[name].model.calls:
            raise call.misuse(f"returns no shortfalls, but {method.test} needs them")
    seed = cell.method_seed(method, index)
    if flaw := method.at(cell.params).flaw(case, cell.restriction, seed):
        raise PluginMisuse(flaw)
    outcome_of(method, cell, case, index)


def _numbers(cell: Cell, method: Method) -> list[float]:
    """A method's numbers in the `_REPEATED` replications that work. A bootstrap makes no draws."""
    numbers: list[float] = []
    for index in _REPEATED:
        with suppress(NumericalError), watch.step(partial(_whereabouts, cell, index)):
            case, seed = cell.case(index), cell.method_seed(method, index)
            if method.bootstrap:
                null = cell.restriction if method.takes_restriction else None
                numbers.append(method.at(cell.params).statistic(case, null, seed)[0])
                continue
            outcome = outcome_of(method, cell, case, index)
            numbers += [outcome.result.statistic, outcome.result.p_value]
            numbers += [] if outcome.measures is None else outcome.measures.tolist()
    return numbers


def _doubt_memories(steps: Sequence[tuple[Cell, Method]], untouched: Sequence[list[float]]) -> None:
    """The numbers must be those that copies of the code gave, which had met no other sample."""
    cleared = {call.function for cell, _ in steps for call in cell.process_calls}  # in their trial
    for (cell, method), before in zip(steps, untouched, strict=True):
        used = list(dict.fromkeys(call.function for call in cell.calls_of(method)))
        if any(function.has_memory for function in used):
            continue
        now = _numbers(cell, method)
        if len(now) == len(before) and np.allclose(now, before, _ROUNDING, 0, equal_nan=True):
            cleared.update(used)
            continue
        suspects = [function for function in used if function not in cleared] or used
        names = " or ".join(f"{function.name} ({function.where})" for function in suspects)
        text = (
            f"the results of {names} depend on earlier calls, and so on the workers and the order; "
            "keep nothing from one call to the next, and draw from a setting called rng"
        )
        for function in suspects:
            function.doubts.append(Doubt(text=text))


def _doubt_quantiles(cell: Cell) -> None:
    """A true quantile is exceeded with the chance p on any day, and so also after an exceedance.

    A return that equals it, as a discrete one may, counts in whichever way favours the process.
    """
    if not cell.dgp.calls:
        return
    (call,), tau, p = cell.dgp.calls, cell.tau, tail_probability(cell.tau)
    beyond = []  # for each path, how far each return lies beyond its quantile
    for index in range(1, min(-(-_DAYS // (cell.T + cell.holdout)), _MOST_PATHS) + 1):
        with suppress(NumericalError), watch.step(partial(_whereabouts, cell, index)):
            if not (path := cell.path(index)).truth.knows_quantiles:
                return
            beyond.append(excess(path.y, path.true_quantiles(tau)[:-1], tau))
    after_one = [path[1:][path[:-1] > 0] for path in beyond]
    for which, parts in (("days", beyond), ("days after an exceedance", after_one)):
        days = np.concatenate([[], *parts])
        least, most = int((days > 0).sum()), int((days >= 0).sum())
        too_many = least and bdtrc(least - 1, days.size, p) < _DOUBT_LEVEL
        if too_many or bdtr(most, days.size, p) < _DOUBT_LEVEL:
            name, function = call.describe(), call.function
            text = (
                f"the {tau:g}-quantile that {name} states is exceeded on {least / days.size:.1%} "
                f"of {days.size:,} {which}, not on {100 * p:.3g}%"
            )
            function.doubts.append(Doubt(text=text, truth_of=(name, tau)))
            return
