"""One cell of an experiment: all that determines its replications, and the keys to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.inference.case import FITTED, TRUTH, Case
from caviar_mc.inference.densities import Need
from caviar_mc.inference.method import Method
from caviar_mc.inference.needs import check_method
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.equation import Equation
from caviar_mc.models.estimators import ProfileEstimator
from caviar_mc.models.model import Schedule
from caviar_mc.models.truth import unidentified
from caviar_mc.processes.pilots import burn_in_parts, zero_is_typical
from caviar_mc.processes.process import Dgp, Series, draw_path, replication_stream
from caviar_mc.processes.recursion import Recursion, is_built_in
from caviar_mc.runtime.streams import Stream
from caviar_mc.runtime.user_function import digest_of
from caviar_mc.study.forecasters import Forecaster
from caviar_mc.version import (
    NUMERICS_VERSION,
    ONE_LAG_NUMERICS_VERSION,
    ZERO_START_NUMERICS_VERSION,
)

# The children of a replication's stream. The path has those numbered 0 and 4.
_FIT_STREAM, _METHOD_STREAM, _FORECASTER_STREAM = 1, 2, 3


@dataclass(frozen=True)
class Cell:
    """T is 0 where the config leaves it out, and `burn_in` None where the DGP decides it."""

    tau: float
    T: int
    params: dict[str, float]
    dgp: Dgp
    model: Caviar | None
    restriction: Restriction | None
    seed: int
    burn_in: int | None
    holdout: int = 0
    forecasters: Mapping[str, Forecaster] = field(default_factory=dict)
    lists_holdout: bool = False  # among its coordinates

    @property
    def place(self) -> dict[str, float]:
        """The output columns that tell the cells apart, with this cell's values."""
        holdout = {"holdout": self.holdout} if self.lists_holdout else {}
        return {"tau": self.tau, "T": self.T, **holdout, **self.params}

    @property
    def coordinates(self) -> tuple[float, ...]:
        return tuple(self.place.values())

    @property
    def shown(self) -> dict[str, float]:
        """`place`, for people to read."""
        place = {"τ" if name == "tau" else name: value for name, value in self.place.items()}
        return {name: value for name, value in place.items() if name != "T" or value}

    @property
    def label(self) -> str:
        return ", ".join(f"{name} = {value:.10g}" for name, value in self.shown.items())

    @property
    def names(self) -> tuple[str, ...]:
        """Of the model's coefficients."""
        return self.model.formula.names if self.model else ()

    @property
    def truth(self) -> Array | None:
        """The true coefficients, if the model nests the DGP."""
        return self.model.formula.true_params(self.dgp, self.tau) if self.model else None

    @property
    def null_is_true(self) -> bool | None:
        """Of the restriction. None without one, and where there are no true coefficients."""
        if self.restriction is None or self.model is None:
            return None
        return self.model.formula.satisfies(self.restriction, self.dgp, self.tau)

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

    def null_holds(self, method: Method) -> bool | None:
        """True where `method` shows its size, False its power, and None where that is not known.

        A backtest's null is that the forecasts are right, estimation error apart.
        """
        if self.tests_restriction(method):
            return self.null_is_true
        match method.forecasters:
            case ():
                return self.model.formula.nests(self.dgp, self.tau) if self.model else None
            case (name,) if name == TRUTH:
                return True
            case (name,):
                shortfalls = Need.SHORTFALLS in method.needs
                return self.schedules[name].model.is_right(
                    self.dgp, self.tau, shortfalls=shortfalls
                )
        return None

    @cached_property
    def schedules(self) -> dict[str, Schedule]:
        """Of the model, which is fitted once to the first T days, and of the `forecasters`."""
        fitted = {FITTED: Schedule(self.model, self.T)} if self.model else {}
        return fitted | {name: one.schedule for name, one in self.forecasters.items()}

    @property
    def steps_before(self) -> int:
        """The length of the burn-in."""
        return sum(burn_in_parts(self.dgp, self.burn_in))

    def path(self, replication: int) -> Series:
        burn_in, lead_in = burn_in_parts(self.dgp, self.burn_in)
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
        formula = self.model and self.model.formula
        if (
            not isinstance(formula, Equation)
            or formula.exogenous_names
            or not is_built_in(self.dgp)
        ):
            return NUMERICS_VERSION
        if len(formula.lag_matrix) == 2 or not zero_is_typical(self.dgp, self.T):
            return NUMERICS_VERSION
        is_simple = not formula.is_root and len(formula.lag_matrix) <= 1
        if is_simple and not unidentified(self.dgp, formula):
            return ONE_LAG_NUMERICS_VERSION
        return ZERO_START_NUMERICS_VERSION

    def identity(self) -> keys.Identity:
        """Everything on which a replication depends, and nothing of how the config spells it.

        The forecasters are in the keys of the methods that use them.
        """
        burn_in, lead_in = burn_in_parts(self.dgp, self.burn_in)
        of_dgp = self.dgp.param_names.union(*(one.param_names for _, one in self.dgp.exogenous))
        other_params = {name: value for name, value in self.params.items() if name not in of_dgp}
        null, estimator = (
            self.restriction,
            self.model.estimator if self.model else ProfileEstimator(),
        )
        return keys.cell(
            numerics=self.numerics_version,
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
        )

    def key(self) -> str:
        return keys.digest(self.identity())

    def method_stream(self, method: Method) -> str:
        """The key to the method's random numbers. It depends on settings, and on no code."""
        names = [name for name in method.forecasters if name in self.forecasters]
        return _settings_key(method, tuple((name, self.forecasters[name].key) for name in names))

    def method_key(self, method: Method) -> str:
        """The key to the method's results, which is the same in every cell."""
        used = [self.forecasters[name] for name in method.forecasters if name in self.forecasters]
        revisions = [method.revision, *(digest_of(one.model.calls) for one in used)]
        return keys.method(self.method_stream(method), revisions)


@lru_cache(maxsize=1024)
def _settings_key(method: Method, forecasters: tuple[tuple[str, str], ...]) -> str:
    return keys.method_stream(method.as_dict(defaults=False), dict(forecasters))


_OF_RESTRICTION = {
    True: "the null is true, so the rates are size",
    False: "the null is false, so the rates are power",
    None: "the model is misspecified, so the rates are neither size nor power",
}
_OF_MODEL: dict[bool | None, str] = {
    True: "the model nests the DGP, so the rates are size, estimation error included",
    False: "the model is misspecified, so the rates are power",
}
_OF_FORECASTER: dict[bool | None, str] = {
    True: "the forecasts are true but for any estimation error, so the rates are size",
    False: "the forecaster is misspecified, so the rates are power",
}
_OF_TRUTH = "the forecasts are true, so the rates are size"
_OF_COMPARISON = "the rates are size if the two have the same expected loss, and otherwise power"
_UNKNOWN = "whether the null is true cannot be known here, so the rates may be size or power"


def meaning(cell: Cell, method: Method) -> str:
    holds = cell.null_holds(method)
    if len(method.forecasters) > 1:
        return _OF_COMPARISON
    if cell.tests_restriction(method) and isinstance(cell.dgp, Recursion):
        return _OF_RESTRICTION[holds]
    if holds is None:
        return _UNKNOWN
    if method.forecasters == (TRUTH,):
        return _OF_TRUTH
    return (_OF_MODEL if method.forecasters in ((), (FITTED,)) else _OF_FORECASTER)[holds]
