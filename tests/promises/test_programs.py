"""Programs, configs and command lines written for 1.0.0 give what that release gave.

Every recorded key and column must still be there; new ones may follow. Text, counts and flags
must be equal, and other numbers within these tolerances.
"""

import json
from pathlib import Path

import pytest

from tests.promises.program import USES

RECORDED = json.loads(Path(__file__).with_name("recorded.json").read_bytes())

# A linear model with one lag of f has an exact optimum.
LOSS = {"rel": 1e-9}
OTHER_NUMBERS = {"rel": 1e-4, "abs": 1e-7}  # what `replay` calls rounding
# Other models are searched, and a better search may end lower. Its loss may be no higher, and
# what follows from its coefficients is not compared. Multistart may also end a little higher.
SEARCHED_LOSS_LOWER = 1e-3
SEARCHED_COEFFICIENTS = {"abs": 0.05}
MULTISTART_LOSS_HIGHER = 1e-4


def leaves(old, new, path=()):
    """Each recorded value with today's, and the keys that lead to it."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), path
        for key in old:
            yield from leaves(old[key], new[key], (*path, key))
    elif isinstance(old, list):
        new = new[: len(old)] if path[-1] == "header" else new
        assert len(new) == len(old), path
        for i, pair in enumerate(zip(old, new, strict=True)):
            yield from leaves(*pair, (*path, i))
    else:
        yield path, old, new


def exact(path, old, new):
    return new == pytest.approx(old, **(LOSS if "loss" in path else OTHER_NUMBERS))


def searched(path, old, new, higher=LOSS["rel"]):
    if "loss" in path:
        return -SEARCHED_LOSS_LOWER <= new / old - 1 <= higher
    if "params" in path or path[1] in ("b0", "b1", "b2"):
        return new == pytest.approx(old, **SEARCHED_COEFFICIENTS)
    return isinstance(new, float)


def agrees(use, path, old, new):
    if use.endswith("searched_models") and path[-1] == "hits":
        return abs(new - old) <= 3  # the fit passes through as many returns
    if not isinstance(old, float):
        return new == old
    if use.endswith("multistart"):
        return searched(path, old, new, MULTISTART_LOSS_HIGHER)
    return (searched if use.endswith("searched_models") else exact)(path, old, new)


@pytest.mark.parametrize("use", RECORDED)
def test_a_use_of_the_first_release_gives_its_results(use, request):
    if use != "command_run":
        request.getfixturevalue("no_plots")
    today = json.loads(json.dumps(USES[use]()))
    assert [leaf for leaf in leaves(RECORDED[use], today) if not agrees(use, *leaf)] == []


def test_every_use_is_recorded():
    assert list(USES) == list(RECORDED)
