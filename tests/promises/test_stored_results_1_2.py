"""Results that release 1.2.0 stored open whole, replay, and are topped up under the same keys."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc.study.manifest import Manifest
from tests.promises.comparison import values
from tests.promises.usage import tables

pytestmark = pytest.mark.usefixtures("no_plots")

ROOT = Path(__file__).parents[2]
# Each folder holds its config, as study.yaml, and any plug-in file. Never write them again.
RELEASE = ROOT / "tests" / "fixtures" / "release_1.2.0"
FOLDERS = sorted(path.name for path in RELEASE.iterdir())
# Those that hold a test whose p-values have been corrected since.
MOVED = ["backtests", "every_kind", "exact", "mcneil_frey"]
MANIFESTS = sorted([*ROOT.glob("results/**/manifest.json"), *RELEASE.glob("*/manifest.json")])


def plugins(name):
    return list((RELEASE / name).glob("*.py"))


def assert_whole(folder, name):
    """`folder` has every table and column that the release wrote, with the same values."""
    for where, old, new in values(tables(RELEASE / name), tables(folder), name):
        assert new == (pytest.approx(old, rel=1e-12) if isinstance(old, float) else old), where


def pieces(folder):
    """A piece that was written again has another time, even if it has the same name and bytes."""
    found = Path(folder, "store").rglob("*.npz")
    return {(path, path.stat().st_mtime_ns, path.read_bytes()) for path in found}


def rows(folder):
    return set(Path(folder, "replications.csv").read_bytes().splitlines()[1:])


@pytest.mark.parametrize("name", FOLDERS)
def test_they_open_whole_and_replay(name, cli):
    shutil.copytree(RELEASE / name, "old", ignore=shutil.ignore_patterns("*.csv", "*.py"))
    result = cli("report", "old")
    assert result.status == 0, result.err
    assert_whole("old", name)
    result = cli("replay", "old", "--replication=2", *(f"--plugin={p}" for p in plugins(name)))
    assert result.status == 0, result.err
    assert "stored" in result.out.replace("not stored", "")
    assert "not stored" not in result.out
    assert "DIFFERS" not in result.out or name in MOVED


def is_corrected(method):
    is_simulated = method.test in ("dq", "duration") and method.exact
    return is_simulated or (method.test in ("mcneil_frey", "nolde_ziegel") and not method.bootstrap)


@pytest.mark.parametrize("name", MOVED)
def test_only_corrected_tests_are_computed_again_and_the_old_results_are_kept(name, cli):
    shutil.copytree(RELEASE / name, "out")
    stored = pieces("out")
    result = cm.run("out/study.yaml", "out", jobs=1, quiet=True, plugins=plugins(name))
    manifest = Manifest.read(result.folder)
    methods = zip(manifest.method_keys, manifest.experiment.methods.values(), strict=True)
    computed = {key for path, *_ in pieces("out") - stored for key in np.load(path)["methods"]}
    assert computed == {key for key, method in methods if is_corrected(method)}
    assert cli("report", "out/numerics3").status == 0
    assert_whole("out/numerics3", name)


@pytest.mark.parametrize("name", sorted({*FOLDERS} - {*MOVED}))
def test_they_are_topped_up_without_recomputing(name):
    shutil.copytree(RELEASE / name, "out", ignore=shutil.ignore_patterns("*.csv"))
    stored = pieces("out")
    options = {"jobs": 1, "quiet": True, "plugins": plugins(name)}
    assert cm.run("out/study.yaml", "out", **options).complete
    assert pieces("out") == stored
    assert_whole("out", name)
    assert cm.run("out/study.yaml", "out", replications=3, **options).complete
    assert pieces("out") > stored
    assert rows("out") >= rows(RELEASE / name)
    assert 2 * len(rows("out")) == 3 * len(rows(RELEASE / name))
    assert not list(Path("out").glob("numerics*"))


@pytest.mark.parametrize("path", MANIFESTS, ids=lambda p: p.parent.relative_to(ROOT).as_posix())
def test_todays_keys_are_those_of_every_committed_manifest(path):
    """Another key would orphan a user's stored results, and change their random numbers."""
    written = json.loads(path.read_bytes())
    today = Manifest.of(Manifest.read(path.parent).experiment)
    assert today.cell_keys == written["cell_keys"]
    methods = today.experiment.methods.values()
    for method, new, old in zip(methods, today.method_keys, written["method_keys"], strict=True):
        assert (new != old) == (is_corrected(method) and written["numerics_version"] <= 3)
    assert today.accuracy_keys == written.get("accuracy_keys", [])
