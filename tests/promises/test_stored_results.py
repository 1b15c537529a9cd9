"""Results that a release stored open whole, and are topped up or else kept apart."""

import json
import shutil
from pathlib import Path

import pytest

import caviar_mc as cm
from tests.promises.comparison import OTHER_NUMBERS, values
from tests.promises.usage import tables

pytestmark = pytest.mark.usefixtures("no_plots")

FORMAT1 = Path(__file__).parents[1] / "fixtures" / "format1"  # never write it again
IGARCH = Path(__file__).with_name("igarch_of_1.0.0")
RELEASE_1_1 = FORMAT1.with_name("release_1.1.0")  # each folder holds its config, as study.yaml
UNMOVED = ["bootstrap", "constant", "garch", "sample", "slow_given"]
MOVED = ["exogenous", "far_from_zero", "holdout", "independence", "intervals", "slow"]


def outputs(folder):
    return [Path(folder, name).read_bytes() for name in ("sizes.csv", "replications.csv")]


def rows(folder):
    return set(outputs(folder)[1].splitlines())


def run_again(fixture, **options):
    """Run the fixture's config into a copy of it, `out`."""
    if not Path("out").exists():
        shutil.copytree(fixture, "out")
    config = json.loads((fixture / "manifest.json").read_bytes())["config"]
    Path("old.yaml").write_text(json.dumps(config | {"published": None}))
    return cm.run("old.yaml", "out", jobs=1, quiet=True, **options)


@pytest.mark.parametrize("fixture", [FORMAT1, IGARCH], ids=lambda path: path.name)
def test_they_open_whole(fixture, cli):
    shutil.copytree(fixture, "old", ignore=shutil.ignore_patterns("*.csv"))
    assert cli("report", "old").status == 0
    assert outputs("old") == outputs(fixture)
    assert cli("replay", "old", "--replication=2").status == 0


def test_every_cell_is_topped_up_though_most_paths_of_one_explode():
    run_again(FORMAT1)
    assert outputs("out") == outputs(FORMAT1)
    assert set(Path("out").rglob("*.npz")) == {
        "out" / piece.relative_to(FORMAT1) for piece in FORMAT1.rglob("*.npz")
    }
    assert run_again(FORMAT1, replications=8).complete
    assert rows(FORMAT1) < rows("out")
    assert len(rows("out")) == 1 + 2 * 8 * 2
    assert len(list(Path("out").rglob("design.json"))) == 2


def test_results_of_an_older_search_are_kept_apart_and_still_open(cli, capsys):
    run_again(IGARCH, replications=3)
    assert f"caviar-mc report {Path('out/numerics1')}" in capsys.readouterr().err
    assert json.loads(Path("out/manifest.json").read_bytes())["versions"]["caviar-mc"] != "1.0.0"
    assert outputs("out/numerics1") == outputs(IGARCH)
    Path("out/numerics1/sizes.csv").unlink()
    assert cli("report", "out/numerics1").status == 0
    assert outputs("out/numerics1") == outputs(IGARCH)
    run_again(IGARCH, replications=4)
    assert "numerics1" not in capsys.readouterr().err


def holds(folder, other, **tolerance):
    """Whether `folder` has every table and column of `other`, with the same values.

    Size-adjusted power is left out, as it has been corrected at ties.
    """
    expected = tables(other)
    expected.get("power.csv", {}).pop("size_adjusted", None)
    pairs = values(expected, tables(folder), "")
    return all(
        new == (pytest.approx(old, **tolerance) if isinstance(old, float) else old)
        for _, old, new in pairs
    )


def assert_whole(folder, name):
    assert holds(folder, RELEASE_1_1 / name, rel=1e-12)


def assert_opens_whole(cli, folder, name):
    for table in Path(folder).glob("*.csv"):
        table.unlink()
    result = cli("report", folder)
    assert result.status == 0, result.err
    assert_whole(folder, name)


def pieces(folder):
    return {path.relative_to(folder) for path in Path(folder, "store").rglob("*.npz")}


def run_study(name, **options):
    if not Path("out").exists():
        shutil.copytree(RELEASE_1_1 / name, "out")
    return cm.run(RELEASE_1_1 / name / "study.yaml", "out", jobs=1, quiet=True, **options)


def test_every_folder_of_1_1_is_tested():
    assert {path.name for path in RELEASE_1_1.iterdir()} == {*UNMOVED, *MOVED, "hs250"}


@pytest.mark.parametrize("name", [*UNMOVED, *MOVED, "hs250"])
def test_results_of_1_1_open_whole_and_replay(name, cli):
    shutil.copytree(RELEASE_1_1 / name, "old")
    assert_opens_whole(cli, "old", name)
    result = cli("replay", "old", "--replication=2")
    assert result.status == 0, result.err
    assert "stored" in result.out.replace("not stored", "")
    if name not in MOVED:
        assert "DIFFERS" not in result.out


@pytest.mark.parametrize("name", UNMOVED)
def test_results_of_1_1_that_have_not_moved_are_topped_up(name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("caviar_mc.study.cell.Cell.case", recomputed)
        assert run_study(name).complete
    assert pieces("out") == pieces(RELEASE_1_1 / name)
    assert_whole("out", name)
    count = json.loads(Path("out/manifest.json").read_bytes())["config"]["replications"]
    assert run_study(name, replications=count + 1).complete
    old = rows(RELEASE_1_1 / name)
    assert old < rows("out")
    assert (len(rows("out")) - 1) * count == (len(old) - 1) * (count + 1)
    assert not list(Path("out").glob("numerics*"))


def recomputed(*arguments):
    pytest.fail("a stored replication was computed again")


@pytest.mark.parametrize("name", MOVED)
def test_results_of_1_1_that_have_moved_are_kept_apart_and_still_open(name, cli, capsys):
    assert run_study(name).complete
    assert f"caviar-mc report {Path('out/numerics2')}" in capsys.readouterr().err
    cm.run(RELEASE_1_1 / name / "study.yaml", "fresh", jobs=1, quiet=True)
    assert holds("out", "fresh", **OTHER_NUMBERS)
    assert not holds("out", RELEASE_1_1 / name, **OTHER_NUMBERS)
    assert_whole("out/numerics2", name)
    assert_opens_whole(cli, "out/numerics2", name)
    assert cli("replay", "out/numerics2", "--replication=1").status == 0
    run_study(name, replications=3)
    assert "numerics2" not in capsys.readouterr().err


def test_a_refused_config_of_1_1_leaves_its_results_alone(cli):
    shutil.copytree(RELEASE_1_1 / "hs250", "out")
    assert cli("run", "out/study.yaml", "--out=out").status == 2
    assert_whole("out", "hs250")
    assert_opens_whole(cli, "out", "hs250")


def test_results_of_a_refused_config_outlive_the_run_that_replaces_it(cli):
    shutil.copytree(RELEASE_1_1 / "hs250", "out")
    meant = Path("out/study.yaml").read_text().replace("model: hs250", "forecasters: {hs: hs250}")
    Path("meant.yaml").write_text(meant.replace("test: dq", "{test: dq, forecasts: hs}"))
    assert cm.run("meant.yaml", "out", jobs=1, quiet=True).complete
    assert_opens_whole(cli, "out/numerics2", "hs250")
