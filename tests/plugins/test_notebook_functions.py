"""A function without a file is known by all that it reaches, and is sent to workers whole."""

import pickle
import sys
import threading
import types
from functools import partial

import numba
import pytest

from caviar_mc.runtime import live_code
from caviar_mc.runtime.live_code import LiveCode, NotSent


def cell(text, **names):
    """The function `mine`, as a notebook defines it."""
    names["__name__"] = "__main__"
    exec(text, names)
    return names["mine"]


def own_module(monkeypatch, shift):
    module = types.ModuleType("my_helpers")
    exec(f"def add(value):\n    return value + {shift}", vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    return module


def uses_a_module(monkeypatch, shift):
    text = "def mine(value):\n    return helpers.add(value)"
    return cell(text, helpers=own_module(monkeypatch, shift))


def uses_a_partial(monkeypatch, shift):
    add = partial(cell("def mine(a, b):\n    return a + b"), b=shift)
    return cell("def mine(value):\n    return add(value)", add=add)


def uses_a_compiled_function(monkeypatch, shift):
    add = numba.njit(cell(f"def mine(value):\n    return value + {shift}"))
    return cell("def mine(value):\n    return add(value)", add=add)


@pytest.mark.parametrize("define", [uses_a_module, uses_a_partial, uses_a_compiled_function])
def test_its_identity_changes_with_what_it_calls_and_with_nothing_else(define, monkeypatch):
    first, again, edited = (LiveCode(define(monkeypatch, shift)).digest for shift in (1, 1, 2))
    assert first == again != edited


def in_another_process(code, monkeypatch):
    """Unpickled where neither the function nor the user's modules are known."""
    sent = pickle.dumps(code)
    monkeypatch.setattr(live_code, "_BY_TOKEN", {})
    monkeypatch.delitem(sys.modules, "my_helpers", raising=False)
    return pickle.loads(sent)


def test_it_takes_the_users_own_modules_to_a_worker(monkeypatch):
    received = in_another_process(LiveCode(uses_a_module(monkeypatch, 2)), monkeypatch)
    assert received.get("mine")(1) == 3


def test_one_that_cannot_be_pickled_says_what_to_do(monkeypatch):
    code = LiveCode(cell("def mine(value):\n    return lock", lock=threading.Lock()))
    with pytest.raises(NotSent, match="give its file, or jobs=1"):
        in_another_process(code, monkeypatch).get("mine")(1)
