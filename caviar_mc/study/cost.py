"""How long a study will take, said before the time is spent.

Time is first guessed from a cell's settings alone. Where it matters, a shortened replication of
each kind of cell is timed, and the rest are scaled from the most similar one by their guesses.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, zip_longest
from statistics import fmean

import numpy as np

from caviar_mc.errors import NumericalError
from caviar_mc.inference.bootstrap import enough_larger
from caviar_mc.inference.case import FITTED
from caviar_mc.inference.method import Method
from caviar_mc.models.model import Schedule
from caviar_mc.runtime.compilation.cache import Cache
from caviar_mc.runtime.incidents import Recording
from caviar_mc.runtime.threads import single_threaded
from caviar_mc.runtime.user_function import on_copies
from caviar_mc.study.cell import Cell
from caviar_mc.study.replication import Part, Task, is_stacked, outcome_of

Costs = dict[tuple[str, ...], float]  # a replication's seconds, by a part's key and its methods'
Group = tuple[Part, ...]  # cells that share their fits and forecasts

# The guesses, in seconds: of any step, and for each day of a path and of a fit. A user's function
# is taken to be so many times as slow.
_STEP, _PATH_DAY, _FIT_DAY, _USERS = 5e-5, 2e-7, 1e-6, 20
_SECONDS_PER_KIND = 0.05  # of timing at first, over as many replications as that takes
_SHARE_TIMED = 0.05  # of a study's time, beyond which timing it for longer is not worth the wait
_FEW_DRAWS, _MORE_DRAWS, _FEW_FITS, _FEW_STARTS = 2, 6, 4, 10  # of a shortened replication


def total_seconds(work: Sequence[Task], costs: Costs) -> float:
    """The seconds that the work takes on one core."""
    parts = ((part, len(task.replications)) for task in work for part in task.parts)
    return sum(size * costs[part.key, *part.methods] for part, size in parts)


def in_words(seconds: float) -> str:
    units = (86_400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds")
    size, unit = next((one for one in units if seconds >= 2 * one[0]), units[-1])
    return f"about {seconds / size:,.0f} {unit}"


def guessed(work: Sequence[Task]) -> Costs:
    """The costs from the settings alone, and so at once."""
    return _costs(work, _guess)


def timed(work: Sequence[Task], patience: float) -> Costs:
    """The costs from timing for about `patience` seconds, not counting any compiling.

    Each kind of cell is first timed briefly, the dearest first. Replications can differ far in
    cost, as where ties slow some fits. So the time left goes to the least certain kinds.
    """
    timings: dict[Hashable, dict[Hashable, _Timing]] = defaultdict(dict)
    every, spent = [], 0.0
    with single_threaded(), np.errstate(all="ignore"), on_copies(), Recording():
        for timing in _dearest_first(work):
            family, kind = _kind(timing.group)
            every.append(timings[family].setdefault(kind, timing))
            spent += timing.begin()
            if spent > patience:
                break
        while spent < min(patience, _SHARE_TIMED * sum(timing.total for timing in every)):
            spent += max(every, key=lambda timing: timing.doubt).one_more()

    def scaled(group: Group) -> float:
        (family, kind), guess = _kind(group), _guess(group)
        near = [own] if (own := timings[family].get(kind)) else timings[family].values() or every
        return guess * min(near, key=lambda timing: abs(math.log(timing.guess / guess))).ratio

    return _costs(work, scaled)


@dataclass
class _Timing:
    """The timing of one `group`, which stands for all the groups of its kind."""

    group: Group
    guess: float  # the seconds of one of its replications
    guessed_total: float  # those of all replications of the kind
    seconds: list[float] = field(default_factory=list)  # of each that was timed

    def begin(self) -> float:
        """Time the first few replications, and return the seconds that took."""
        loading = self._run(1)[1]  # the first may load kernels, or compile a user's function
        spent = 0.0
        while spent < _SECONDS_PER_KIND:
            spent += self.one_more()
        return loading + spent

    def one_more(self) -> float:
        """Time a replication, and return the seconds that took."""
        seconds, spent = self._run(len(self.seconds) + 2)
        self.seconds.append(seconds)
        return spent

    def _run(self, replication: int) -> tuple[float, float]:
        """The seconds foreseen and spent. A replication that had to compile is run again."""
        while True:
            began, delays = time.monotonic(), Cache.current().delays()
            seconds = _shortened(self.group, replication)
            if Cache.current().delays() == delays:
                return seconds, time.monotonic() - began

    @property
    def ratio(self) -> float:
        """The time taken over the time guessed."""
        return fmean(self.seconds) / self.guess

    @property
    def total(self) -> float:
        """The seconds of all replications of the kind."""
        return self.ratio * self.guessed_total

    @property
    def doubt(self) -> float:
        """In proportion to the standard error of that total."""
        return self.total / math.sqrt(len(self.seconds))


def _dearest_first(work: Sequence[Task]) -> Iterator[_Timing]:
    """One for each kind of cell. The dearest of every family comes before the second of any."""
    kinds: dict[Hashable, dict[Hashable, list[tuple[float, Group]]]] = defaultdict(dict)
    for task in work:
        for group in task.groups:
            family, kind = _kind(group)
            members = kinds[family].setdefault(kind, [])
            members.append((_guess(group) * len(task.replications), group))

    def of_middle(members: list[tuple[float, Group]]) -> _Timing:
        group = members[len(members) // 2][1]
        return _Timing(group, _guess(group), sum(seconds for seconds, _ in members))

    families = [
        sorted(map(of_middle, family.values()), key=lambda timing: -timing.guessed_total)
        for family in kinds.values()
    ]
    families.sort(key=lambda family: -sum(timing.guessed_total for timing in family))
    return filter(None, chain.from_iterable(zip_longest(*families)))


def _costs(work: Sequence[Task], seconds: Callable[[Group], float]) -> Costs:
    shares = ((group, seconds(group) / len(group)) for task in work for group in task.groups)
    return {(part.key, *part.methods): share for group, share in shares for part in group}


def _kind(group: Group) -> tuple[Hashable, Hashable]:
    """What decides the cost: first the methods and models, then the sizes and the DGP's form."""
    cell = group[0].cell
    models = tuple(
        type(one.model) if not one.model.is_fitted else one.model for one in cell.schedules.values()
    )
    family = models, tuple(method for part in group for method in part.methods.values())
    schedules = tuple((one.window, one.refit) for one in cell.schedules.values())
    return family, (schedules, cell.holdout, cell.tau, cell.dgp.describe(), cell.steps_before)


def _steps(group: Group) -> Iterator[tuple[Cell, Method]]:
    """Each cell with each of its methods, but for stacked ones, which cost little."""
    steps = ((part.cell, method) for part in group for method in part.methods.values())
    return ((cell, method) for cell, method in steps if not is_stacked(method, cell))


def _searches(schedule: Schedule, holdout: int) -> int:
    """The local searches in all the fits of one replication."""
    is_refitted = schedule.refit and schedule.model.is_fitted
    return (-(-holdout // schedule.refit) if is_refitted else 1) * schedule.model.searches


def _draws(cell: Cell, method: Method) -> float:
    """The bootstrap draws that a replication can expect to make.

    A test stops at h larger statistics: under a true null after h (1 + log(B/h)) of its B draws.
    Under a false one it is taken to reject, and so to make them all, half of the time.
    """
    if not method.bootstrap or method.intervals:
        return method.bootstrap or 0
    larger = min(method.stop_after or enough_larger(method.bootstrap), method.bootstrap)
    if_true = larger * (1 + math.log(method.bootstrap / larger))
    share = {True: 0.0, None: 0.2, False: 0.5}[cell.shows(method)]
    return if_true + share * (method.bootstrap - if_true)


def _guess(group: Group) -> float:
    first = group[0].cell
    path = _STEP + _PATH_DAY * (first.T + first.holdout) * (_USERS if first.process_calls else 1)

    def of_model(name: str) -> float:
        if (schedule := first.schedules.get(name)) is None or not schedule.model.is_fitted:
            return path
        fits = _searches(schedule, first.holdout)
        return fits * (_STEP + _FIT_DAY * schedule.window) * (_USERS if schedule.model.calls else 1)

    seconds = path + sum(map(of_model, {name for _, one in _steps(group) for name in one.models}))
    for cell, method in _steps(group):
        once = path * (_USERS if method.calls else 1)
        seconds += once + _draws(cell, method) * (once + sum(map(of_model, method.models)))
    return seconds


def _shortened(group: Group, replication: int) -> float:
    """The seconds of a replication, from one with few refits, starts and draws."""
    first, began = group[0].cell, time.perf_counter()
    try:
        case = first.case(replication)
    except NumericalError:
        return time.perf_counter() - began
    seconds = time.perf_counter() - began
    short = {name: _shorter(one, first.holdout) for name, one in case.schedules.items()}
    factors = {
        name: _searches(one, first.holdout) / _searches(short[name], first.holdout)
        for name, one in case.schedules.items()
    }
    case = replace(case, schedules=short)
    for name in dict.fromkeys(name for _, one in _steps(group) for name in one.models):
        if name in short and not (name == FITTED and case.model.fits_on_demand):
            make = case.fit if name == FITTED else partial(case.forecasts, name)
            seconds += factors[name] * _seconds(make)

    def more_draws(cell: Cell, method: Method) -> None:
        measures = method.at(cell.params).measures(case, cell.restriction)
        method.draws(case).table(measures, _MORE_DRAWS)

    for cell, method in _steps(group):
        few = (
            method.having(bootstrap=_FEW_DRAWS, stop_after=_FEW_DRAWS)
            if method.bootstrap
            else method
        )
        seconds += _seconds(partial(outcome_of, few, cell, case, replication))
    for cell, method in (step for step in _steps(group) if step[1].bootstrap):
        # The first few draws are kept, with their fits, and so cost little the second time.
        each = _seconds(partial(more_draws, cell, method)) / (_MORE_DRAWS - _FEW_DRAWS)
        factor = max(factors.get(name, 1.0) for name in method.models)
        seconds += each * (factor * _draws(cell, method) - _FEW_DRAWS)
    return seconds


def _shorter(schedule: Schedule, holdout: int) -> Schedule:
    refit = schedule.refit and max(schedule.refit, -(-holdout // _FEW_FITS))
    return replace(schedule, model=schedule.model.shortened(_FEW_STARTS), refit=refit)


def _seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    with suppress(NumericalError):
        action()
    return time.perf_counter() - began
