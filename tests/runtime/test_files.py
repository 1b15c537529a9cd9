import errno
import os
import stat
import threading
from pathlib import Path

import pytest
from filelock import FileLock

from caviar_mc.errors import CaviarError
from caviar_mc.runtime import files

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and flock")


def test_out_is_written_through_a_link_and_keeps_its_mode(cli, config):
    Path("elsewhere").mkdir()
    target = Path("elsewhere/path.csv")
    target.write_text("old")
    target.chmod(0o600)
    Path("link.csv").symlink_to(target)
    assert cli("simulate", config(), "--out=link.csv").status == 0
    assert Path("link.csv").is_symlink()
    assert target.read_text() == cli("simulate", config()).out
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


def test_a_link_to_nothing_makes_its_target_and_a_loop_is_named():
    Path("link").symlink_to("target")
    files.write(Path("link"), "new")
    assert Path("target").read_text() == "new"
    Path("loop").symlink_to("loop")
    with pytest.raises(CaviarError, match="cannot write loop"):
        files.write(Path("loop"), "new")


def test_a_link_in_a_results_folder_is_not_followed(cli, config, no_plots):
    Path("precious").write_text("mine")
    Path("out").mkdir()
    for name in ("sizes.csv", "table.md"):
        Path("out", name).symlink_to("../precious")
    assert cli("run", config(replications=1), "--out=out", "--jobs=1").status == 0
    assert Path("precious").read_text() == "mine"


def test_a_failed_write_keeps_the_old_file():
    def fail_halfway():
        with files.replacing(Path("file")) as file:
            file.write("new")
            raise OSError(errno.ENOSPC, "No space left on device")

    files.write(Path("file"), "old")
    with pytest.raises(CaviarError, match="No space left"):
        fail_halfway()
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_a_fifo_stays_one_and_the_wait_for_its_reader_is_said(capsys):
    os.mkfifo("pipe")
    received, long = [], "τ" * 200_000
    reader = threading.Timer(0.2, lambda: received.append(Path("pipe").read_text("utf-8")))
    reader.daemon = True
    reader.start()
    files.write(Path("pipe"), long)
    reader.join(10)
    assert (received, Path("pipe").is_fifo()) == ([long], True)
    assert "Waiting for a program to read" in capsys.readouterr().err


def test_process_substitution():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as reader:
        with os.fdopen(writing, "wb"):
            files.write(Path(f"/dev/fd/{writing}"), b"bytes")
        assert reader.read() == b"bytes"


def test_a_descriptor_that_appends_to_a_file_still_appends():
    Path("log").write_text("old ")
    with Path("log").open("a") as log:
        Path("output").symlink_to(f"/dev/fd/{log.fileno()}")
        files.write(Path("output"), "new")
    assert Path("log").read_text() == "old new"


def test_a_file_that_another_program_holds_is_named(monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(errno.EACCES, "Access is denied")

    files.write(Path("sizes.csv"), "old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(CaviarError, match=r"cannot replace .*sizes\.csv.*Excel"):
        files.write(Path("sizes.csv"), "new")
    assert [path.read_text() for path in Path().iterdir()] == ["old"]
    monkeypatch.setattr(Path, "unlink", refuse)
    with pytest.raises(CaviarError, match=r"cannot remove sizes\.csv.*Excel"):
        files.remove(Path("sizes.csv"))


def test_a_wait_for_a_lock_is_said_and_ends():
    events = []
    with (
        FileLock("lock"),
        files.locked(Path("lock"), patience=0.05, on_wait=lambda: events.append("waiting")),
    ):
        events.append("ahead")
    assert events == ["waiting", "ahead"]


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_run_and_report_need_no_flock(cli, config, no_plots, monkeypatch, number):
    def flock(*arguments):
        raise OSError(number, os.strerror(number))

    Path("out/store").mkdir(parents=True)
    Path("out/store/.lock").touch()
    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr("caviar_mc.reports.folder._MINUTES_OF_PATIENCE", 0.01)
    for command in (["run", config(replications=1), "--out=out", "--jobs=1"], ["report", "out"]):
        result = cli(*command)
        assert (result.status, "Waiting" in result.err) == (0, False)
