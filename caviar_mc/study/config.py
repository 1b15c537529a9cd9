"""The keys of a config, and the type and range of each."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from caviar_mc import limits
from caviar_mc.equations.restriction import TRUTH
from caviar_mc.equations.syntax import plain
from caviar_mc.errors import InputError
from caviar_mc.processes.parsing import Distributions, ExogenousEquations
from caviar_mc.runtime.settings import (
    Integer,
    Number,
    Probability,
    Seed,
    Settings,
    as_list,
    as_rows,
)

Item = TypeVar("Item")


def _distinct(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(set(values)) < len(values):
        raise ValueError("a value is listed twice")
    return values


OneOrMore = Annotated[
    tuple[Item, ...],
    Field(min_length=1, max_length=limits.CELLS),
    BeforeValidator(as_list),
    AfterValidator(_distinct),
]
_GREEK = {"τ": "tau", "α": "alpha", "γ": "gamma"}
# A param is a column of the output and a name in the DGP, so it cannot be another of either.
_RESERVED = {
    *("u", "y", "f", "t", "lambda", "tau", "τ", "T", "method", "alpha", "rate", "mc_se"),
    *("n_valid", "n_failed", "replication", "statistic", "p_value", "status", "loss", "theirs"),
    *("ours", "z", "size_adjusted", "coefficient", "true", "bias", "rmse", "level", "coverage"),
}


def _spelt_out(given: Mapping[str, Any]) -> dict[str, Any]:
    """Let a key be written as its Greek letter."""
    for letter, name in _GREEK.items():
        if letter in given and name in given:
            raise InputError(f"it is also given as '{name}'; keep one of them", (letter,))
    return {_GREEK.get(key, key): value for key, value in given.items()}


class _Holdouts(Settings):
    days: OneOrMore[Annotated[Integer, Field(ge=0, le=limits.MAX_T)]]


def _one_or_listed(given: Any) -> int | tuple[int, ...]:
    """A list stays one, even of one entry, because it adds a column to the outputs."""
    try:
        days = _Holdouts.parse({"days": given}).days
    except InputError as error:
        raise InputError(error.cause, error.key[1:]) from None
    return days if isinstance(given, list | tuple | range | np.ndarray) else days[0]


Holdout = Annotated[
    Any,
    PlainValidator(_one_or_listed),
    WithJsonSchema({"type": "array", "items": {"type": "integer", "minimum": 0}}),
]


class Config(Settings):
    """A Monte Carlo experiment. Its cells are tau × T × holdout × params."""

    title: str | None = None
    """The heading of the tables; by default the file's name."""
    seed: Seed = 2021
    """With T and a replication's number, it fixes that replication's random numbers."""
    replications: Integer = Field(default=1000, ge=1, le=limits.REPLICATIONS)
    """The number of samples in each cell."""
    tau: OneOrMore[Probability]
    """The quantile level, or a list of them."""
    T: OneOrMore[Annotated[Integer, Field(ge=limits.MIN_T, le=limits.MAX_T)]] | None = None
    """The sample size, or a list of them. It may be left out where nothing is fitted."""
    holdout: Holdout = 0
    """Further observations for the backtests, after the T that are fitted; or a list of them."""
    burn_in: Integer | None = Field(default=None, ge=0, le=limits.MAX_T)
    """Observations simulated before the sample; by default 200, or as many as the DGP needs."""
    alpha: OneOrMore[Probability] = (0.01, 0.05, 0.1, 0.2)
    """The nominal levels of the test."""
    params: dict[str, OneOrMore[Number]] = Field(default_factory=dict)
    """Named numbers, or lists of them, for use in dgp, exogenous and forecasters."""
    distributions: Distributions = Field(default_factory=dict)
    """name: a sample. name(u) is then its quantile function."""
    exogenous: ExogenousEquations = Field(default_factory=dict)
    """ExogenousEquations series, each with its own draws, as in: {x: 0.95 * x[t-1] + norm(u)}"""
    dgp: Any
    """The quantile of y[t] at level u, as in norm(u) + 0.3 * y[t-1]; a GARCH; or a process."""
    model: str | None = None
    """sav, as, igarch, igjr, adaptive, or an equation, as in: b0 + b1 * f[t-1] + b2 * y[t-1]"""
    G: Number | None = None
    """The adaptive model's smoothing constant; by default 10."""
    restriction: Any = None
    """The null hypothesis, if a method tests one: b2 = b3, b1 = truth, or {R, gamma}."""
    estimator: Any = "profile"
    """profile or multistart; or with settings, as in: {name: profile, lag_range: [0, 0.97]}"""
    forecasters: dict[str, Any] = Field(default_factory=dict, max_length=limits.METHODS)
    """name: anything that `forecast --model` takes, {model, refit, window, ...}, or {dgp}."""
    methods: dict[str, Any] = Field(default_factory=dict, max_length=limits.METHODS)
    """name: settings. The names label the rows of the tables."""
    published: str | None = None
    """A CSV file of rejection rates to compare with, relative to this file."""

    @property
    def holdouts(self) -> tuple[int, ...]:
        return self.holdout if self.lists_holdouts else (self.holdout,)

    @property
    def lists_holdouts(self) -> bool:
        return isinstance(self.holdout, tuple)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.methods or self.forecasters):
            raise InputError("must not be empty; give at least one, as in {wald: {}}", ("methods",))
        if self.lists_holdouts and "holdout" in self.params:
            raise InputError("this cannot name a param; choose another", ("params", "holdout"))
        if self.model is None:
            defaults = {"G": None, "restriction": None, "estimator": "profile"}
            for key in (key for key, value in defaults.items() if getattr(self, key) != value):
                raise InputError(
                    "it needs a model, but that is missing; add one, as in model: as", (key,)
                )
        return self

    @model_validator(mode="before")
    @classmethod
    def _greek_keys(cls, given: Any) -> Any:
        return _spelt_out(given)

    @field_validator("params")
    @classmethod
    def _usable_names(cls, params: dict[str, Any]) -> dict[str, Any]:
        for name in params:
            if name in _RESERVED or not plain(name).isidentifier():
                raise InputError("this cannot name a param; choose another, such as delta", (name,))
        return {plain(name): values for name, values in params.items()}

    @field_validator("restriction")
    @classmethod
    def _numeric_matrices(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        matrices = _spelt_out(given)
        kind = MatricesAtTruth if matrices.get("gamma") == TRUTH else Matrices
        return kind.parse(matrices).model_dump()


class _Rows(Settings):
    R: Annotated[list[list[Number]], BeforeValidator(as_rows)]
    """One row for each equation, one column for each of the model's coefficients."""


class Matrices(_Rows):
    """The restriction R β = gamma."""

    gamma: Annotated[list[Number], BeforeValidator(as_list)] | None = None
    """One value for each row; by default zeros."""


class MatricesAtTruth(_Rows):
    """The restriction that R β has its true value, in each cell."""

    gamma: Literal["truth"]
