"""A column of a design as data: a tree of known operations, which a loaded fit can evaluate without running code."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy.interpolate import PPoly

from scr_models.likelihood.arrays import Array
from scr_models.tables.labels import as_label, same

_NUMPY = (
    "add subtract multiply divide floor_divide mod power negative positive less less_equal greater greater_equal "
    "equal not_equal logical_and logical_or logical_not log log10 log2 log1p exp exp2 expm1 sqrt square cbrt abs "
    "sign sin cos tan tanh arcsin arctan arctan2 hypot radians deg2rad floor ceil minimum maximum clip where"
)
FUNCTIONS: dict[str, Callable[..., Array]] = {name: getattr(np, name) for name in _NUMPY.split()}
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "mod",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
    ast.BitAnd: "logical_and",
    ast.BitOr: "logical_or",
    ast.Invert: "logical_not",
}


class NotStorable(Exception):
    """A term that uses more than the known operations."""


def level_names(values: Array) -> np.ndarray:
    """Each value as a level, under which 2 and 2.0 are one; "" where it is missing."""
    codes, distinct = pd.factorize(np.asarray(values))
    return np.array([*(same(as_label(value)) for value in distinct), ""], dtype=object)[codes]


@dataclass(frozen=True, eq=False)
class Expression:
    """`operation` is one of FUNCTIONS, or else "variable", "constant", "is" (a level) or "pieces" (of a polynomial)."""

    operation: str
    arguments: tuple[Array, ...]

    def __call__(self, frame: pd.DataFrame) -> Array:
        arguments = [part(frame) if isinstance(part, Expression) else part for part in self.arguments]
        if self.operation == "variable":
            return np.asarray(frame[arguments[0]])
        if self.operation == "constant":
            return arguments[0]
        if self.operation == "is":
            values, level = arguments
            return (level_names(values) == level).astype(float)
        if self.operation == "pieces":
            values, coefficients, breaks, low, high = arguments
            return PPoly(coefficients, breaks)(np.clip(values, low, high))
        return FUNCTIONS[self.operation](*arguments)

    @property
    def variables(self) -> tuple[str, ...]:
        if self.operation == "variable":
            return self.arguments
        inner = (name for part in self.arguments if isinstance(part, Expression) for name in part.variables)
        return tuple(dict.fromkeys(inner))


def evaluated(columns: Sequence[Expression], frame: pd.DataFrame) -> np.ndarray:
    matrix = np.zeros((len(frame), len(columns)))
    with np.errstate(all="ignore"):
        for place, column in enumerate(columns):
            matrix[:, place] = column(frame)
    return matrix


def variable(name: str) -> Expression:
    return Expression("variable", (name,))


def product(factors: list[Expression]) -> Expression:
    return reduce(lambda a, b: Expression("multiply", (a, b)), factors)


class Source:
    """The syntax tree of a term's Python code, in which a name in backticks stands as a plain one."""

    def __init__(self, code: str) -> None:
        self.names = {f"_quoted_{k}": name for k, name in enumerate(dict.fromkeys(re.findall("`([^`]+)`", code)))}
        for alias, name in self.names.items():
            code = code.replace(f"`{name}`", alias)
        try:
            self.tree = ast.parse(code.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            raise NotStorable from None

    def expression(self, node: ast.expr, calls: Mapping[str, Callable[[ast.Call], Expression]] = {}) -> Expression:
        """`calls` translates functions other than NumPy's."""

        def applied(operation: str | None, *operands: ast.expr) -> Expression:
            if operation not in FUNCTIONS:
                raise NotStorable
            return Expression(operation, tuple(self.expression(operand, calls) for operand in operands))

        match node:
            case ast.Name(id=name):
                return variable(self.names.get(name, name))
            case ast.Constant(value=int() | float() as number):
                return Expression("constant", (float(number),))
            case ast.Constant(value=str() as text):
                return Expression("constant", (text,))
            case ast.Attribute(value=ast.Name(id="np"), attr="pi"):
                return Expression("constant", (np.pi,))
            case ast.BinOp(left=left, op=op, right=right) | ast.Compare(left=left, ops=[op], comparators=[right]):
                return applied(_OPERATORS.get(type(op)), left, right)
            case ast.UnaryOp(op=op, operand=operand):
                return applied(_OPERATORS.get(type(op)), operand)
            case ast.Call(func=ast.Name(id="I"), args=[inner]):
                return self.expression(inner, calls)
            case ast.Call(func=ast.Name(id=name)) if name in calls:
                return calls[name](node)
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(value=ast.Name(id="np"), attr=name), keywords=[]):
                return applied(name, *node.args)
        raise NotStorable
