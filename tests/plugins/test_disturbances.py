"""A function that hangs, dies or swallows Ctrl-C, in real processes."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from caviar_mc import plugin
from caviar_mc.runtime.interruptions import interruptible
from tests.runtime.test_processes import has_ended, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

# The first run loses a worker, and the second hangs where no thread of Python's can run.
FILE = """
import ctypes, multiprocessing, os

@plugin.backtest
def mine(y, quantiles, shortfalls, tau):
    if y[0] == float(open("cursed").read()):
        if not os.path.exists("died"):
            open("died", "w").close()
            os._exit(1)
        ctypes.PyDLL(None).sleep(100)
    return 1.0, 0.5
"""
PROGRAM = """
import sys
import caviar_mc as cm
from caviar_mc.inference.registry import Registry
from caviar_mc.runtime import forking, watch
from caviar_mc.study.experiment import load_experiment

if sys.argv[1] == "spawned":
    forking.can_fork = lambda: False
methods = {"m": {"test": "mine", "forecasts": "truth"}}
study = dict(tau=0.1, T=30, holdout=30, dgp="norm(u)", methods=methods, replications=10)
(cell,) = load_experiment(study, registry=Registry.load("mine.py")).cells
open("cursed", "w").write(str(cell.path(9).y[30]))
for _ in range(2):
    try:
        cm.run(study, "out", plugins="mine.py", jobs=2, quiet=True)
    except cm.CaviarError as error:
        print(error, file=sys.stderr)
    watch.SLOW_SECONDS = 0.3  # for the hang alone: to notice a death can take longer than that
"""


@pytest.mark.parametrize("workers", ["forked", "spawned"])
def test_a_death_and_a_hang_are_named_and_no_worker_outlives_the_run(write, workers, cli):
    write(FILE)
    log = Path("log")
    with log.open("w") as file:
        main = psutil.Popen([sys.executable, "-c", PROGRAM, workers], stderr=file)
    children = []
    try:
        wait_until(lambda: "still running" in log.read_text("utf-8") or main.poll() is not None)
        children = main.children(recursive=True)
        main.kill()
        wait_until(lambda: all(map(has_ended, children)))
    finally:
        for process in (main, *children):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        main.wait()
    told = log.read_text("utf-8")
    who = r"running mine \(mine.py, line 6\), in replication 9 at .*: caviar-mc (replay .*--T 30)"
    assert re.search(f"a worker died while {who}", told), told
    assert "memory" not in told
    command = re.search(f"is still {who}", told)[1]
    Path("cursed").write_text("0")
    assert cli(*command.split()).out.startswith("Replication 9 at")


def test_a_function_that_ends_the_main_process_is_named():
    program = (
        "import os\nfrom caviar_mc.runtime import watch\n"
        "with watch.watching('replay'), watch.step(lambda: ('step 3', '-k 3')), watch.inside('f'):"
        "\n    os._exit(1)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "died while running f, in step 3. To repeat it: replay -k 3" in done.stderr


def swallow():
    with suppress(BaseException):
        signal.raise_signal(signal.SIGINT)


def disguise():
    """As compiled code does."""
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt as error:
        raise SystemError("returned a result with an exception set") from error


@pytest.fixture
def ctrl_c():
    """Python's own handling of it, which a test run in the background lacks."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("mishandle", [swallow, disguise])
def test_ctrl_c_inside_a_function_stops_the_run_and_is_not_stored(run, mishandle, ctrl_c):
    @plugin.backtest
    def mine(y, quantiles, shortfalls, tau):
        if Path("out").exists() and not Path("pressed").exists():
            Path("pressed").touch()
            mishandle()
        return 1.0, 0.5

    with pytest.raises(KeyboardInterrupt):
        run([mine], {"m": {"test": "mine"}})
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert run([mine], {"m": {"test": "mine"}}).sizes[0]["n_valid"] == 6


def test_a_swallowed_signal_comes_again_but_leaves_the_cleaning_up_alone(ctrl_c):
    reached = []

    def work():
        with interruptible():
            try:
                swallow()
                for _ in range(3000):
                    time.sleep(0.01)
                reached.append("the end")
            finally:
                time.sleep(0.6)
                reached.append("the saving")

    with pytest.raises(KeyboardInterrupt):
        work()
    assert reached == ["the saving"]


def test_the_program_stops_quietly_at_a_sigterm_that_a_destructor_swallows():
    program = """
import signal, time
from caviar_mc import cli

class Litter:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def work(**options):
    Litter()
    for _ in range(3000):
        time.sleep(0.01)
    print("the end")

cli.app = work
cli.main()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "\nInterrupted.\n")
