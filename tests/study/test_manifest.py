"""A manifest that is damaged, or is not ours, is named and costs no stored result."""

import json
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("no_plots")

DAMAGE = {
    "cut short": lambda content: json.dumps(content)[:100],
    "a list": lambda content: "[]",
    "no config": lambda content: json.dumps({"format_version": 1, "numerics_version": 2}),
    "a cell too few": lambda content: json.dumps(content | {"cell_keys": []}),
    "a path for a key": lambda content: json.dumps(content | {"cell_keys": ["../elsewhere"]}),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_report_names_a_damaged_manifest_and_run_mends_it(damage, cli, config):
    run = ("run", config(replications=2), "--out=out", "--jobs=1")
    assert cli(*run).status == 0
    manifest = Path("out/manifest.json")
    sound, pieces = manifest.read_bytes(), set(Path("out").rglob("*.npz"))
    manifest.write_text(DAMAGE[damage](json.loads(sound)))
    result = cli("report", "out")
    assert (result.status, "is damaged; run the config again" in result.err) == (2, True)
    assert cli(*run).status == 0
    assert (manifest.read_bytes(), set(Path("out").rglob("*.npz"))) == (sound, pieces)


def test_a_folder_without_a_manifest_is_no_results_folder(cli):
    result = cli("report", ".")
    assert (result.status, "is no results folder" in result.err) == (2, True)
