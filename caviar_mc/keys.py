"""The keys of the store, and every word that goes into one.

A key is the hash of what a result depends on. Users' stored results are found by these keys, and a
forecaster's or a method's key also seeds its random numbers. So no string here may ever change,
whatever the classes and fields are called. The settings of methods and estimators enter under
their names in a config, which cannot change either.

What is at its default, or unused, is left out of a key, so that a new setting changes none.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

# What is hashed, in JSON's types.
Identity = dict[str, Any]


class _Regressor(Protocol):
    @property
    def source(self) -> str: ...
    @property
    def lag(self) -> int: ...
    @property
    def power(self) -> float: ...
    @property
    def up(self) -> float: ...
    @property
    def down(self) -> float: ...


Terms = Iterable[tuple[_Regressor, object]]  # each regressor with its coefficient


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _used(parts: Identity) -> Identity:
    return {name: value for name, value in parts.items() if value}


def _terms(terms: Terms) -> list[tuple[Identity, object]]:
    return [
        ({"source": z.source, "lag": z.lag, "power": z.power, "up": z.up, "down": z.down}, value)
        for z, value in terms
    ]


# Processes


def recursion(
    terms: Terms,
    params: Sequence[tuple[str, float]],
    distributions: Mapping[str, Sequence[float]],
    exogenous: Mapping[str, Identity],
) -> Identity:
    optional = {"distributions": distributions, "exogenous": exogenous}
    return {"terms": _terms(terms), "params": params} | _used(optional)


def garch_process(variance: Identity, innovation: object) -> Identity:
    return variance | {"innovation": innovation}


def with_mean(errors: Identity, mean: Terms) -> Identity:
    return errors | {"mean": _terms(mean)}


def own_process(
    name: str,
    code: str,
    settings: Mapping[str, object],
    params: Sequence[tuple[str, float]],
    exogenous: Mapping[str, Identity],
) -> Identity:
    always = {"process": name, "code": code, "settings": settings, "params": params}
    return always | _used({"exogenous": exogenous})


def system(
    names: Sequence[str],
    equations: Sequence[Identity],
    correlation: Sequence[Sequence[float]],
    df: float | None,
) -> Identity:
    return {"series": names, "equations": equations, "correlation": correlation, "df": df}


# Models


def equation(names: Sequence[str], terms: Terms, *, is_root: bool) -> Identity:
    kind = "RootModel" if is_root else "LinearModel"
    return {"kind": kind, "names": names, "terms": _terms(terms)}


def adaptive(G: float) -> Identity:
    return {"kind": "Adaptive", "G": G, "names": ["b1"]}


def system_formula(series: int) -> Identity:
    return {"kind": "mvcaviar", "series": series}


def own_formula(
    name: str, settings: Mapping[str, object], ranges: Mapping[str, Sequence[float]]
) -> Identity:
    return {"plugin": name, "settings": settings, "ranges": list(ranges.items())}


def caviar(formula: Identity, estimator: Mapping[str, object], init: str) -> Identity:
    return {"model": formula, "estimator": estimator, "init": init}


def garch(family: str, *, normal: bool) -> Identity:
    return {"kind": "GarchForecaster", "family": family, "normal": normal}


def historical_simulation(days: int) -> Identity:
    return {"kind": "HistoricalSimulation", "days": days}


def riskmetrics() -> Identity:
    return {"kind": "RiskMetrics"}


def as_if(process: Identity) -> Identity:
    """A process as a forecaster, without the values of params, which are in the cell's key."""
    return {name: part for name, part in process.items() if name != "params"}


def own_forecaster(name: str, settings: Mapping[str, object]) -> Identity:
    return {"plugin": name, "settings": settings}


def schedule(model: Identity, window: int | str | None, refit: int | str, expanding: bool) -> str:
    """A forecaster's key. `window` and `refit` may be the names of params."""
    return digest([model, {"refit": refit, "window": window, "expanding": expanding}])


# Cells and methods


def restriction(rows: Sequence[Sequence[float]], values: Sequence[float]) -> Identity:
    return {"rows": rows, "values": values}


def nonlinear_restriction(functions: Sequence[object], values: Sequence[float]) -> Identity:
    """`functions` are trees. Equivalent forms differ here, because their Wald tests do."""
    return {"functions": functions, "values": values}


def cell(
    *,
    numerics: int,
    tau: float,
    T: int,
    seed: int,
    burn_in: int,
    dgp: Identity,
    formula: Identity | None,
    restriction: Identity | None,
    estimator: Mapping[str, object],
    holdout: int,
    lead_in: int,
    params: Mapping[str, float],
    init: str,
    code: str,
) -> Identity:
    """`params` are those that forecasters and users' functions name, and the DGP does not.

    `code` holds the hashes of the user's functions that fit the model.
    """
    return (
        {
            "numerics": numerics,
            "tau": tau,
            "T": T,
            "seed": seed,
            "burn_in": burn_in,
            "dgp": dgp,
            "model": formula,
            "restriction": restriction,
            "estimator": estimator,
        }
        | _used({"holdout": holdout, "lead_in": lead_in, "params": params, "code": code})
        | ({} if init == "paper" else {"init": init})
    )


def method_stream(settings: Mapping[str, object], forecasters: Mapping[str, str]) -> str:
    """The key to a method's random numbers. It depends on settings, and on no code.

    `forecasters` has the key of each by its name. A forecaster counts by that key, so that
    renaming it changes nothing.
    """
    named = {
        setting: {"forecaster": forecasters[str(name)]}
        for setting in ("forecasts", "against")
        if (name := settings.get(setting)) in forecasters
    }
    return digest({**settings, **named})


def method(stream: str, revisions: Sequence[str]) -> str:
    """The key to a method's results. `revisions` are its own, and then its forecasters'."""
    return digest([stream, revisions]) if any(revisions) else stream
