"""Results that 1.0.0 stored open whole, and are topped up or else kept apart."""

import json
import shutil
from pathlib import Path

import pytest

import caviar_mc as cm

pytestmark = pytest.mark.usefixtures("no_plots")

FORMAT1 = Path(__file__).parents[1] / "fixtures" / "format1"  # never write it again
IGARCH = Path(__file__).with_name("igarch_of_1.0.0")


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
