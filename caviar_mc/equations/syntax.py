"""Text to expression trees.

An expression is a number, a name, or a tuple `(operator, *operands)`. `y[t-2]` is `("[y]", 2.0)`
and `a if c else b` is `("if", c, a, b)`. Python's parser reads the text, and only the forms
below are taken from its tree.
"""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, TypeAlias

from caviar_mc import limits
from caviar_mc.errors import InputError

Expression: TypeAlias = float | str | tuple[Any, ...]

_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.And: "&",
    ast.Or: "|",
}
_TYPOGRAPHY = str.maketrans(
    {"≤": "<=", "≥": ">=", "²": "^2", "\u200b": ""}
    | dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
)
_TOO_DEEP = f"it is nested deeper than the limit of {limits.EQUATION_DEPTH} levels"


def plain(text: str) -> str:
    """Replace the typographic signs that come with text pasted from a paper."""
    return " ".join(unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)).split())


@lru_cache(maxsize=64)  # a DGP is parsed for every value of its params
def parse(text: str) -> Expression:
    """The tree of `text`, or an InputError that says what is wrong with it."""
    if len(text) > limits.EQUATION_LENGTH:
        raise InputError(f"it is longer than the limit of {limits.EQUATION_LENGTH:,} characters")
    source = plain(text).replace("^", "**")
    source = re.sub(r"\b(\w+?)_\{([^{}]*)\}", r"\1[\2]", source)
    source = re.sub(r"\|([^|]+)\|", r"abs(\1)", source)
    if not source:
        raise InputError("it is empty")
    if stray := re.search(r"[^\w .,+\-*/()\[\]<>=]", source):
        raise InputError(f"the character {stray[0]!r} has no meaning here")
    if re.search(r"(?<![<>=])=(?!=)", source):
        raise InputError("it holds '='; write only the right-hand side")
    if re.search(r"\blambda\b", source):
        raise InputError("'lambda' is a reserved word; use another name, such as 'lam'")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except SyntaxError as error:
        raise InputError(_explain(error, source)) from None
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
    return _Converter(source).convert(tree.body, depth=0)


def walk(expression: Expression) -> Iterator[Expression]:
    """Every part of `expression`, from left to right."""
    yield expression
    if isinstance(expression, tuple):
        for operand in expression[1:]:
            yield from walk(operand)


def names(expression: Expression) -> list[str]:
    """The names in `expression`, in order of first appearance."""
    return list(dict.fromkeys(part for part in walk(expression) if isinstance(part, str)))


def lag_source(expression: Expression) -> str | None:
    """The series of which `expression` is a lag, as "y" for y[t-2]; None if it is no lag."""
    is_lag = isinstance(expression, tuple) and expression[0].startswith("[")
    return expression[0][1:-1] if is_lag else None  # type: ignore[index]


def _explain(error: SyntaxError, source: str) -> str:
    if "too many nested" in error.msg:
        return _TOO_DEEP
    if source.count("(") != source.count(")") or source.count("[") != source.count("]"):
        return "its brackets do not match"
    if "leading zeros" in error.msg:
        return "a number starts with a zero; write decimals with a point, as in 0.05"
    if not error.offset or error.offset > len(source):
        return "it ends in the middle of a term"
    return f"cannot read it at '{source[error.offset - 1 :][:24]}'; is a * or a term missing?"


class _Converter:
    def __init__(self, source: str) -> None:
        self.source = source

    def convert(self, node: ast.expr, depth: int) -> Expression:
        if depth > limits.EQUATION_DEPTH:
            raise InputError(_TOO_DEEP)

        def apply(operator: str, *operands: ast.expr) -> Expression:
            return (operator, *[self.convert(operand, depth + 1) for operand in operands])

        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if abs(value) > 1e300 or not math.isfinite(value):
                    raise InputError(f"the number {self.quote(node)} is too large")
                return float(value)
            case ast.Name(id="y" | "f" as name) | ast.Call(func=ast.Name(id="y" | "f" as name)):
                raise InputError(f"'{name}' needs a lag in square brackets, as in {name}[t-1]")
            case ast.Name(id=name):
                return name
            case ast.Subscript():
                return self.lagged(node)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.convert(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return ("*", -1.0, self.convert(operand, depth + 1))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.BoolOp(op=op, values=values):
                return apply(_OPERATORS[type(op)], *values)
            case ast.Compare(ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], node.left, right)
            case ast.Compare(ops=[first, second], comparators=[middle, right]) if {
                type(first),
                type(second),
            } <= _OPERATORS.keys():
                return (
                    "&",
                    apply(_OPERATORS[type(first)], node.left, middle),
                    apply(_OPERATORS[type(second)], middle, right),
                )
            case ast.IfExp(test=condition, body=then, orelse=otherwise):
                return apply("if", condition, then, otherwise)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return apply(name, *arguments)
            case ast.Tuple():
                raise InputError("it holds a stray comma; write decimals with a point, as in 0.2")
        raise InputError(f"{self.quote(node)} is not allowed in an equation")

    def lagged(self, node: ast.Subscript) -> Expression:
        match node.value, node.slice:
            case (
                ast.Name(id=name),
                ast.BinOp(left=ast.Name(id="t"), op=ast.Sub(), right=ast.Constant(int() as lag)),
            ) if lag >= 1:
                if lag > limits.LAG:
                    raise InputError(f"{self.quote(node)} is past the limit of {limits.LAG} lags")
                return (f"[{name}]", float(lag))
        raise InputError(f"{self.quote(node)} is no lag; write y[t-1], f[t-1], y[t-2] and so on")

    def quote(self, node: ast.expr) -> str:
        return f"'{(ast.get_source_segment(self.source, node) or '')[:40]}'"
