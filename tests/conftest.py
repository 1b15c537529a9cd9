import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from hypothesis import settings

from caviar_mc.cli import main
from tests.reference import R1

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
SMALL = {
    "replications": 12,
    "tau": 0.5,
    "T": 150,
    "dgp": R1,
    "model": "as",
    "restriction": "b2 = b3",
    "methods": {"arb": {"density": "arb", "draws": 200}, "score": {"test": "score"}},
}


@pytest.fixture(autouse=True)
def _in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data in ../shared/data is absent")
    return folder


@pytest.fixture
def config(tmp_path):
    """Write a small config with some keys changed."""

    def write(name="study", **changes):
        path = tmp_path / f"{name}.yaml"
        path.write_text(yaml.safe_dump(SMALL | changes, sort_keys=False), encoding="utf-8")
        return path

    return write


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of a small run's time."""
    monkeypatch.setattr("caviar_mc.reports.figures.plots", lambda summary: [])


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command line in this process."""
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["caviar-mc", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=exit.value.code, out=out, err=err)

    return call
