"""Workers and progress bars on systems that lack something, and beside the caller's own code."""

import os
import subprocess
import sys
import time

import pytest

from caviar_mc.runtime.compilation.cache import Cache
from caviar_mc.runtime.workers import progress

linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
WORK = """
from caviar_mc.runtime.workers import run_locally
from caviar_mc.runtime.workers import progress
with progress("work", 3, "tasks") as bar:
    print(sorted(run_locally(abs, [-1, -2, -3], 2)))
    bar.update(3)
"""
BESIDE_A_THREAD = (
    "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()"
)


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.skipif(os.name != "posix", reason="closes a descriptor of the child")
@pytest.mark.parametrize("prelude", ["", BESIDE_A_THREAD], ids=["forked", "spawned"])
def test_workers_and_bars_need_no_standard_error(prelude):
    assert python(prelude + WORK, preexec_fn=lambda: os.close(2)) == ["[1, 2, 3]"]


def test_without_standard_error_no_message_joins_the_results(cli, root, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONFAULTHANDLER", "")
        patch.setattr(sys, "stderr", None)
        result = cli("forecast", root / "docs/simulated_prices.csv", "--window=1200", "--json")
        sys.stderr.close()
    assert (result.status, result.out[0]) == (0, "{")


@pytest.mark.parametrize(
    "prelude",
    [
        "del _multiprocessing.SemLock, _multiprocessing.sem_unlink",
        "class Refusing:\n"
        "    SEM_VALUE_MAX = 99\n"
        "    def __init__(self, *_, **__): raise OSError(38, 'Function not implemented')\n"
        "_multiprocessing.SemLock = Refusing",
    ],
    ids=["absent", "refused"],
)
@linux
def test_without_semaphores_the_work_is_done_in_this_process(prelude):
    assert python(f"import _multiprocessing\n{prelude}{WORK}") == ["[1, 2, 3]"]


@pytest.mark.parametrize("prelude", ["", BESIDE_A_THREAD], ids=["forked", "spawned"])
def test_the_caller_may_still_choose_a_start_method(prelude):
    after = "import multiprocessing; print(multiprocessing.get_start_method(allow_none=True))"
    assert python(prelude + WORK + after) == ["[1, 2, 3]", "None"]


@linux
def test_a_native_thread_forbids_forking_unless_it_is_blass():
    code = """
import ctypes, numpy, scipy.linalg
from caviar_mc.runtime.forking import can_fork
print(can_fork())
libc = ctypes.CDLL(None)
libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.pause, None)
print(can_fork())
"""
    assert python(code, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}) == ["True", "False"]


def test_the_bar_does_not_count_the_start_or_the_compiling(monkeypatch):
    now = [time.time()]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    with progress("work", 1000, "tasks") as bar:
        for seconds, compiles in [(30, False), (10, False), (40, True), (10, False)]:
            now[0] += seconds
            if compiles:
                Cache.current().note_delay()
            bar.update(10)
        assert bar.format_dict["elapsed"] == pytest.approx(20)
