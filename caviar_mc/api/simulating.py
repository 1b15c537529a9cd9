"""`simulate`: one path of a DGP."""

from collections.abc import Iterable, Mapping
from typing import Any, overload

from pydantic import Field

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.settings import Integer, Number, Seed, Settings
from caviar_mc.simulation.dgp import Distributions, Exogenous, Written, parse_dgp
from caviar_mc.simulation.paths import draw_path


class _Arguments(Settings):
    dgp: Any
    T: Integer = Field(ge=1, le=limits.MAX_T)
    seed: Seed
    burn_in: Integer = Field(ge=0, le=limits.MAX_T)
    params: dict[str, Number]
    distributions: Distributions
    exogenous: Exogenous


@overload
def simulate(
    dgp: Written,
    T: int,
    *,
    seed: int = ...,
    burn_in: int = ...,
    params: Mapping[str, float] | None = ...,
    distributions: Mapping[str, Iterable[float]] | None = ...,
    exogenous: None = ...,
) -> Array: ...


@overload
def simulate(
    dgp: Written,
    T: int,
    *,
    seed: int = ...,
    burn_in: int = ...,
    params: Mapping[str, float] | None = ...,
    distributions: Mapping[str, Iterable[float]] | None = ...,
    exogenous: Mapping[str, Written],
) -> tuple[Array, dict[str, Array]]: ...


def simulate(
    dgp: Written,
    T: int,
    *,
    seed: int = 2021,
    burn_in: int = 200,
    params: Mapping[str, float] | None = None,
    distributions: Mapping[str, Iterable[float]] | None = None,
    exogenous: Mapping[str, Written] | None = None,
) -> Array | tuple[Array, dict[str, Array]]:
    """T observations of `dgp`: the series of replication 1 of an experiment with this seed.

    `dgp` is an equation such as `norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])`, or a mapping with a
    `variance` and an `innovation`. The other arguments are the config's keys, but `params` has
    one number for each name. With `exogenous` the result is `y, x`, as `fit` takes them.
    """
    given = _Arguments.parse(
        {
            "dgp": dgp,
            "T": T,
            "seed": seed,
            "burn_in": burn_in,
            "params": params or {},
            "distributions": distributions or {},
            "exogenous": exogenous or {},
        }
    )
    process = parse_dgp(given.dgp, given.params, given.distributions, given.exogenous)
    path = draw_path(process, given.T, given.burn_in, given.seed)
    return path.y if exogenous is None else (path.y, path.x)
