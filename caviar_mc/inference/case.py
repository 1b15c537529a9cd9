"""What a method is computed from, in a replication and on a real series alike."""

from dataclasses import dataclass, field
from typing import Protocol

from caviar_mc.equations.restriction import Restriction
from caviar_mc.errors import InputError
from caviar_mc.inference.bootstrap import Resampler
from caviar_mc.inference.densities import DensityInputs
from caviar_mc.models.estimators import Fit
from caviar_mc.models.forecasts import ForecastDraw, ForecastSample

# The two forecasters that need no definition: the fitted model, and the DGP itself.
FITTED, TRUTH = "fitted", "truth"


class Subject(Protocol):
    """A series under test. It fits and forecasts on demand, once for all methods."""

    @property
    def fit(self) -> Fit: ...

    def forecasts(self, name: str) -> ForecastSample:
        """The held-out days, with the forecasts of the forecaster of that name."""

    def forecast_draws(self, name: str) -> Resampler[ForecastDraw]:
        """The like of that, for series on which the forecaster's model is true."""


@dataclass(frozen=True, eq=False)
class MethodInputs:
    """A method's inputs. Copies made by `dataclasses.replace` share their restricted fits."""

    subject: Subject
    context: DensityInputs
    restriction: Restriction | None = None
    stops_early: bool = False  # whether a bootstrap may end once its decision is known
    restricted_fits: dict[Restriction, Fit] = field(default_factory=dict)

    @property
    def fit(self) -> Fit:
        return self.subject.fit

    @property
    def null(self) -> Restriction:
        if self.restriction is None:
            raise InputError("this test needs a restriction, such as 'b2 = b3'")
        return self.restriction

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
