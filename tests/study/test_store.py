import errno
import json
import os
import shutil
import socket
from pathlib import Path

import pytest

import caviar_mc as cm
from caviar_mc.api import running
from caviar_mc.processes.process import draw_path
from tests.reference import R2

pytestmark = pytest.mark.usefixtures("no_plots")


def run(path, out="out", **options):
    return cm.run(path, out, **{"jobs": 1, "quiet": True} | options)


def outputs(folder):
    return [Path(folder, name).read_bytes() for name in ("sizes.csv", "replications.csv")]


@pytest.fixture
def computed(monkeypatch):
    """Every (τ, replication, number of methods) that is computed."""
    log, perform = [], running.perform

    def spy(task):
        for _, cell, methods in task.parts:
            log.extend((cell.tau, int(i), len(methods)) for i in task.replications)
        return perform(task)

    monkeypatch.setattr(running, "perform", spy)
    return log


def test_only_what_is_new_is_computed_and_no_row_changes(config, computed):
    methods = {"arb": {"density": "arb", "draws": 200}, "score": {"test": "score"}}
    more = {"first": {"density": "arb", "draws": 100}} | methods
    run(config(replications=3))
    for changes, expected in [
        ({"replications": 5}, [(0.5, 4, 2), (0.5, 5, 2)]),
        (
            {"replications": 5, "alpha": 0.3, "title": "New", "restriction": {"R": [0, 0, 1, -1]}},
            [],
        ),
        ({"replications": 5, "tau": [0.3, 0.5]}, [(0.3, i, 2) for i in range(1, 6)]),
        (
            {"replications": 5, "tau": [0.3, 0.5], "methods": more},
            [(t, i, 1) for t in (0.3, 0.5) for i in range(1, 6)],
        ),
    ]:
        computed.clear()
        before = set(outputs("out")[1].splitlines())
        run(config(**changes))
        assert sorted(computed) == expected
        assert before <= set(outputs("out")[1].splitlines())
    run(config(**changes), "fresh")
    assert outputs("out") == outputs("fresh")


@pytest.mark.parametrize("seconds", [0, 1000])
def test_cells_that_share_paths_get_the_rows_that_they_get_alone(config, monkeypatch, seconds):
    monkeypatch.setattr("caviar_mc.study.runner._SECONDS_PER_TASK", seconds)
    drawn, draw = [], draw_path
    monkeypatch.setattr(
        "caviar_mc.study.cell.draw_path", lambda *given: drawn.append(given) or draw(*given)
    )
    study = {
        "dgp": "norm(u) + 0.2 * f[t-1] + a * abs(y[t-1])",
        "params": {"a": [0.2, 0.3]},
        "T": [100, 150],
        "methods": {"arb": {"draws": 100}, "score": {"test": "score", "bootstrap": 19}},
        "replications": 3,
    }
    run(config(**study, tau=[0.3, 0.5, 0.7]), "together")
    # Slow cells go one by one, as do those of the first replication, whose speed is unknown.
    assert len(drawn) == (2 * 2 * 3 + 2 if seconds else 2 * 2 * 3 * 3)
    alone = set()
    for tau in (0.3, 0.5, 0.7):
        run(config(**study, tau=tau), "alone")
        alone.update(outputs("alone")[1].splitlines())
    assert alone == set(outputs("together")[1].splitlines())


@pytest.mark.parametrize(
    "change",
    [
        {"dgp": R2},
        {"seed": 1},
        {"burn_in": 10},
        {"restriction": "b2 = b3 + 0.1"},
        {"estimator": {"name": "multistart", "starts": 2}},
        {"model": "b0 + b1 * f[t-1] + b2 * pos(y[t-2]) + b3 * neg(y[t-2])"},
    ],
)
def test_a_changed_design_neither_mixes_with_the_old_nor_deletes_it(config, computed, change):
    run(config())
    old = outputs("out")
    run(config(**change))
    run(config(**change), "fresh")
    assert old[1] != outputs("out")[1] == outputs("fresh")[1]
    computed.clear()
    run(config())
    assert (computed, outputs("out")) == ([], old)


def test_new_numerics_recompute_but_still_report_the_old(config, computed, monkeypatch, cli):
    run(config())
    old = outputs("out")
    monkeypatch.setattr("caviar_mc.study.cell.ONE_LAG_NUMERICS_VERSION", 99)
    monkeypatch.setattr("caviar_mc.study.store._source_digest", lambda: "another release's")
    assert (cli("report", "out").status, outputs("out")) == (0, old)
    run(config())
    assert len(computed) == 24


def test_two_names_for_one_method_share_its_work(config, computed):
    result = run(config(alpha=0.5, methods={"a": {"density": "arb"}, "b": {"updates": 2}}))
    assert [row["n_valid"] for row in result.sizes] == [12, 12]
    assert {count for _, _, count in computed} == {1}


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-40], lambda b: b[:99] + bytes([b[99] ^ 1]) + b[100:]]
)
def test_a_damaged_piece_is_named_and_recomputed(config, computed, capsys, damage):
    run(config(replications=9))
    kept = set(Path("out").rglob("*.npz"))
    run(config())
    whole, (piece,) = outputs("out"), set(Path("out").rglob("*.npz")) - kept
    piece.write_bytes(damage(piece.read_bytes()))
    computed.clear()
    run(config())
    assert piece.name in capsys.readouterr().err
    assert ([i for _, i, _ in computed], outputs("out")) == ([10, 11, 12], whole)


def test_a_full_disk_is_named_and_the_run_resumes(config, cli, monkeypatch):
    run(config(), "fresh")
    fsync, calls = os.fsync, []

    def filling(descriptor):
        calls.append(descriptor)
        if len(calls) > room:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    for room in range(6):
        calls.clear()
        monkeypatch.setattr(os, "fsync", filling)
        failed = cli("run", config(), "--jobs=1", f"--out=out{room}")
        assert (failed.status, "No space left" in failed.err) == (1, True)
        assert not list(Path().rglob("*.tmp"))
        monkeypatch.setattr(os, "fsync", fsync)
        run(config(), f"out{room}")
        assert outputs(f"out{room}") == outputs("fresh")


def test_shards_in_separate_folders_join_to_the_same_bytes(config, cli):
    run(config(), "fresh")
    for i in (1, 2, 3):
        assert not run(config(), f"shard{i}", shard=f"{i}/3").complete
    for i in (1, 3):
        shutil.copytree(f"shard{i}", "all", dirs_exist_ok=True)
    partial = cli("report", "all")
    assert partial.status == 1
    assert "2, 5, 8, 11 (shard 2/3)" in " ".join(partial.out.split())
    shutil.copytree("shard2", "all", dirs_exist_ok=True)
    assert (cli("report", "all").status, outputs("all")) == (0, outputs("fresh"))


def test_the_last_shard_into_one_folder_writes_the_tables(config):
    run(config(), "fresh")
    assert [run(config(), shard=f"{i}/2").complete for i in (0, 1)] == [False, True]
    assert outputs("out") == outputs("fresh")


def test_tables_of_another_design_do_not_outlive_its_manifest(config):
    run(config())
    run(config(dgp=R2), shard="1/2")
    assert not Path("out/sizes.csv").exists()


def test_a_later_format_or_a_foreign_manifest_is_refused_untouched(config, cli):
    run(config())
    manifest = Path("out/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"format_version": 99}))
    Path("manifest.json").write_text('{"name": "an app"}')
    before = manifest.read_bytes()
    for command in (["report", "out"], ["run", config(), "--out=out"]):
        result = cli(*command)
        assert (result.status, "format version 99" in result.err) == (2, True)
    assert cli("run", config(), "--out=.").status == 2
    assert (manifest.read_bytes(), Path("manifest.json").read_text()) == (
        before,
        '{"name": "an app"}',
    )


def test_report_without_a_store_keeps_the_tables(config, cli):
    run(config())
    before = outputs("out")
    shutil.rmtree("out/store")
    assert (cli("report", "out").status, outputs("out")) == (2, before)


def test_a_scheduler_that_does_not_answer_leaves_the_folder_as_it_was(config):
    import dask
    import distributed  # noqa: F401  # loaded later, its settings would be undone with ours

    run(config())
    before = outputs("out")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(cm.InputError, match="no Dask scheduler answers"):
            run(config(dgp=R2), scheduler=f"127.0.0.1:{deaf.getsockname()[1]}")
    assert outputs("out") == before
