"""The keys of a config, and the type and range of each."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise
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
from caviar_mc.errors import InputError, under
from caviar_mc.models.formula import Init
from caviar_mc.processes.parsing import Distributions, ExogenousEquations
from caviar_mc.runtime.settings import (
    Integer,
    Number,
    Probability,
    Seed,
    Settings,
    as_list,
    as_rows,
    read_number,
)

Item = TypeVar("Item")


_BRACKETS = "write a list in square brackets, as in [1, 2, 3]"


def _listed(given: Any) -> Any:
    if isinstance(given, str) and re.fullmatch(r"[^,()]+(, +[^,()]+)+,?", given):
        raise ValueError(_BRACKETS)
    return as_list(given)


def _number_or_expression(given: Any) -> float | str:
    if isinstance(given, str) and re.search(r"[^\W\d_eE]|^[eE]|[*/^]", plain(given)):
        return given
    if not isinstance(number := read_number(given), int | float) or not math.isfinite(number):
        raise ValueError("must be a finite number, or an expression such as c / sqrt(T)")
    return float(number)


def _named(given: Any) -> Any:
    """Entries by name. In a list, each entry is its own name."""
    if isinstance(given, list | tuple) and all(isinstance(one, str) for one in given):
        return dict(zip(given, given, strict=True))
    return {str(name): one for name, one in given.items()} if isinstance(given, dict) else given


def _distinct(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(set(values)) < len(values):
        raise ValueError("a value is listed twice")
    return values


OneOrMore = Annotated[
    tuple[Item, ...],
    Field(min_length=1, max_length=limits.CELLS),
    BeforeValidator(_listed),
    AfterValidator(_distinct),
]
ParamValue = Annotated[
    Any, PlainValidator(_number_or_expression), WithJsonSchema({"type": ["number", "string"]})
]
Several = Annotated[dict[str, Any], BeforeValidator(_named)]
# Each may be given as its plural, which adds a column of this name to every output.
SINGULARS = ("dgp", "model", "estimator", "restriction")
NO_METHODS = "must not be empty; give at least one, as in {wald: {}}"
GREEK = {"τ": "tau", "α": "alpha", "γ": "gamma"}
# A param is a column of the output and a name in the DGP, so it cannot be another of either.
_RESERVED = {
    *("u", "y", "f", "t", "lambda", "tau", "τ", "T", "method", "alpha", "rate", "mc_se"),
    *("n_valid", "n_failed", "replication", "statistic", "p_value", "status", "loss", "theirs"),
    *("ours", "z", "size_adjusted", "coefficient", "true", "bias", "rmse", "level", "coverage"),
}


def _spelt_out(given: Mapping[str, Any]) -> dict[str, Any]:
    """Let a key be written as its Greek letter."""
    for letter, name in GREEK.items():
        if letter in given and name in given:
            raise InputError(f"it is also given as '{name}'; keep one of them", (letter,))
    return {GREEK.get(key, key): value for key, value in given.items()}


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


Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda given: () if given is None else _listed(given)),
    AfterValidator(_distinct),
]


class View(Settings):
    """Some rows of summary.csv, laid out. What varies and is not placed adds rows or panels."""

    title: str | None = None
    show: Annotated[Names, Field(min_length=1)] = ("rate",)
    """The measure, or a list of them, such as rate, size_adjusted, bias or rmse."""
    where: dict[str, Any] = Field(default_factory=dict)
    """Keeps the figures that match, as in: {alpha: 0.05, dgp: [normal, heavy]}"""
    against: dict[str, Any] = Field(default_factory=dict)
    """Shows differences from this level, with paired errors, as in: {method: wald}"""
    rows: Names = ()
    """The columns of summary.csv that run down, outermost first."""
    columns: Names = ()
    """The columns of summary.csv that run across, outermost first."""
    percent: bool = False
    """Multiplies rates by 100."""
    errors: bool = True
    """Shows the Monte Carlo errors."""

    @property
    def placed(self) -> dict[str, tuple[str, ...]]:
        """The columns that each setting places."""
        return {"rows": self.rows, "columns": self.columns}


class TableView(View):
    """A table, written as tables/NAME.md, .tex and .csv."""

    panels: Names = ()
    """The columns of summary.csv whose values head the parts of the table."""
    digits: Integer | None = Field(default=None, ge=0, le=12)
    """After the decimal point; by default as many as the errors leave."""

    @property
    def placed(self) -> dict[str, tuple[str, ...]]:
        return {"panels": self.panels} | super().placed


class FigureView(View):
    """A grid of plots, written as figures/NAME.pdf and .png."""

    x: str
    """The column of summary.csv on the horizontal axis. alpha draws the rate at every level."""
    lines: Names = ()
    """The columns of summary.csv that tell the lines apart; by default method."""

    @property
    def placed(self) -> dict[str, tuple[str, ...]]:
        return {"x": (self.x,), "lines": self.lines} | super().placed


# A name that every system takes for a file, and LaTeX for a label. Windows keeps a few to itself.
FILE_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)$)[a-z\d][\w-]{0,63}", re.ASCII | re.I)


def _file_names(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    seen: dict[str, str] = {}
    for name in map(str, given):
        if not FILE_NAME.fullmatch(name):
            remedy = "use a few of a-z, 0-9, _ and -, and put other words in its title"
            raise InputError(f"this cannot name a file on every system; {remedy}", (name,))
        if (first := seen.setdefault(name.lower(), name)) != name:
            raise InputError(f"some systems take this and '{first}' for one file", (name,))
    return {str(name): view for name, view in given.items()}


Tables = Annotated[
    dict[str, Annotated[TableView, BeforeValidator(TableView.parse)]], BeforeValidator(_file_names)
]
Figures = Annotated[
    dict[str, Annotated[FigureView, BeforeValidator(FigureView.parse)]],
    BeforeValidator(_file_names),
]


class Config(Settings):
    """A Monte Carlo experiment. Its cells are every combination of its lists and plurals."""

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
    params: dict[str, OneOrMore[ParamValue]] = Field(default_factory=dict)
    """Named numbers, lists of them, or expressions in T, tau, holdout and other params."""
    distributions: Distributions = Field(default_factory=dict)
    """name: a sample. name(u) is then its quantile function."""
    exogenous: ExogenousEquations = Field(default_factory=dict)
    """Exogenous series, each with its own draws, as in: {x: 0.95 * x[t-1] + norm(u)}"""
    dgp: Any = None
    """The quantile of y[t] at level u, as in norm(u) + 0.3 * y[t-1]; a GARCH; or a process."""
    model: Any = None
    """sav, as, igarch, igjr, adaptive, your own, or an equation, as in: b0 + b1 * y[t-1]"""
    init: Init = "paper"
    """How the model's recursion starts."""
    G: Number | None = None
    """The adaptive model's smoothing constant; by default 10."""
    restriction: Any = None
    """The null hypothesis, if a method tests one: b2 = b3, b1 = truth, or {R, gamma}."""
    estimator: Any = "profile"
    """profile or multistart; or with settings, as in: {name: profile, lag_range: [0, 0.97]}"""
    dgps: Several = Field(default_factory=dict)
    """name: a dgp. In place of dgp."""
    models: Several = Field(default_factory=dict)
    """name: a model, or {model, init, G}. In place of model."""
    estimators: Several = Field(default_factory=dict)
    """name: an estimator. In place of estimator."""
    restrictions: Several = Field(default_factory=dict)
    """name: a restriction. In place of restriction."""
    only: Annotated[tuple[dict[str, Any], ...], BeforeValidator(as_list)] = ()
    """Keeps the cells that match any entry, as in: [{dgp: [normal, heavy], model: as}]"""
    size_at: dict[str, Any] = Field(default_factory=dict)
    """The cells in which the null is true, as in {c: 0}. They give the critical values."""
    forecasters: dict[str, Any] = Field(default_factory=dict, max_length=limits.METHODS)
    """name: anything that `forecast --model` takes, {model, refit, window, ...}, or {dgp}."""
    methods: dict[str, Any] = Field(default_factory=dict, max_length=limits.METHODS)
    """name: settings. The names label the rows of the tables."""
    measures: Several = Field(default_factory=dict, max_length=limits.METHODS)
    """Your own measures of each forecaster: a list of names, or name: {measure, settings}."""
    published: str | None = None
    """A CSV file of rejection rates to compare with, relative to this file."""
    labels: dict[str, str] = Field(default_factory=dict)
    """name: the text that tables and figures show for that method, DGP, column or measure."""
    tables: Tables = Field(default_factory=dict)
    """name: a table, as in {show: rate, where: {alpha: 0.05}, rows: [tau, T], columns: method}"""
    figures: Figures = Field(default_factory=dict)
    """name: a figure, as in {show: size_adjusted, x: delta, lines: method, columns: T}"""

    @property
    def plurals(self) -> dict[str, dict[str, Any]]:
        """The plurals that are given, such as `dgps`, by their column."""
        return {key: several for key in SINGULARS if (several := getattr(self, f"{key}s"))}

    def entry(self, key: str, place: Mapping[str, object]) -> tuple[tuple[str, ...], Any]:
        """One of the SINGULARS in the cell at `place`: the keys that lead to it, and its value."""
        if several := getattr(self, f"{key}s"):
            return (f"{key}s", str(place[key])), several[place[key]]
        return (key,), getattr(self, key)

    @property
    def holdouts(self) -> tuple[int, ...]:
        return self.holdout if self.lists_holdouts else (self.holdout,)

    @property
    def lists_holdouts(self) -> bool:
        return isinstance(self.holdout, tuple)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.methods or self.forecasters or self.model or self.models):
            raise InputError(NO_METHODS, ("methods",))
        if self.lists_holdouts and "holdout" in self.params:
            raise InputError("this cannot name a param; choose another", ("params", "holdout"))
        defaults = {key: field.default for key, field in Config.model_fields.items()}
        for key, several in self.plurals.items():
            if getattr(self, key) != defaults[key]:
                raise InputError(f"it stands in place of {key}; keep one of them", (f"{key}s",))
            if key in self.params:
                raise InputError("this cannot name a param; choose another", ("params", key))
            for name, entry in several.items():
                with under(f"{key}s", name):
                    check_name(name)
                    if entry is None:
                        raise InputError("this is empty")
        if self.dgp is None and not self.dgps:
            raise InputError("this is required, but missing", ("dgp",))
        if self.model is None and not self.models:
            of_model = ("G", "init", "restriction", "estimator")
            given = [key for key in of_model if getattr(self, key) != defaults[key]]
            for key in [*given, *(f"{key}s" for key in self.plurals if key != "dgp")]:
                raise InputError(
                    "it needs a model, but that is missing; add one, as in model: as", (key,)
                )
        return self

    @model_validator(mode="before")
    @classmethod
    def _greek_keys(cls, given: Any) -> Any:
        return _spelt_out(given)

    @field_validator("params", mode="before")
    @classmethod
    def _no_bare_list(cls, given: Any) -> Any:
        """Between braces, YAML reads `a: 1, 2, 3` as the three keys a, 2 and 3."""
        for before, name in pairwise(given) if isinstance(given, dict) else ():
            if given[name] is None and not str(name).isidentifier():
                raise InputError(_BRACKETS, (before,))
        return given

    @field_validator("labels", mode="before")
    @classmethod
    def _whole_labels(cls, given: Any) -> Any:
        """Between braces, YAML reads `a: Score, bootstrap` as the two keys a and bootstrap."""
        for name, text in given.items() if isinstance(given, dict) else ():
            if text is None:
                raise InputError(
                    "it has no text; put a label that holds a comma in quotes", (name,)
                )
        return given

    @field_validator("params")
    @classmethod
    def _usable_names(cls, params: dict[str, Any]) -> dict[str, Any]:
        for name in params:
            if name in _RESERVED or not plain(name).isidentifier():
                raise InputError("this cannot name a param; choose another, such as delta", (name,))
        return {plain(name): values for name, values in params.items()}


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


def checked_matrices(given: Any) -> Any:
    """A restriction, with the numbers of {R, gamma} read."""
    if not isinstance(given, Mapping):
        return given
    matrices = _spelt_out(given)
    kind = MatricesAtTruth if matrices.get("gamma") == TRUTH else Matrices
    return kind.parse(matrices).model_dump()


def check_name(name: str) -> None:
    if not name.strip() or not name.isprintable():
        raise InputError("a name must be one line of text")
