"""A method: a test together with a density."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from caviar_mc.errors import InputError
from caviar_mc.inference.densities import DENSITIES, Density
from caviar_mc.settings import Settings, choose

_DEFAULT_DENSITY = {"wald": "arb", "score": "kernel"}


class TestSettings(Settings):
    """The settings of a method other than its density's."""

    test: Literal["wald", "score"] = "wald"
    """The test."""
    correction: bool = False
    """Whether the score test allows for chance in its density weights."""


@dataclass(frozen=True)
class Method:
    settings: TestSettings
    density: Density

    @classmethod
    def parse(cls, given: Any) -> Self:
        """Read `test`, `density` and the settings of either from one mapping."""
        if not isinstance(given, Mapping):
            raise InputError("give the method's settings, as in {density: kernel}")
        own = {key: given[key] for key in given if key in TestSettings.model_fields}
        settings = TestSettings.parse(own)
        if "correction" in own and settings.test != "score":
            raise InputError("this is a setting of the score test only", ("correction",))
        rest = {key: given[key] for key in given if key not in own}
        rest["density"] = rest.get("density") or _DEFAULT_DENSITY[settings.test]
        return cls(settings, choose(DENSITIES, "density", rest, also=TestSettings.model_fields))

    @property
    def is_score(self) -> bool:
        return self.settings.test == "score"

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """What `parse` reads."""
        unused = set() if self.is_score else {"correction"}
        return (
            self.settings.model_dump(exclude=unused, exclude_defaults=not defaults)
            | {"density": self.density.density}
            | self.density.model_dump(exclude_defaults=not defaults)
        )

    def describe(self) -> str:
        name = "corrected score" if self.settings.correction else "score"
        return f"{name if self.is_score else 'Wald'} test, density {self.density.describe()}"
