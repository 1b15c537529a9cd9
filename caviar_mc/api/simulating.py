"""`simulate`: one path of a DGP, as arrays, as the columns of a file, or as a plot."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, overload

from pydantic import Field

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.inference.registry import Plugins, Registry
from caviar_mc.processes.parsing import Distributions, ExogenousEquations, Written, parse_dgp
from caviar_mc.processes.pilots import USUAL, burn_in_parts, needed_burn_in
from caviar_mc.processes.process import Series, draw_path
from caviar_mc.runtime.settings import Integer, Number, Probability, Seed, Settings


class _Default(int):
    """A number that can be told from the same number given by a caller."""


_AS_NEEDED = _Default(USUAL)


class _Arguments(Settings):
    dgp: Any
    T: Integer = Field(ge=1, le=limits.MAX_T)
    seed: Seed
    burn_in: Integer | None = Field(ge=0, le=limits.MAX_T)
    params: dict[str, Number]
    distributions: Distributions
    exogenous: ExogenousEquations
    tau: Probability | None


@overload
def simulate(
    dgp: Written,
    T: int,
    *,
    seed: int = ...,
    burn_in: int | None = ...,
    params: Mapping[str, float] | None = ...,
    distributions: Mapping[str, Iterable[float]] | None = ...,
    exogenous: Mapping[str, Written] | None = ...,
    plugins: Plugins = ...,
    tau: float,
) -> dict[str, Array]: ...


@overload
def simulate(
    dgp: Written,
    T: int,
    *,
    seed: int = ...,
    burn_in: int | None = ...,
    params: Mapping[str, float] | None = ...,
    distributions: Mapping[str, Iterable[float]] | None = ...,
    exogenous: None = ...,
    plugins: Plugins = ...,
) -> Array | Any: ...  # or a system's series by name, which no type of `dgp` tells apart


@overload
def simulate(
    dgp: Written,
    T: int,
    *,
    seed: int = ...,
    burn_in: int | None = ...,
    params: Mapping[str, float] | None = ...,
    distributions: Mapping[str, Iterable[float]] | None = ...,
    exogenous: Mapping[str, Written],
    plugins: Plugins = ...,
) -> tuple[Array, dict[str, Array]]: ...


def simulate(
    dgp: Written,
    T: int,
    *,
    seed: int = 2021,
    burn_in: int | None = _AS_NEEDED,
    params: Mapping[str, float] | None = None,
    distributions: Mapping[str, Iterable[float]] | None = None,
    exogenous: Mapping[str, Written] | None = None,
    plugins: Plugins = None,
    tau: float | None = None,
) -> Array | tuple[Array, dict[str, Array]] | dict[str, Array]:
    """T observations of `dgp`: the series of replication 1 of an experiment with this seed.

    dgp: an equation such as `norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])`, a mapping with a
        `variance`, or a mapping that names a `process` of your own. With `series`, the result
        maps their names to them, as `fit` takes them.
    burn_in: the observations simulated first; by default 200, or as many as the DGP needs.
    seed, distributions: as in a config.
    params: one number for each name.
    exogenous: as in a config. With it the result is `y, x`, as `fit` takes them.
    plugins: files or decorated functions that `dgp` may name.
    tau: with it, the result maps the columns of `caviar-mc simulate` to their values: each series,
        and its true quantile at this level.

    >>> import caviar_mc as cm
    >>> cm.simulate("norm(u) + rho * y[t-1]", 500, params={"rho": 0.5}).shape
    (500,)
    """
    registry, arguments = Registry.load(plugins).naming(
        {
            "dgp": dgp,
            "T": T,
            "seed": seed,
            "burn_in": None if burn_in is _AS_NEEDED else burn_in,
            "params": params or {},
            "distributions": distributions or {},
            "exogenous": exogenous or {},
            "tau": tau,
        }
    )
    given = _Arguments.parse(arguments)
    process = parse_dgp(
        given.dgp, given.params, given.distributions, given.exogenous, registry.processes
    )
    steps, lead_in = burn_in_parts(given.burn_in, lambda: needed_burn_in(process))
    path = draw_path(process, given.T, steps, given.seed, lead_in=lead_in)
    if given.tau is not None:
        return path_columns(path, [given.tau])
    if process.series_names:
        return path.named(process.series_names)
    return path.y if exogenous is None else (path.y, dict(path.x))


def path_columns(path: Series, levels: Iterable[float]) -> dict[str, Array]:
    """Each series, its true quantiles where they are known, and any exogenous series."""
    series, truth = _series(path), _true_quantiles(path, levels)
    columns = dict(series)
    for name, quantiles in zip(series, truth, strict=True):
        word = f"quantile_{name}" if len(series) > 1 else "quantile"
        columns |= {f"{word}_{tau:g}": values for tau, values in quantiles.items()}
    return columns | dict(path.x)


def plot_path(file: Path, title: str, path: Series, levels: Iterable[float], holdout: int) -> None:
    from caviar_mc.reports.series_plot import Panel, plot_series  # matplotlib is slow to import

    pairs = zip(_series(path).items(), _true_quantiles(path, levels), strict=True)
    plot_series(file, title, {name: Panel(y, f) for (name, y), f in pairs}, holdout=holdout)


def _series(path: Series) -> dict[str, Array]:
    assert path.dgp is not None
    return path.named(path.dgp.series_names or ("y",))


def _true_quantiles(path: Series, levels: Iterable[float]) -> list[dict[float, Array]]:
    """The true quantiles of each series, by τ."""
    known, days = levels if path.truth.knows_quantiles else (), slice(-1 - path.y.size, -1)
    of_all = {tau: path.truth.quantiles_of_all(tau)[:, days] for tau in known}
    return [{tau: rows[i] for tau, rows in of_all.items()} for i in range(len(_series(path)))]
