"""What a test is computed from, in a replication and on a real series alike."""

from dataclasses import dataclass, field

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import InputError
from caviar_mc.estimation.estimators import Fit
from caviar_mc.inference.densities import Context


@dataclass(frozen=True, eq=False)
class Holdout:
    """The returns after those fitted, and the one-step forecasts of their τ-quantile, each (n,)."""

    returns: Array
    fitted: Array
    true: Array | None = None  # known only in a simulation


@dataclass(frozen=True, eq=False)
class Evidence:
    """A fit and its setting. Copies made by `dataclasses.replace` share their restricted fits."""

    fit: Fit
    context: Context
    restriction: Restriction | None = None
    holdout: Holdout | None = None
    stops_early: bool = False  # whether a bootstrap may end once its decision is known
    restricted_fits: dict[Restriction, Fit] = field(default_factory=dict)

    @property
    def null(self) -> Restriction:
        if self.restriction is None:
            raise InputError("this test needs a restriction, such as 'b2 = b3'")
        return self.restriction

    @property
    def held_out(self) -> Holdout:
        if self.holdout is None:
            raise InputError("this test needs a holdout")
        return self.holdout

    @property
    def restricted(self) -> Fit:
        """The fit under the null."""
        return self.fit_under(self.null)

    def fit_under(self, restriction: Restriction | None) -> Fit:
        if restriction is None:
            return self.fit
        if restriction not in self.restricted_fits:
            self.restricted_fits[restriction] = self.fit.restricted(restriction)
        return self.restricted_fits[restriction]
