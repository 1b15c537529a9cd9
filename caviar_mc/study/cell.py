"""One cell of an experiment: all that determines its replications, and the keys to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from caviar_mc import keys
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.inference.method import Method
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.equation import Equation
from caviar_mc.models.estimators import Estimator
from caviar_mc.models.formula import Formula
from caviar_mc.models.linear import LinearFormula
from caviar_mc.models.truth import nests, restriction_holds, true_params, unidentified
from caviar_mc.processes.pilots import burn_in_parts, zero_is_typical
from caviar_mc.processes.process import Dgp, SimulatedPath, draw_path
from caviar_mc.processes.recursion import Recursion, is_built_in
from caviar_mc.study.forecasters import Scheduled
from caviar_mc.version import (
    NUMERICS_VERSION,
    ONE_LAG_NUMERICS_VERSION,
    ZERO_START_NUMERICS_VERSION,
)


@dataclass(frozen=True)
class Design:
    """T is 0 where the config leaves it out, and `burn_in` None where the DGP decides it."""

    tau: float
    T: int
    params: dict[str, float]
    dgp: Dgp
    model: Formula | None
    restriction: Restriction | None
    estimator: Estimator
    seed: int
    burn_in: int | None
    holdout: int = 0
    forecasters: Mapping[str, Scheduled] = field(default_factory=dict)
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
        return self.model.names if self.model else ()

    @property
    def truth(self) -> Array | None:
        """The true coefficients, if the model nests the DGP."""
        return true_params(self.dgp, self.model, self.tau) if self.model else None

    @property
    def null_is_true(self) -> bool | None:
        """Of the restriction. None without one, and where there are no true coefficients."""
        if self.restriction is None or self.model is None:
            return None
        return restriction_holds(self.restriction, self.dgp, self.model, self.tau)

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
                return nests(self.model, self.dgp, self.tau) if self.model else None
            case (name,) if name == TRUTH:
                return True
            case (name,):
                forecaster = self.scheduled(name).forecaster
                return forecaster.is_right(self.dgp, self.tau, shortfalls=method.needs_shortfalls)
        return None

    def scheduled(self, name: str) -> Scheduled:
        """One of the `forecasters`, or the model fitted once to the first T days."""
        if name == FITTED and self.model:
            return Scheduled(Caviar(self.model, self.estimator), self.T)
        return self.forecasters[name]

    @property
    def steps_before(self) -> int:
        """The length of the burn-in."""
        return sum(burn_in_parts(self.dgp, self.burn_in))

    def path(self, replication: int) -> SimulatedPath:
        burn_in, lead_in = burn_in_parts(self.dgp, self.burn_in)
        return draw_path(self.dgp, self.T, burn_in, self.seed, replication, self.holdout, lead_in)

    @property
    def numerics_version(self) -> int:
        """The earliest that gives this cell's numbers."""
        model = self.model
        if model is None or model.exogenous_names or not is_built_in(self.dgp):
            return NUMERICS_VERSION
        has_new_search = not isinstance(model, Equation) or len(model.lag_matrix) == 2
        if has_new_search or not zero_is_typical(self.dgp, self.T):
            return NUMERICS_VERSION
        is_simple = isinstance(model, LinearFormula) and len(model.lag_matrix) <= 1
        if is_simple and not unidentified(self.dgp, model):
            return ONE_LAG_NUMERICS_VERSION
        return ZERO_START_NUMERICS_VERSION

    def identity(self) -> keys.Identity:
        """Everything on which a replication depends, and nothing of how the config spells it.

        The forecasters are in the keys of the methods that use them.
        """
        burn_in, lead_in = burn_in_parts(self.dgp, self.burn_in)
        of_dgp = self.dgp.param_names.union(*(one.param_names for _, one in self.dgp.exogenous))
        other_params = {name: value for name, value in self.params.items() if name not in of_dgp}
        null = self.restriction
        return keys.cell(
            numerics=self.numerics_version,
            tau=self.tau,
            T=self.T,
            seed=self.seed,
            burn_in=burn_in,
            dgp=self.dgp.identity(),
            formula=self.model.identity() if self.model else None,
            restriction=keys.restriction(null.rows, null.values) if null else None,
            estimator=self.estimator.as_dict(defaults=False),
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
        revisions = [method.revision, *(scheduled.forecaster.revision for scheduled in used)]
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


def meaning(cell: Design, method: Method) -> str:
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
