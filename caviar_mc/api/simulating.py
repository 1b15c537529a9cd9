"""`simulate`: one path of a DGP."""

from collections.abc import Mapping

from pydantic import Field

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.errors import under
from caviar_mc.settings import Integer, Number, Seed, Settings
from caviar_mc.simulation.dgp import parse_dgp
from caviar_mc.simulation.paths import draw_path


class _Arguments(Settings):
    dgp: str
    T: Integer = Field(ge=1, le=limits.MAX_T)
    seed: Seed
    burn_in: Integer = Field(ge=0, le=limits.MAX_T)
    params: dict[str, Number]


def simulate(
    dgp: str,
    T: int,
    *,
    seed: int = 2021,
    burn_in: int = 200,
    params: Mapping[str, float] | None = None,
) -> Array:
    """T observations of `dgp`: the series of replication 1 of an experiment with this seed.

    `dgp` is an equation such as `norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])`, and `params` gives
    a number to each name in it other than u.
    """
    given = _Arguments.parse(
        {"dgp": dgp, "T": T, "seed": seed, "burn_in": burn_in, "params": params or {}}
    )
    with under("dgp"):
        process = parse_dgp(given.dgp, given.params)
    return draw_path(process, given.T, given.burn_in, given.seed).y
