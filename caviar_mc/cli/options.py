"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Config = Annotated[Path, Argument(metavar="CONFIG", help="An experiment's YAML file.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A results folder.")]
Seed = Annotated[str | None, Option(metavar="N", help="In place of the config's seed.")]
Sizes = Annotated[
    list[str] | None,
    Option("--T", metavar="N", help="In place of the config's T; may be repeated."),
]
Levels = Annotated[
    list[str] | None, Option(metavar="X", help="In place of the config's tau; may be repeated.")
]
Params = Annotated[
    list[str] | None, Option(metavar="NAME=X", help="Only the cells with this value of a param.")
]


def listed(values: list[str] | None) -> list[str] | None:
    """--T 500,1000 is --T 500 --T 1000."""
    return [part for value in values for part in value.split(",")] if values else None
