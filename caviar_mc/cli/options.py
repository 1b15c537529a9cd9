"""What several commands share: flags in groups, flags given twice, and the files that they name."""

import io
import os
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.core import TyperArgument, TyperCommand, TyperOption

from caviar_mc.errors import InputError

if TYPE_CHECKING:
    from typer._click import Context, HelpFormatter


# The key in a context's `meta` of the parameters' names, once for each use, in the order typed.
TYPED_ORDER = "caviar_mc.typed_order"


class Group:
    """A heading in --help, and the maker of the flags under it."""

    def __init__(self, heading: str) -> None:
        self.heading = heading

    def option(self, metavar: str | None, text: str, *names: str) -> Any:
        """A flag for `Annotated`. A switch has no `metavar`, and must be given its name."""
        return Option(*names, metavar=metavar, help=text, rich_help_panel=self.heading)


class GroupedCommand(TyperCommand):
    """Lists each group where its first flag stands in the signature, and the ungrouped last.

    Typer draws groups only through rich, which is slow to load and reads y[t-1] as markup.
    """

    def collect_usage_pieces(self, ctx: "Context") -> list[str]:
        arguments = [param for param in self.params if isinstance(param, TyperArgument)]
        return ["[OPTIONS]", *map(_spell, arguments)]

    def format_options(self, ctx: "Context", formatter: "HelpFormatter") -> None:
        groups: dict[str, list[tuple[str, str]]] = defaultdict(list, Arguments=[])
        ungrouped: list[tuple[str, str]] = []
        for param in self.get_params(ctx):
            if isinstance(param, TyperArgument):
                groups["Arguments"].append((_spell(param), param.help or ""))
            elif record := param.get_help_record(ctx):
                heading = getattr(param, "rich_help_panel", None)
                (groups[heading] if heading else ungrouped).append(record)
        groups["Other options" if len(groups) > 1 else "Options"] = ungrouped
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)

    def parse_args(self, ctx: "Context", args: list[str]) -> list[str]:
        """Say which value is kept where a flag that takes one is given several."""
        values, _, typed = self.make_parser(ctx).parse_args(list(args))
        ctx.meta[TYPED_ORDER] = [flag.name for flag in typed]
        for flag, times in Counter(typed).items():
            if times > 1 and isinstance(flag, TyperOption) and not (flag.multiple or flag.is_flag):
                print(
                    f"Warning: {flag.opts[0]} takes one value, but was given {times} times; "
                    f"the last was kept: {values[str(flag.name)]}",
                    file=sys.stderr,
                )
        return super().parse_args(ctx, args)


def _spell(argument: TyperArgument) -> str:
    name = argument.metavar or str(argument.name).upper()
    name += "..." if argument.nargs != 1 else ""
    return name if argument.required else f"[{name}]"


Config = Annotated[Path, Argument(metavar="CONFIG", help="An experiment's YAML file.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A results folder.")]
PluginFiles = Annotated[
    list[Path] | None,
    Group("Your own code").option("FILE", "A Python file of plug-ins; repeatable.", "--plugin"),
]


def split_at_commas(values: list[str] | None) -> list[str] | None:
    """--T 500,1000 is --T 500 --T 1000."""
    return [part for value in values for part in value.split(",")] if values else None


def check_outputs(
    *, source: Path, out: Path | None, plot: Path | None = None, report: Path | None = None
) -> None:
    """Refuse, before any work, what could not be written or would destroy another file."""
    flags: dict[str, str] = {}  # by the file that each names
    for flag, path in {"--out": out, "--plot": plot, "--report": report}.items():
        if path is None:
            continue
        if path.is_dir():
            raise InputError(f"{flag}: {path} is a folder; name a file")
        if path.is_file() and source.exists() and path.samefile(source):
            raise InputError(f"{flag}: {path} is the input; name another file")
        if (first := flags.setdefault(os.path.realpath(path), flag)) != flag:
            raise InputError(f"{flag}: {path} is also the file of {first}; name another")
    if plot:
        from caviar_mc.api.files import check_plot

        check_plot(plot)


def print_file(content: str) -> None:
    """To standard output, which is then read as a file is: as UTF-8, whatever the console's."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    print(content, end="")
