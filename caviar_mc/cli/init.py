"""The `init` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from caviar_mc import files
from caviar_mc.errors import InputError

_PACKAGE = Path(__file__).parents[1]


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where configs/ goes.")] = Path(),
) -> None:
    """Write the bundled configs and a commented starter.

    They go into DIR/configs. A file that is already there is kept.
    """
    # A wheel holds the configs inside the package; a clone has them beside it.
    source = next(
        path for path in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if path.is_dir()
    )
    target = folder / "configs"
    for path in (folder, target):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; name a folder")
    written = 0
    for path in sorted(path for path in source.rglob("*") if path.is_file()):
        copy, content = target / path.relative_to(source), path.read_bytes()
        if not copy.exists():
            files.write(copy, content)
            written += 1
        elif not copy.is_file() or copy.read_bytes() != content:
            print(f"Kept your {copy}, which differs from the bundled one.")
    print(f"Wrote {written} files into {target}. Next: caviar-mc run {target / 'starter.yaml'}")
