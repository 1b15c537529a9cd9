"""Real processes, disturbed in mid-run, against an undisturbed run on one core."""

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

import caviar_mc as cm
from tests.reference import R1

CONFIG = f"""
replications: 120
tau: [0.1, 0.5]
T: 1000
dgp: {R1}
model: as
restriction: b2 = b3
methods:
  arb: {{draws: 10000}}
  score: {{test: score}}
"""
ENDLESS = "--replications=100000"  # so that the run is disturbed, however fast the machine
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def outputs(folder):
    return [Path(folder, name).read_bytes() for name in ("sizes.csv", "replications.csv")]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.yaml"
    path.write_text(CONFIG)
    return path


@pytest.fixture(scope="module")
def undisturbed(study):
    return outputs(cm.run(study, study.parent / "out", jobs=1).folder)


@pytest.fixture
def start():
    started = []

    def popen(*arguments, **options):
        command = [sys.executable, "-m", *map(str, arguments)]
        started.append(
            psutil.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True, **options)
        )
        return started[-1]

    yield popen
    for process in started:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def write_program(name):
    """The command line, saving at once. Beside a thread it starts its workers as on Windows."""
    thread = "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
    Path(f"{name}.py").write_text(
        "import threading\n" + thread * (name == "spawned") + "from caviar_mc.cli import main\n"
        "from caviar_mc.study import runner\n"
        "runner._SECONDS_BETWEEN_SAVES = 0\n"
        "main()\n"
    )
    return name


@pytest.fixture(params=["forked", "spawned"])
def program(request):
    return write_program(request.param)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def something_is_stored():
    return any(Path("out").rglob("*.npz"))


def workers_of(process, busy=0):
    """The workers that have used `busy` seconds of CPU."""
    workers = []
    for child in process.children():
        with suppress(psutil.NoSuchProcess):  # Libraries start children that end at once.
            if "tracker" not in " ".join(child.cmdline()) and sum(child.cpu_times()[:2]) >= busy:
                workers.append(child)
    return workers


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@posix
@pytest.mark.parametrize(
    ("event", "status"), [("ctrl-c", 130), ("kill -9", -9), ("dead worker", 1)]
)
def test_a_disturbed_run_leaves_no_workers_and_resumes(
    study, undisturbed, start, program, event, status, no_plots
):
    with Path("log").open("w") as log:
        process = start(program, "run", study, "--out=out", "--jobs=2", ENDLESS, stderr=log)
    wait_until(something_is_stored)
    children = process.children(recursive=True)
    workers = workers_of(process)
    assert len(workers) == 2
    forked = program == "forked" and sys.platform == "linux"
    assert (workers[0].cmdline() == process.cmdline()) == forked
    if event == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    else:
        (process if event == "kill -9" else workers[0]).kill()
    assert process.wait(60) == status
    wait_until(lambda: all(map(has_ended, children)))
    assert event == "kill -9" or "Traceback" not in Path("log").read_text("utf-8")
    assert not Path("out/sizes.csv").exists()
    cm.run(study, "out", jobs=1)
    assert outputs("out") == undisturbed


@posix
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=["ctrl-c", "sigterm"])
@pytest.mark.parametrize("busy", [0, 0.1], ids=["at once", "later"])
def test_a_stop_while_the_workers_start_is_clean(study, start, program, stop, busy):
    with Path("log").open("w") as log:
        process = start(
            program, "run", study, "--out=out", "--jobs=4", ENDLESS, "--quiet", stderr=log
        )
    wait_until(lambda: len(workers_of(process, busy)) >= 2)
    os.killpg(process.pid, stop)
    assert process.wait(60) == 130
    assert not re.search("Traceback|cancelled", Path("log").read_text("utf-8"))


def test_two_runs_on_one_folder(study, undisturbed, start):
    runs = [start("caviar_mc", "run", study, "--out=out", "--jobs=1") for _ in range(2)]
    assert [process.wait(120) for process in runs] == [0, 0]
    assert outputs("out") == undisturbed


def test_dask_with_late_workers_one_of_which_is_killed(study, undisturbed, start, tmp_path):
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        with Path("log").open("w") as log:
            arguments = "run", study, "--out=out", "--scheduler", address
            run = start(write_program("eager"), *arguments, stderr=log)
        wait_until(lambda: "Waiting for workers" in Path("log").read_text("utf-8"))
        (elsewhere := tmp_path / "elsewhere").mkdir()
        options = "--no-nanny --nthreads=1 --host=127.0.0.1 --dashboard-address=127.0.0.1:0"
        workers = [
            start("distributed.cli.dask_worker", address, *options.split(), cwd=elsewhere)
            for _ in range(2)
        ]
        wait_until(lambda: len(cluster.scheduler.workers) == 2)
        wait_until(something_is_stored)
        assert run.poll() is None
        workers[0].kill()
        assert run.wait(120) == 0
    assert outputs("out") == undisturbed
    assert not list(elsewhere.rglob("*.npz"))
