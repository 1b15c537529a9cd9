"""One cell of an experiment: all that determines its replications, and the keys to them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Null, Restriction
from caviar_mc.inference.case import FITTED, Case
from caviar_mc.inference.method import Method
from caviar_mc.inference.needs import check_method
from caviar_mc.inference.verdicts import Verdict, verdict
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.equation import Equation
from caviar_mc.models.estimators import ProfileEstimator
from caviar_mc.models.model import Model, Schedule
from caviar_mc.models.truth import unidentified
from caviar_mc.processes.pilots import burn_in_parts, needed_burn_in, zero_is_typical
from caviar_mc.processes.process import Dgp, Series, draw_path, replication_stream
from caviar_mc.processes.recursion import is_built_in
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import Call, digest_of
from caviar_mc.study.forecasters import Forecaster
from caviar_mc.study.grid import Place, Value, shown
from caviar_mc.version import (
    COARSE_SHORTFALL_NUMERICS_VERSION,
    NUMERICS_VERSION,
    ONE_LAG_NUMERICS_VERSION,
    ZERO_START_NUMERICS_VERSION,
)

# The children of a replication's stream. The path has those numbered 0 and 4.
_FIT_STREAM, _METHOD_STREAM, _FORECASTER_STREAM = 1, 2, 3


@dataclass(frozen=True)
class Cell:
    """T is 0 where the config leaves it out, and `burn_in` None where the DGP decides it."""

    place: Place  # the output columns that tell the cells apart, with this cell's values
    tau: float
    T: int
    holdout: int
    params: Mapping[str, float]  # those that it uses
    seed: int
    burn_in: int | None
    dgp: Dgp
    model: Caviar | None
    forecasters: Mapping[str, Forecaster]
    methods: Mapping[str, Method]  # one for each row of the tables
    measures: Mapping[str, Method]  # the user's own, of any forecaster
    null: Null | None = None  # the restriction as written, which may speak of the truth
    restriction: Restriction | None = None
    is_size_at: bool | None = None  # whether it matches `size_at`, if that is given
    derived: frozenset[str] = frozenset()  # the params whose values follow from the other columns
    # What pilot paths have shown, in JSON's types: `examination` finds and stores it for all cells.
    facts: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def remembered(self, subject: str, find: Callable[[], Any]) -> Any:
        """One of the `facts`. What is known of a user's process changes with its trial."""
        if subject not in self.facts:
            if self.process_calls:
                return find()
            self.facts[subject] = find()
        return self.facts[subject]

    @property
    def coordinates(self) -> tuple[Value, ...]:
        return tuple(self.place.values())

    @property
    def whole_place(self) -> Place:
        """The place with the holdout, even where that is no column."""
        return {**self.place, "holdout": self.place.get("holdout", self.holdout)}

    @property
    def shown(self) -> Place:
        """`place`, for people to read. A derived param would tell no cell from another."""
        return {
            "τ" if name == "tau" else name: value
            for name, value in self.place.items()
            if name not in self.derived and (name != "T" or value)
        }

    @property
    def label(self) -> str:
        pairs = self.shown.items()
        return ", ".join(f"{name} = {shown(value)}" for name, value in pairs if value is not None)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the model's coefficients."""
        return self.model.formula.names if self.model else ()

    @cached_property
    def truth(self) -> Array | None:
        """The true coefficients, if the model nests the DGP."""
        return self.model.formula.true_params(self.dgp, self.tau) if self.model else None

    def check(self, method: Method) -> None:
        """Raise an InputError if the cell lacks something that the method needs."""
        check_method(
            method,
            self.schedules,
            tau=self.tau,
            T=self.T,
            holdout=self.holdout,
            has_restriction=self.restriction is not None,
            dgp=self.dgp,
            where=self.label,
        )

    def tests_restriction(self, method: Method) -> bool:
        return method.takes_restriction and self.restriction is not None

    def proved(self, method: Method) -> Verdict:
        """What can be shown of whether the method's null is true here."""
        dgp, tau, null = self.dgp, self.tau, self.restriction
        find = partial(verdict, method, self.schedules, dgp=dgp, tau=tau, restriction=null)
        return Verdict(*self.remembered(f"verdict {self.method_stream(method)}", find))

    def shows(self, method: Method) -> bool | None:
        """True for size, False for power. What can be proved goes before what `size_at` says."""
        holds = self.proved(method).holds
        return self.is_size_at if holds is None else holds

    def meaning(self, method: Method) -> str:
        """In words, whether the method's rates are its size or its power."""
        if (proved := self.proved(method)).holds is not None or self.is_size_at is None:
            return proved.sentence
        truth, kind = ("true", "size") if self.is_size_at else ("false", "power")
        return f"size_at says that the null is {truth}, so the rates are {kind}"

    @cached_property
    def schedules(self) -> dict[str, Schedule]:
        """The schedules of the model, fitted once to the first T days, and of the `forecasters`."""
        fitted = {FITTED: Schedule(self.model, self.T)} if self.model else {}
        return fitted | {name: one.schedule for name, one in self.forecasters.items()}

    @cached_property
    def process_calls(self) -> tuple[Call, ...]:
        """The user's functions that draw its paths."""
        processes = self.dgp, *dict(self.dgp.exogenous).values()
        return tuple(call for process in processes for call in process.calls)

    @property
    def shared_calls(self) -> tuple[Call, ...]:
        """The user's functions that draw its paths or fit its model: any method may need them."""
        return self.process_calls + (self.model.calls if self.model else ())

    @property
    def calls(self) -> tuple[Call, ...]:
        """Every function of the user's that it names."""
        models = [one.model for one in self.forecasters.values()]
        users: list[Model | Method] = [*models, *self.methods.values(), *self.measures.values()]
        return (*self.shared_calls, *(call for one in users for call in one.calls))

    def _forecasters_of(self, method: Method) -> dict[str, Forecaster]:
        """The config's `forecasters` that the method tests."""
        known = self.forecasters
        return {name: known[name] for name in method.forecasters if name in known}

    def calls_of(self, method: Method) -> tuple[Call, ...]:
        """Every function of the user's behind a method's results, with the cell's settings."""
        used = self._forecasters_of(method).values()
        own = [*method.at(self.params).calls, *(call for one in used for call in one.model.calls)]
        return (*(self.shared_calls if method.needs_fit else self.process_calls), *own)

    @property
    def path_key(self) -> Hashable:
        """Cells of one study that have the same one share their paths."""
        return self.dgp, self.T, self.holdout

    @property
    def case_key(self) -> Hashable:
        """Cells that share their paths, and have the same case key, share fits and forecasts."""
        return self.tau, *self.schedules.items()

    @property
    def steps_before(self) -> int:
        """The length of the burn-in."""
        return sum(self._burn_in_parts)

    @property
    def needed_burn_in(self) -> int:
        return int(self.remembered("burn-in", lambda: needed_burn_in(self.dgp)))

    @property
    def _burn_in_parts(self) -> tuple[int, int]:
        return burn_in_parts(self.burn_in, lambda: self.needed_burn_in)

    def path(self, replication: int) -> Series:
        burn_in, lead_in = self._burn_in_parts
        return draw_path(self.dgp, self.T, burn_in, self.seed, replication, self.holdout, lead_in)

    def case(self, replication: int, path: Series | None = None) -> Case:
        """`path` is that of the replication, if it is at hand."""
        stream = replication_stream(self.seed, self.T, replication)
        seeds = {FITTED: stream.child(_FIT_STREAM)}
        for name, one in self.forecasters.items():
            seeds[name] = stream.child(_FORECASTER_STREAM, int(one.key, 16))
        return Case(path or self.path(replication), self.tau, self.T, self.schedules, seeds)

    def method_seed(self, method: Method, replication: int) -> Stream:
        key = int(self.method_stream(method), 16)
        return replication_stream(self.seed, self.T, replication).child(_METHOD_STREAM, key)

    @property
    def numerics_version(self) -> int:
        """The earliest that gives this cell's numbers."""
        forecasters = sorted(one.key for one in self.forecasters.values())
        return int(self.remembered(" ".join(["numerics", *forecasters]), self._numerics_version))

    def _numerics_version(self) -> int:
        sources: list[Dgp | Model] = [self.dgp, *(one.model for one in self.forecasters.values())]
        if self.holdout and any(one.has_refined_shortfalls(self.tau) for one in sources):
            return NUMERICS_VERSION
        formula = self.model and self.model.formula
        if (
            not isinstance(formula, Equation)
            or formula.exogenous_names
            or not is_built_in(self.dgp)
        ):
            return COARSE_SHORTFALL_NUMERICS_VERSION
        if len(formula.lag_matrix) == 2 or not zero_is_typical(self.dgp, self.T):
            return COARSE_SHORTFALL_NUMERICS_VERSION
        is_simple = not formula.is_root and len(formula.lag_matrix) <= 1
        if is_simple and not unidentified(self.dgp, formula):
            return ONE_LAG_NUMERICS_VERSION
        return ZERO_START_NUMERICS_VERSION

    def identity(self) -> keys.Identity:
        """Everything on which a replication depends, and nothing of how the config spells it.

        The forecasters are in the keys of the methods that use them.
        """
        return self._identity(self.numerics_version, *self._burn_in_parts)

    @cached_property
    def subject(self) -> str:
        """The key to its `facts`, which takes none of them to find."""
        return keys.digest(self._identity(0, 0, 0))

    def _identity(self, numerics: int, burn_in: int, lead_in: int) -> keys.Identity:
        of_dgp = self.dgp.param_names.union(*(one.param_names for _, one in self.dgp.exogenous))
        users: list[Forecaster | Method] = [
            *self.forecasters.values(),
            *self.methods.values(),
            *self.measures.values(),
        ]
        named = {name for one in users for name in one.param_names} - of_dgp
        other_params = {name: value for name, value in self.params.items() if name in named}
        null = self.restriction
        estimator = self.model.estimator if self.model else ProfileEstimator()
        return keys.cell(
            numerics=numerics,
            tau=self.tau,
            T=self.T,
            seed=self.seed,
            burn_in=burn_in,
            dgp=self.dgp.identity(),
            formula=self.model.formula.identity() if self.model else None,
            restriction=null.identity() if null else None,
            estimator=estimator.as_dict(defaults=False),
            holdout=self.holdout,
            lead_in=lead_in,
            params=other_params,
            init=self.model.init if self.model else "paper",
            code=digest_of(self.model.calls if self.model else ()),
        )

    def key(self) -> str:
        return keys.digest(self.identity())

    def method_stream(self, method: Method) -> str:
        """The key to the method's random numbers. It depends on settings, and on no code."""
        used = self._forecasters_of(method).items()
        return _settings_key(method, tuple((name, one.key) for name, one in used))

    def method_key(self, method: Method) -> str:
        """The key to the method's results in the cell."""
        used = self._forecasters_of(method).values()
        revisions = [method.revision, *(digest_of(one.model.calls) for one in used)]
        return keys.method(self.method_stream(method), revisions)


@lru_cache(maxsize=1024)
def _settings_key(method: Method, forecasters: tuple[tuple[str, str], ...]) -> str:
    return keys.method_stream(method.as_dict(defaults=False), dict(forecasters))
