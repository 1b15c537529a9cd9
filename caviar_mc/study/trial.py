"""Trying the user's functions before a run, so that a mistake stops it at once and is explained."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import cycle, islice

import numpy as np

from caviar_mc.errors import InputError, NumericalError, PluginError, PluginMisuse
from caviar_mc.inference.case import TRUTH
from caviar_mc.inference.densities import Need
from caviar_mc.inference.method import Method
from caviar_mc.processes.recursion import is_built_in
from caviar_mc.processes.users import PluginProcess
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.study.cell import Cell
from caviar_mc.study.replication import outcome_of

# A function may fail on some samples. One that raises an exception on so many in a row is broken.
_TRIES = 20


def try_plugins(cells: Sequence[Cell], methods: Iterable[Method]) -> None:
    """Raise an InputError if a function that these methods use breaks its interface."""
    first, methods = cells[0], list(methods)
    own = {name for name, one in first.forecasters.items() if one.model.calls}
    trials: list[Callable[[Cell, int], None]] = [] if is_built_in(first.dgp) else [_try_process]
    used = own.intersection(name for method in methods for name in method.forecasters)
    trials += [partial(_try_forecaster, name) for name in sorted(used)]
    if not is_built_in(first.dgp):
        own.add(TRUTH)
    trials += [
        partial(_try_method, method)
        for method in methods
        if method.calls or own.intersection(method.forecasters)
    ]
    with single_threaded(), np.errstate(all="ignore"):
        for trial in trials:
            _until_it_works(trial, cells)


def _until_it_works(trial: Callable[[Cell, int], None], cells: Sequence[Cell]) -> None:
    failures = []
    for index, cell in enumerate(islice(cycle(cells), _TRIES), start=1):
        try:
            return trial(cell, index)
        except PluginMisuse as error:
            raise InputError(str(error)) from None
        except NumericalError as error:
            failures.append(error)
    if all(isinstance(error, PluginError) for error in failures):
        trace = getattr(failures[0], "trace", "")
        raise InputError(
            f"a plug-in failed on {_TRIES} samples in a row: {failures[0]}\n{trace}".strip()
        )
    return None


def _try_process(cell: Cell, index: int) -> None:
    path, again = cell.path(index).whole, cell.path(index).whole
    processes = {"": cell.dgp, **dict(cell.dgp.exogenous)}
    for name, process in reversed(processes.items()):
        is_same = np.array_equal(path.x.get(name, path.y), again.x.get(name, again.y))
        if isinstance(process, PluginProcess) and not is_same:
            raise process.call.misuse("gives another series each time; draw only from its rng")


def _try_forecaster(name: str, cell: Cell, index: int) -> None:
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
    outcome_of(method, cell, case, index)
