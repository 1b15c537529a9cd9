"""Large studies: remembered checks, work in pieces, and what is said of the cost."""

import json
import subprocess
import sys
from collections import namedtuple
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc import limits
from caviar_mc.api import running
from caviar_mc.api.inspecting import check_lines
from caviar_mc.errors import InputError
from caviar_mc.processes import pilots
from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.recursion import LEVELS
from caviar_mc.reports import datafiles
from caviar_mc.runtime import workers
from caviar_mc.runtime.compilation.cache import Cache
from caviar_mc.study import cost
from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.runner import all_work

STUDY = {
    "replications": 9,
    "tau": 0.1,
    "T": 60,
    "holdout": 20,
    "params": {"c": [0, 0.1, 0.3, 1.2]},  # the last explodes, and its replications fail
    "dgp": "norm(u) * (0.2 + 0.2 * pos(y[t-1]) + (0.2 + 4 * c^4) * neg(y[t-1])) + 0.6 * f[t-1]",
    "model": "as",
    "restriction": "b2 = b3",
    "forecasters": {"sav": {"model": "sav", "refit": 10}},
    "methods": {
        '=wald, "it"': {"density": "kernel"},
        "score": {"test": "score", "bootstrap": 19},
        "dq": {"test": "dq", "forecasts": "sav"},
    },
}


def run(out="out", jobs=1, quiet=True, **changes):
    return cm.run(STUDY | changes, out, jobs=jobs, quiet=quiet)


def outputs(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.fixture
def examined(monkeypatch):
    """The DGPs whose burn-in is worked out."""
    seen = []

    def spy(dgp):
        seen.append(dgp)
        return pilots.needed_burn_in(dgp)

    monkeypatch.setattr("caviar_mc.study.cell.needed_burn_in", spy)
    return seen


def test_checks_are_made_once_and_again_only_if_their_record_is_changed(no_plots, examined):
    run()
    first, record = outputs("out"), Path("out/store/checks.json")
    assert len(examined) == 4
    run()
    running.rebuild(Path("out"))
    assert (len(examined), outputs("out")) == (4, first)
    for damaged in (record.read_text().replace("null is true", "null is nice"), "[", "[]"):
        examined.clear()
        record.write_text(damaged)
        run()
        assert (len(examined), outputs("out")) == (4, first)


def test_neither_workers_nor_small_pieces_change_a_file(no_plots, monkeypatch):
    run()
    monkeypatch.setattr(limits, "RESULTS_AT_ONCE", 13)  # two replications, or one step
    monkeypatch.setattr(datafiles, "_ROWS_AT_ONCE", 1)
    monkeypatch.setattr(workers, "_SECONDS_PER_TASK", 0)
    for shard in ("1/2", "2/2"):
        cm.run(STUDY, "pieces", jobs=2, quiet=True, shard=shard)
    assert outputs("pieces") == outputs("out")


def test_replications_csv_is_what_the_csv_module_writes(no_plots):
    path = run().folder / "replications.csv"
    rows = list(datafiles.read_csv(path))
    assert len({row[rows[0].index("status")] for row in rows[1:]}) > 1
    with Path("again.csv").open("w", encoding="utf-8", newline="") as file:
        datafiles.write_csv(file, rows)
    assert Path("again.csv").read_bytes() == path.read_bytes()


def test_plots_are_drawn_again_unless_only_the_tables_change(monkeypatch):
    drawn = []
    monkeypatch.setattr("caviar_mc.reports.figures.plots", lambda _: drawn.append(1) or [])
    layout = {"title": "Another", "tables": {"size": {"columns": "method"}}}
    for changes, count in (({}, 1), (layout, 1), ({"labels": {"dq": "DQ"}}, 2), ({"seed": 1}, 3)):
        run(params={"c": 0}, **changes)
        assert len(drawn) == count


@pytest.mark.parametrize("seed", range(25))
def test_no_dgp_whose_coefficients_show_it_monotone_has_crossing_quantiles(seed):
    rng = np.random.default_rng(seed)
    slopes = ["0.2", "-0.2", "0.2 * u", "0.1 * norm(u)", "0.3 * (1 - u)"]
    terms = ["y[t-1]", "abs(y[t-1])", "neg(y[t-2])", "f[t-1]"]
    text = " + ".join(
        ["norm(u)", *(f"({rng.choice(slopes)}) * {z}" for z in rng.choice(terms, 2, False))]
    )
    dgp = parse_dgp(text, {}, {}, {}, {})
    quantiles = np.array([pilots.pilot_path(dgp).true_quantiles(u) for u in LEVELS[::20]])
    crosses = (np.diff(quantiles, axis=0) < -1e-9).any()
    assert not (crosses and dgp.is_monotone)
    assert pilots.crossing_share(dgp) > 0 or not crosses


def test_the_estimate_counts_every_fit_in_any_order(monkeypatch):
    """By a clock on which a fit takes one second, and nothing else any time."""
    from caviar_mc.models.estimators import Estimator

    fits, fit = [], Estimator.fit
    monkeypatch.setattr(Estimator, "fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    monkeypatch.setattr(cost.time, "perf_counter", lambda: len(fits))
    monkeypatch.setattr(cost, "_SHARE_TIMED", 0)
    for days in ([1, 40, 20], [20, 40, 1]):
        study = STUDY | {"model": None, "restriction": None, "holdout": 40, "replications": 4}
        study |= {
            "params": {"c": 0, "days": days},
            "forecasters": {"sav": {"model": "sav", "refit": "days"}},
        }
        study["methods"] = {
            "dq": {"test": "kupiec", "forecasts": "sav", "bootstrap": 19, "stop_after": 19}
        }
        work = all_work(load_experiment(study))
        assert cost.total_seconds(work, cost.timed(work, 60)) == 4 * (1 + 19) * (40 + 2 + 1)
        guesses = cost.guessed(work).values()
        assert max(guesses) > 10 * min(guesses)


def test_the_estimate_leaves_out_compiling_and_sees_past_the_first_replications(monkeypatch):
    """By a clock on which replications 2 to 4 and every tenth take 1 second, and others 0.01."""
    clock, compiled = [0.0], set()

    def shortened(_, replication):
        seconds = 1.0 if replication in (2, 3, 4) or not replication % 10 else 0.01
        if replication in {1, 7} - compiled:
            compiled.add(replication)
            Cache.current().note_delay()
            seconds += 500
        clock[0] += seconds
        return seconds

    monkeypatch.setattr(cost, "_shortened", shortened)
    monkeypatch.setattr(cost, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    work = all_work(load_experiment(STUDY | {"params": {"c": 0}, "replications": 10_000}))
    assert 1 < cost.total_seconds(work, cost.timed(work, 20)) / (10_000 * 0.109) < 1.25


def test_a_long_run_says_so_and_its_bar_ends_full(no_plots, monkeypatch, capsys):
    monkeypatch.setattr(running, "_MAY_BE_LONG", 0)
    monkeypatch.setattr(running, "_LONG", 0)
    run(quiet=False, params={"c": [0, 0.1]})
    said = capsys.readouterr().err
    assert "this will take about" in said
    assert "100%" in said
    assert "18/18 reps" in said


def test_what_the_disk_cannot_hold_is_refused_with_its_size(monkeypatch):
    usage = namedtuple("usage", "free")(10**9)
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage)
    with pytest.raises(
        InputError, match=r"more than 1\.3 GB, and the disk of out has 1\.0 GB free"
    ):
        run(replications=1_000_000)
    assert not Path("out").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this cap")
def test_what_memory_cannot_hold_is_refused_with_its_size():
    methods = {f"m{i}": {"density": "knn", "neighbours": 5 + i} for i in range(100)}
    study = STUDY | {"T": 500, "replications": limits.REPLICATIONS, "methods": methods}
    Path("huge.yaml").write_text(json.dumps(study))
    capped = 'ulimit -v 3000000; exec "$0" -m caviar_mc run huge.yaml'
    done = subprocess.run(["sh", "-c", capped, sys.executable], capture_output=True, text=True)
    assert done.returncode == 2
    assert "10,000,000 replications takes about 5.4 GB of memory" in done.stderr
    assert not Path("results").exists()


def test_check_lists_every_unstable_dgp_and_counts_the_last_stable_ones():
    slopes = [*(i / 10 for i in range(10)), 1.1, 1.2]
    study = {"tau": 0.1, "holdout": 20, "dgp": "norm(u) + b * y[t-1]", "params": {"b": slopes}}
    Path("many.yaml").write_text(json.dumps(study | {"forecasters": {"it": {"dgp": "norm(u)"}}}))
    lines = [line for line in check_lines(Path("many.yaml"), None) if "Stability:" in line]
    assert sum("the DGP is stable:" in line for line in lines) == 6
    assert sum("the DGP is stable in 4 more cells" in line for line in lines) == 1
    assert sum("WARNING: the DGP is not stable" in line for line in lines) == 2
