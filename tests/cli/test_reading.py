"""The flags that the commands on real series share."""

from pathlib import Path
from typing import Annotated

import pytest
import typer
from typer.testing import CliRunner

from caviar_mc.cli.options import Group, GroupedCommand
from caviar_mc.cli.reading import with_reading
from caviar_mc.data.request import Reading
from caviar_mc.errors import InputError

OUTPUT = Group("Output")


@pytest.fixture
def call():
    """Run a command that only keeps its Reading."""
    app = typer.Typer(rich_markup_mode=None)
    readings = []

    @app.command(cls=GroupedCommand)
    @with_reading()
    def keep(reading: Reading, out: Annotated[Path | None, OUTPUT.option("F", "y[t-1]")] = None):
        readings.append(reading)

    def call(line):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        return readings.pop() if readings else result.output

    return call


def test_flags_become_a_reading(call):
    assert call("a.csv") == Reading(Path("a.csv"))
    flags = "--returns --missing -99 --missing C --where S=A --x v=V --repeated-dates last"
    assert call(f"a.csv {flags} --date-column none") == Reading(
        Path("a.csv"),
        kind="returns",
        missing=("-99", "C"),
        where=("S=A",),
        x=("v=V",),
        repeated="last",
        date_column="none",
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--prices --returns", "not both"),
        ("--x v=A --x v=B", "twice"),
        ("--x v=vix.csv:Close --out vix.csv", "is the input of --x v"),
    ],
)
def test_contradictions(call, flags, message):
    Path("vix.csv").touch()
    with pytest.raises(InputError, match=message):
        call(f"a.csv {flags}")


def test_help_is_grouped_plain_text(call):
    text = call("--help")
    assert "Output:\n  --out F  y[t-1]\n\nWhich series to read:\n  --column" in text
    assert "<" not in text
