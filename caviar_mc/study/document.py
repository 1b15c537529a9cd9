"""A YAML file as plain text values, and the line of each.

YAML's own typing turns 010 into 8, `no` into False and 1e4 into a string. Here every value stays
text until the setting that it belongs to reads it, and no tag builds an object.

Between braces, as in {x: 0.9 * x[t-1] + student(u, 5)}, YAML would read an equation's brackets and
commas as its own. So they are swapped for stand-ins while it parses. Each stand-in is one
character, and every line and column stays where it was.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from caviar_mc import limits
from caviar_mc.errors import InputError
from caviar_mc.runtime.files import read_unicode

_SIGNS, _STAND_INS = "[],", "\ufdd0\ufdd1\ufdd2"  # Unicode keeps these for a program's own use
_HIDE, _SHOW = str.maketrans(_SIGNS, _STAND_INS), str.maketrans(_STAND_INS, _SIGNS)
_LAG = re.compile(r"(?<=\w)\[ *t[ \d+\-−–]*\]")


def hide_signs(text: str) -> str:
    """Swap the brackets of each lag, and each comma between parentheses."""
    characters = list(_LAG.sub(lambda lag: lag[0].translate(_HIDE), text))
    commas: list[list[int]] = []  # for each open parenthesis
    for sign in re.finditer(r"[(),:\n]", text):
        if sign[0] == "(":
            commas.append([])
        elif sign[0] in ":\n":  # no equation holds these
            commas.clear()
        elif commas and sign[0] == ",":
            commas[-1].append(sign.start())
        elif commas:
            for place in commas.pop():
                characters[place] = ",".translate(_HIDE)
    return "".join(characters)


def show_signs(text: str) -> str:
    return text.translate(_SHOW)


def read_braces(text: str) -> Any:
    """One mapping of a config, as in {name: multistart, starts: 100}. Its values stay text."""

    def shown(node: yaml.Node | None, depth: int = 0) -> Any:
        if node is None or depth > 4:  # an alias could otherwise go round for ever
            raise yaml.YAMLError
        if isinstance(node, yaml.MappingNode):
            return {str(shown(key, depth + 1)): shown(one, depth + 1) for key, one in node.value}
        if isinstance(node, yaml.SequenceNode):
            return [shown(one, depth + 1) for one in node.value]
        return show_signs(node.value)

    try:
        return shown(yaml.compose(hide_signs(text), yaml.BaseLoader))
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"cannot read {text}; write it as {{key: value, key: value}}") from None


Key = tuple[str | int, ...]
_PLAIN_TAGS = re.compile(
    r"tag:yaml.org,2002:(str|int|float|bool|null|seq|map|merge|timestamp|value)"
)
_SPACES = str.maketrans(dict.fromkeys("\t\u00a0\u2009\u202f", " ") | {"\u200b": None})


class Document:
    """`data` holds dicts, lists, strings and None."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Key, int] = {}
        self._values = 0
        text = self._without_tabs(read_unicode(path, limits.CONFIG_BYTES))
        try:
            root = yaml.compose(hide_signs(text), Loader=yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            start = error.context_mark
            context = f"{error.context} from line {start.line + 1}, " if start else ""
            advice = "check the brackets and indentation, and quote text that holds ':' or '#'"
            cause = f"not valid YAML: {context}{error.problem}; {advice}"
            raise self._error(mark.line if mark else 0, cause) from None
        except yaml.YAMLError:
            raise InputError(f"{path} holds control characters; it must be plain text") from None
        except RecursionError:
            raise self._error(0, f"nested deeper than the limit of {limits.CONFIG_DEPTH}") from None
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path} must hold lines of the form 'key: value'")
        self.data: dict[str, Any] = self._convert(root, ())

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and the line to any InputError raised inside."""
        try:
            yield
        except InputError as error:
            key = error.key
            while key and key not in self._lines:
                key = key[:-1]
            if key:
                raise self._error(self._lines[key], str(error)) from None
            raise InputError(f"{self.path}: {error}") from None

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line + 1}: {cause}")

    def _without_tabs(self, text: str) -> str:
        """YAML forbids tabs. They work as spaces do, unless the file indents with both."""
        indents = [re.match(r"[ \t]*(?=[^\s#])|", line) for line in text.split("\n")]
        tabbed = [i for i, indent in enumerate(indents) if indent and "\t" in indent[0]]
        if tabbed and any(indent and " " in indent[0] for indent in indents):
            raise self._error(tabbed[0], "it indents with both tabs and spaces; use spaces only")
        return text.translate(_SPACES)

    def _convert(self, node: yaml.Node, key: Key) -> Any:
        line = node.start_mark.line
        self._values += 1
        if self._values > limits.CONFIG_VALUES:
            cause = f"with aliases expanded it is past the limit of {limits.CONFIG_VALUES:,} values"
            raise self._error(line, cause)
        if len(key) > limits.CONFIG_DEPTH:
            raise self._error(line, f"nested deeper than the limit of {limits.CONFIG_DEPTH}")
        if not _PLAIN_TAGS.fullmatch(node.tag):
            raise self._error(line, f"the tag '{node.tag}' is not allowed; write a plain value")
        self._lines.setdefault(key, line)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            self._refuse_decimal_commas(node.value, key)
            return [self._convert(item, (*key, i)) for i, item in enumerate(node.value)]
        return None if node.tag.endswith(":null") else show_signs(node.value)

    def _mapping(self, node: yaml.Node, key: Key) -> dict[str, Any]:
        self._refuse_decimal_commas([part for pair in node.value for part in pair], key)
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value_node in node.value:
            line = name_node.start_mark.line
            if not isinstance(name_node.value, str):
                raise self._error(line, "a key must be a plain name")
            name = show_signs(name_node.value)
            if name in own:
                first = self._lines[*key, name] + 1
                raise self._error(line, f"'{name}' is also given on line {first}; keep one of them")
            self._lines[*key, name] = line
            own[name] = self._convert(value_node, (*key, name))
            if name_node.tag.endswith(":merge"):
                sources = own.pop(name)
                for source in sources if isinstance(sources, list) else [sources]:
                    if not isinstance(source, dict):
                        raise self._error(line, "'<<' must refer to a mapping")
                    merged = source | merged
        return merged | own

    def _refuse_decimal_commas(self, items: list[yaml.Node], key: Key) -> None:
        """Refuse [0,05], [1,000] and [0,1, 0,5], but not the row [0,0,1,-1]."""
        pairs = [
            (left, right, right.start_mark.index - left.end_mark.index == 1)
            for left, right in pairwise(items)
            if isinstance(left, yaml.ScalarNode) and isinstance(right, yaml.ScalarNode)
        ]
        spaced = not all(tight for _, _, tight in pairs)
        for left, right, tight in pairs:
            if not (tight and re.fullmatch(r"[-−]?\d+,\d+", f"{left.value},{right.value}")):
                continue
            short = len(left.value.lstrip("-−")) <= 2 and "R" not in key
            if re.match(r"0\d", right.value) or (short and (spaced or len(items) == 2)):
                raise self._error(
                    left.start_mark.line,
                    f"is {left.value},{right.value} one number or two? Write one number with a "
                    "decimal point and no separators, or put a space after the comma",
                )
