"""Trying the user's functions before a run, so that a mistake stops it at once and is explained."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import cycle, islice

import numpy as np

from caviar_mc.errors import InputError, NumericalError, PluginError, PluginMisuse
from caviar_mc.inference.case import TRUTH
from caviar_mc.inference.method import Method
from caviar_mc.models.users import PluginForecaster
from caviar_mc.processes.recursion import is_built_in
from caviar_mc.processes.users import PluginProcess
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.study.cell import Design
from caviar_mc.study.replication import Replication

# A function may fail on some samples. One that raises an exception on so many in a row is broken.
_TRIES = 20


def try_plugins(cells: Sequence[Design], methods: Iterable[Method]) -> None:
    """Raise an InputError if a function that these methods use breaks its interface."""
    first, methods = cells[0], list(methods)
    own = {
        name
        for name, one in first.forecasters.items()
        if isinstance(one.forecaster, PluginForecaster)
    }
    trials: list[Callable[[Design, int], None]] = [] if is_built_in(first.dgp) else [_try_process]
    used = own.intersection(name for method in methods for name in method.forecasters)
    trials += [partial(_try_forecaster, name) for name in sorted(used)]
    if not is_built_in(first.dgp):
        own.add(TRUTH)
    trials += [
        partial(_try_method, method)
        for method in methods
        if method.calls_plugin or own.intersection(method.forecasters)
    ]
    with single_threaded(), np.errstate(all="ignore"):
        for trial in trials:
            _until_it_works(trial, cells)


def _until_it_works(trial: Callable[[Design, int], None], cells: Sequence[Design]) -> None:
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


def _try_process(cell: Design, index: int) -> None:
    path, again = cell.path(index), cell.path(index)
    processes = {"": cell.dgp, **dict(cell.dgp.exogenous)}
    for name, process in reversed(processes.items()):
        is_same = np.array_equal(
            path.whole_x.get(name, path.whole), again.whole_x.get(name, again.whole)
        )
        if isinstance(process, PluginProcess) and not is_same:
            raise process.call.misuse("gives another series each time; draw only from its rng")


def _try_forecaster(name: str, cell: Design, index: int) -> None:
    cell.forecasters[name].forecaster.check_data(Replication(cell, index).schedule(name))


def _try_method(method: Method, cell: Design, index: int) -> None:
    replication = Replication(cell, index)
    for name in method.forecasters if method.needs_shortfalls else ():
        if replication.forecasts(name).shortfalls is not None:
            continue
        if name == TRUTH:
            replication.path.truth.shortfalls(cell.tau)  # which says what the process lacks
        forecaster = cell.scheduled(name).forecaster
        if isinstance(forecaster, PluginForecaster):
            raise forecaster.call.misuse(f"returns no shortfalls, but {method.test} needs them")
    replication.test(method)
