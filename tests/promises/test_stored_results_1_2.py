"""Results that release 1.2.0 stored open whole, replay, and are topped up under the same keys."""

import json
import shutil
from pathlib import Path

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
    assert "DIFFERS" not in result.out


@pytest.mark.parametrize("name", FOLDERS)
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
    assert today.method_keys == written["method_keys"]
    assert today.accuracy_keys == written.get("accuracy_keys", [])
