"""The `init` command."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

from caviar_mc.errors import InputError
from caviar_mc.runtime import files

_PACKAGE = Path(__file__).parents[1]
_PRICES = Path("docs", "simulated_prices.csv")
_BANK = Path("docs", "simulated_bank.csv")


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where they go. [default: .]")] = Path(),
) -> None:
    """Write the bundled configs, example plug-ins and example prices.

    They go into DIR/configs, DIR/examples and DIR/docs, as in a clone, so that the manual's
    examples work in DIR. A file that is already there is kept.
    """
    # A wheel holds the files inside the package; a clone has them beside it.
    source = _PACKAGE if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent
    for path in (folder, folder / "configs", folder / "examples", folder / _PRICES.parent):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; name another folder")
    configs = sorted(path for path in (source / "configs").rglob("*") if path.is_file())
    written = 0
    for path in (
        *configs,
        *sorted((source / "examples").glob("*.py")),
        source / _PRICES,
        source / _BANK,
    ):
        copy, content = folder / path.relative_to(source), path.read_bytes()
        if not copy.exists():
            files.write(copy, content)
            written += 1
        elif not copy.is_file() or copy.read_bytes() != content:
            print(f"Kept your {copy}, which differs from the bundled one.")
    print(f"Wrote {written} files into configs, examples and docs in {folder.absolute()}. Next:")
    print(f"  caviar-mc run {shlex.quote((folder / 'configs' / 'starter.yaml').as_posix())}")
    print(f"  caviar-mc fit {shlex.quote((folder / _PRICES).as_posix())}")
