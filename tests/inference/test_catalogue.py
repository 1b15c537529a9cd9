import pytest

from caviar_mc.errors import InputError
from caviar_mc.inference.registry import TESTS, parse_method
from caviar_mc.study.config import Config
from caviar_mc.study.experiment import Experiment
from tests.conftest import SMALL

KEYS_OF_RELEASE_1_0 = {
    "c509a5f316e546c4": {},
    "5c799b62f7c16bd7": {"density": "kernel"},
    "5573258ca1ce2240": {"test": "score"},
    "c2f51a1a923aeae8": {"test": "score", "correction": True},
    "a69a7ce31b368bf6": {"test": "score", "density": "arb", "updates": 0},
    "b986f76696d0664a": {"density": "fd", "step_times_T": 10},
    "1b960e561f28e4b8": {"test": "wald", "density": "true_all"},
    "a8f58c5f1af14903": {"draws": 1000, "start": "identity"},
}


@pytest.mark.parametrize(("key", "settings"), KEYS_OF_RELEASE_1_0.items())
def test_stored_keys_do_not_change(key, settings):
    (cell,) = Experiment.of(Config.parse(SMALL)).cells
    assert cell.method_key(parse_method(settings)) == key


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("defaults", [True, False])
def test_a_method_reads_what_it_writes(name, defaults):
    method = parse_method(
        {"test": name} | ({"against": "truth"} if name == "diebold_mariano" else {})
    )
    assert parse_method(method.as_dict(defaults=defaults)) == method


def test_a_setting_of_another_test_names_that_test():
    with pytest.raises(InputError, match="correction: this is a setting of the score test only"):
        parse_method({"correction": True})
