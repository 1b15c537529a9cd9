import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.replay import replay
from caviar_mc.study.store import Piece, Store, running

pytestmark = pytest.mark.usefixtures("no_plots")
NUMPY = np.__version__


def run(path, out="out", **options):
    return cm.run(path, out, jobs=1, quiet=True, **options)


def manifest(folder="out"):
    return json.loads(Path(folder, "manifest.json").read_bytes())


def test_the_manifest_and_page_name_the_versions_that_did_the_work(config, monkeypatch):
    run(config(replications=2))
    monkeypatch.setattr(np, "__version__", "9.0")
    run(config(replications=2))
    assert manifest()["versions"]["numpy"] == NUMPY
    run(config(replications=3))
    assert manifest()["versions"]["numpy"] == f"{NUMPY} and 9.0"
    assert f"numpy {NUMPY} and 9.0" in Path("out/report.html").read_text("utf-8")
    run(config(replications=2))
    assert manifest()["versions"]["numpy"] == NUMPY


def test_shards_that_are_copied_together_keep_their_versions(config, monkeypatch, cli):
    run(config(replications=2), shard="1/2")
    monkeypatch.setattr(np, "__version__", "9.0")
    run(config(replications=2), "other", shard="2/2")
    shutil.copytree("other", "out", dirs_exist_ok=True)
    assert cli("report", "out").status == 0
    assert manifest()["versions"]["numpy"] == f"{NUMPY} and 9.0"


@pytest.fixture
def first_release(root):
    """The folder that 1.0.0 wrote, as if with another NumPy, and its config."""
    shutil.copytree(root / "tests" / "fixtures" / "format1", "out")
    content = manifest()
    content["versions"]["numpy"] = "1.26.4"
    Path("out/manifest.json").write_text(json.dumps(content))
    Path("old.yaml").write_text(json.dumps(content["config"] | {"published": None}))
    return Path("old.yaml")


def test_the_versions_of_the_first_release_outlive_its_manifest(first_release):
    count = manifest()["config"]["replications"]
    run(first_release, seed=99, replications=1)
    assert manifest()["versions"]["numpy"] == NUMPY
    run(first_release)
    assert manifest()["versions"]["numpy"] == "1.26.4"
    for _ in range(2):
        run(first_release, replications=count + 1)
        assert manifest()["versions"]["numpy"] == f"1.26.4 and {NUMPY}"


def test_results_of_the_first_release_replay_to_within_rounding(first_release, cli):
    for replication in range(1, manifest()["config"]["replications"] + 1):
        told = cli("replay", "out", f"--replication={replication}").out
        assert ("the same as stored" in told, "DIFFERS" in told) == (True, False)


@pytest.mark.parametrize(
    ("name", "factor", "verdict"),
    [
        ("statistic", 1, "the same as stored\n"),
        ("statistic", 1 + 1e-6, "the same as stored but for rounding"),
        ("statistic", 1.01, "DIFFERS"),
        ("p_value", 0.5, "DIFFERS"),
    ],
)
def test_replay_tells_rounding_from_a_difference(config, name, factor, verdict):
    run(config(replications=1))
    record, store = Manifest.read(Path("out")), Store(Path("out"), pytest.fail)
    batch = record.stored(store, 0)
    shutil.rmtree("out/store")
    moved = replace(batch, **{name: getattr(batch, name) * factor})
    store.write(record.cell_keys[0], Piece(moved, running() | {"numpy": "1.26.4"}))
    told = "\n".join([*replay(record, store, record.experiment, record.experiment.cells[0], 1), ""])
    assert told.count(verdict) == 2
    assert told.count(f"stored by numpy 1.26.4 (now {NUMPY})") == (0 if factor == 1 else 2)


def test_bootstrap_and_backtest_methods_are_stored_and_replayed(config, cli):
    methods = {
        "boot": {"test": "score", "bootstrap": 19},
        "lr": {"test": "lr", "bootstrap": 19},
        "dq": {"test": "dq"},
        "kupiec": {"test": "kupiec", "forecasts": "truth", "exact": True},
    }
    run(config(replications=2, holdout=100, methods=methods))
    assert cli("replay", "out", "--replication=2").out.count("the same as stored\n") == 4 + 2
