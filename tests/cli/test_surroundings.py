"""Notebooks, users' matplotlib settings, consoles and file names."""

import io
import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

from caviar_mc.errors import Interrupted
from caviar_mc.reports.canvas import canvas, render
from caviar_mc.reports.tables import Table, as_text


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_notebooks_backend_does_not_reach_the_plots(config):
    code = f"""
import os, caviar_mc.reports.series_plot
caviar_mc.run({config(replications=2).name!r}, "out", jobs=1)
print(os.environ["MPLBACKEND"])
"""
    assert python(code, MPLBACKEND="absent") == ["absent"]
    assert Path("out/size.png").exists()


def test_the_caller_keeps_a_backend_that_exists():
    code = "import caviar_mc.reports.canvas, matplotlib; print(matplotlib.rcParams['backend'])"
    assert python(code, MPLBACKEND="svg") == ["svg"]


def test_a_users_settings_neither_reach_a_plot_nor_change():
    def draw():
        with canvas(2, 2) as figure:
            figure.subplots().plot([0, 1], [0, 1e-7])
            return render(figure)

    plain = draw()
    own = {"axes.formatter.use_mathtext": True, "savefig.dpi": 30, "text.usetex": True}
    with matplotlib.rc_context(own):
        assert draw() == plain
        assert {name: matplotlib.rcParams[name] for name in own} == own


@pytest.mark.parametrize(
    ("encoding", "header", "row"),
    [("cp1252", "tau  alpha×2", "é          1"), ("utf-8", "τ  α×2", "é    1")],
)
def test_a_table_stays_aligned_on_any_console(monkeypatch, encoding, header, row):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    lines = as_text(Table("Title", ["τ", "α×2"], [[["é", "1"]]])).splitlines()
    assert (lines[2], lines[4]) == (header, row)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_config_whose_name_is_not_utf_8(cli, config):
    name = os.fsdecode(b"\xe9tude")
    assert cli("run", config(name, replications=2), "--jobs=1").status == 0
    assert "tude" in Path("results", name, "table.md").read_text("utf-8")
    assert cli("replay", Path("results", name), "--replication=1").status == 0


def test_only_a_run_says_that_it_resumes(cli, config, monkeypatch):
    def interrupt(*arguments):
        raise Interrupted

    monkeypatch.setattr("caviar_mc.api.running.check", interrupt)
    monkeypatch.setattr("caviar_mc.api.inspecting.check", interrupt)
    run, check = cli("run", config()), cli("check", config())
    assert (run.status, "resumes" in run.err) == (130, True)
    assert (check.status, check.err) == (130, "\nInterrupted.\n")


def test_two_outputs_may_not_name_one_file(cli, config):
    Path("link.png").symlink_to("path.png")
    result = cli("simulate", config(), "--out=path.png", "--plot=link.png")
    assert (result.status, "also the file of --out" in result.err) == (2, True)
