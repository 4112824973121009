"""Reading arithmetic that a user wrote. It is parsed into a tree and never run as code."""

import ast
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from tuner.errors import JobError
from tuner.fields import suggest
from tuner.limits import MAX_EXPRESSION_CHARACTERS
from tuner.models.rational import Rational

_MAX_DEPTH = 250
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "exp": math.exp,
    "sqrt": math.sqrt,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "abs": abs,
}
_TYPOGRAPHY = str.maketrans({"^": "**", "\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "\N{MIDDLE DOT}": "*"})


def parse(text: str) -> ast.expr:
    """The syntax tree of `text`, in which ^ is a power. Raises JobError if it is malformed or too large."""
    if len(text) > MAX_EXPRESSION_CHARACTERS:
        raise JobError(f"the expression is longer than {MAX_EXPRESSION_CHARACTERS} characters; use num and den")
    if "#" in text:
        raise JobError("the expression holds a #; move the comment out of it")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.translate(_TYPOGRAPHY).split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise JobError(
            f"cannot read {text[:80]!r}; match the brackets and write every product with *, as in 2*s*(s + 1)"
        ) from None
    level: list[ast.AST] = [tree]
    for _ in range(_MAX_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise JobError(f"the expression is nested more than {_MAX_DEPTH} deep; use num and den")
    return tree


def names_in(text: str) -> set[str]:
    return {node.id for node in ast.walk(parse(text)) if isinstance(node, ast.Name)}


def transfer_function(text: str, variable: str, parameters: Mapping[str, float]) -> Rational:
    """The transfer function that `text` describes in `variable`, which is s or z."""
    names = {name: Rational(value) for name, value in {"pi": math.pi, **parameters}.items()}
    try:
        return _Reader(names | {variable: Rational.polynomial([1, 0])}, variable).read(parse(text))
    except JobError:
        raise
    except (OverflowError, ValueError, ZeroDivisionError) as error:
        raise JobError(f"{text[:80]!r} has no finite real value ({error}); check its numbers") from None


@dataclass(frozen=True)
class _Reader:
    names: Mapping[str, Rational]
    variable: str

    def read(self, node: ast.expr) -> Rational:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return Rational(float(value))
            case ast.Name(id=name):
                if name not in self.names:
                    raise JobError(f"unknown name {name}; define it under parameters, or {suggest(name, self.names)}")
                return self.names[name]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -self.read(operand) if isinstance(sign, ast.USub) else self.read(operand)
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as sign, right=right):
                return self.read(left) + (self.read(right) if isinstance(sign, ast.Add) else -self.read(right))
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return self.read(left) * self.read(right)
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return self.read(left) / self.read(right)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._power(self.read(left), self.read(right))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                return self._call(name, self.read(argument))
        raise JobError(
            f"{ast.unparse(node)[:80]!r} is not allowed; use numbers with a decimal point, {self.variable}, "
            f"parameters, + - * / ^ and {', '.join(_FUNCTIONS)}, and write every product with *"
        )

    def _power(self, base: Rational, exponent: Rational) -> Rational:
        if _is_number(base) and _is_number(exponent):
            return Rational(math.pow(base.gain, exponent.gain))
        if not (_is_number(exponent) and exponent.gain.is_integer()):
            raise JobError(f"a power of {self.variable} must be a whole number; write a delay as exp(-T*s)")
        return base ** int(exponent.gain)

    def _call(self, name: str, argument: Rational) -> Rational:
        if _is_number(argument):
            return Rational(_FUNCTIONS[name](argument.gain))
        if name == "exp" and self.variable == "s" and argument == Rational.polynomial([argument.gain, 0]):
            return Rational(1.0, delay=-argument.gain)
        raise JobError(f"{name}() of {self.variable} is not a transfer function; only a delay exp(-T*s) is")


def _is_number(value: Rational) -> bool:
    return value == Rational(value.gain)
