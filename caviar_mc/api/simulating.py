"""`simulate`: one path of a DGP."""

from collections.abc import Iterable, Mapping
from typing import Any, overload

from pydantic import Field

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.inference.registry import Plugins, Registry
from caviar_mc.processes.parsing import Distributions, ExogenousEquations, Written, parse_dgp
from caviar_mc.processes.pilots import USUAL, burn_in_parts
from caviar_mc.processes.process import draw_path
from caviar_mc.runtime.settings import Integer, Number, Seed, Settings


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
) -> Array: ...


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
) -> Array | tuple[Array, dict[str, Array]]:
    """T observations of `dgp`: the series of replication 1 of an experiment with this seed.

    dgp: an equation such as `norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])`, a mapping with a
        `variance`, or a mapping that names a `process` of your own.
    burn_in: the observations simulated first; by default 200, or as many as the DGP needs.
    seed, distributions: as in a config.
    params: one number for each name.
    exogenous: as in a config. With it the result is `y, x`, as `fit` takes them.
    plugins: files or decorated functions that `dgp` may name.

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
        }
    )
    given = _Arguments.parse(arguments)
    process = parse_dgp(
        given.dgp, given.params, given.distributions, given.exogenous, registry.processes
    )
    steps, lead_in = burn_in_parts(process, given.burn_in)
    path = draw_path(process, given.T, steps, given.seed, lead_in=lead_in)
    return path.y if exogenous is None else (path.y, dict(path.x))
