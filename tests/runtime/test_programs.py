"""Whole programs, with their kernels fresh, cached, compiled plainly and not compiled at all."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from tests.reference import DAILY, TWO_LAGS

MULTISTART = {"name": "multistart", "starts": 2, "keep": 1, "rounds": 1}


def fit_all(fits, prelude="", **environment):
    """The loss, estimates and standard errors of each (model, estimator), and the messages."""
    code = f"""
{prelude}
import caviar_mc as cm
y, numbers = cm.simulate("{DAILY}", 120), []
for model, estimator in {fits!r}:
    result = cm.fit(y, model, 0.25, estimator=estimator)
    numbers += [result.loss, *result.params, *result.std_errors()]
print(list(map(float, numbers)))
"""
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


@pytest.fixture(scope="module")
def first_fit(tmp_path_factory):
    """From an empty cache, as if on two cores: the cache's folder, the numbers and the messages."""
    prelude = """
import sys
from caviar_mc.runtime.compilation import ahead, functions
ahead.usable_cores, original = lambda: 2, functions.Compiled.compile
functions.Compiled.compile = lambda self: (print("compiled here", file=sys.stderr), original(self))
"""
    folder = tmp_path_factory.mktemp("cache")
    return folder, *fit_all([("as", "profile")], prelude, NUMBA_CACHE_DIR=str(folder))


def test_kernels_compile_once_and_give_the_same_bits_fresh_or_from_the_cache(first_fit):
    folder, fresh, messages = first_fit
    assert messages.count("Compiling") == 1
    assert fit_all([("as", "profile")], NUMBA_CACHE_DIR=str(folder)) == (fresh, "")


def test_a_numba_without_our_private_names_gives_the_same_results(tmp_path):
    fits = [("adaptive", "profile")]  # the other searches take a minute to compile plainly
    prelude = "import numba.core.codegen as c; del c.JITCodeLibrary"
    plain, messages = fit_all(fits, prelude, NUMBA_CACHE_DIR=str(tmp_path))
    assert messages.count("Warning: caviar-mc cannot keep its kernels") == 1
    np.testing.assert_allclose(plain, fit_all(fits)[0], rtol=1e-7)


def test_without_the_compiler_the_results_are_the_same():
    two_lags = TWO_LAGS.replace("b1 * f[t-1] + c * f[t-2]", "b1 * (f[t-1] + f[t-2])")
    fits = [(model, "profile") for model in ("as", "igarch", two_lags)] + [("sav", MULTISTART)]
    interpreted, messages = fit_all(fits, NUMBA_DISABLE_JIT="1")
    assert messages == ""
    np.testing.assert_allclose(interpreted, fit_all(fits)[0], rtol=1e-4, atol=1e-6)


def test_a_first_fit_shares_the_compiling_and_leaves_out_roots_and_second_lags(first_fit):
    folder, _, messages = first_fit
    compiled = {path.name.split("-")[0] for path in folder.rglob("*.kernel")}
    assert "_one_free_lag" in compiled
    assert not compiled & {"least_root_loss", "_two_free_lags", "_no_free_lag"}
    assert "% are ready" in messages
    assert 0 < messages.count("compiled here") < len(compiled)
