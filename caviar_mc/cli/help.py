"""Plain help, with a command's flags in groups."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

from typer import Option
from typer.core import TyperArgument, TyperCommand

if TYPE_CHECKING:
    from typer._click import Context, HelpFormatter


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


def _spell(argument: TyperArgument) -> str:
    name = argument.metavar or str(argument.name).upper()
    name += "..." if argument.nargs != 1 else ""
    return name if argument.required else f"[{name}]"
