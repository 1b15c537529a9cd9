"""The table of tests."""

from collections.abc import Mapping

from caviar_mc.errors import InputError, suggest
from caviar_mc.inference.backtests import methods as backtests
from caviar_mc.inference.method import Method
from caviar_mc.inference.restriction_tests import LikelihoodRatio, Score, Wald

TESTS: dict[str, type[Method]] = {
    "wald": Wald,
    "score": Score,
    "lr": LikelihoodRatio,
    "dq": backtests.DynamicQuantile,
    "kupiec": backtests.Kupiec,
    "independence": backtests.Independence,
    "christoffersen": backtests.Christoffersen,
    "duration": backtests.Duration,
    "dq_in_sample": backtests.DynamicQuantileInSample,
}


def parse_method(given: object) -> Method:
    """Read `test`, by default wald, and its settings from one mapping."""
    if not isinstance(given, Mapping):
        raise InputError("give the method's settings, as in {density: kernel}")
    name = given.get("test", "wald")
    if not isinstance(name, str) or name not in TESTS:
        raise InputError(f"'{name}' is unknown; {suggest(str(name), TESTS)}", ("test",))
    # Python's calls pass a density of None for the test's default, and so for a test without one.
    settings = {key: value for key, value in given.items() if (key, value) != ("density", None)}
    own = TESTS[name].model_fields
    for key in (key for key in settings if key not in own):
        if owners := [other for other, test in TESTS.items() if key in test.model_fields]:
            tests = f"{' and '.join(owners)} test{'s' if len(owners) > 1 else ''}"
            raise InputError(f"this is a setting of the {tests} only", (key,))
    return TESTS[name].of(settings)
