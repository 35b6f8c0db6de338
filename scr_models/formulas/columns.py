"""The columns that formulaic makes of a formula, written down as expressions."""

import ast
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from scr_models.formulas.expressions import Expression, NotStorable, Source, level_names, product, variable
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array
from scr_models.tables.labels import same

# These learn their centres and knots from the survey, and are polynomials between those knots.
LEARNT = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")
UNKNOWN = (Expression("unknown", ()),)


def _transforms() -> dict[str, Callable[..., Array]]:
    from formulaic.transforms import TRANSFORMS, stateful_transform

    @stateful_transform
    def bs(x: pd.Series, *args: object, _state: object = None, **options: object) -> object:
        # Undetected animals may lie beyond the observed range; a spline stays level there.
        return TRANSFORMS["bs"](x, *args, **({"extrapolation": "clip"} | options), _state=_state)

    return {name: TRANSFORMS[name] for name in LEARNT} | {"bs": bs}


def formula_context() -> dict[str, Callable[..., object]]:
    return {"bs": _transforms()["bs"]}


def _pieces(curve: Callable[[np.ndarray], np.ndarray], breaks: np.ndarray, degree: int) -> np.ndarray:
    """The coefficients, as `PPoly` takes them, of a curve that is a polynomial between these breaks."""
    places, widths = (1 - np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2, np.diff(breaks)
    heights = curve((breaks[:-1] + places[:, None] * widths).ravel()).reshape(degree + 1, -1)
    return np.linalg.solve(np.vander(places), heights) / widths ** np.arange(degree, -1, -1)[:, None]


class _Factor:
    """One factor of a term. `seen` holds the rows that knots were learnt from; without it, none can be."""

    def __init__(self, code: str, is_column: bool, seen: pd.DataFrame | None) -> None:
        self.code, self.seen, self.source = code, seen, None if is_column else Source(code)

    def _translated(self, node: ast.expr) -> Expression:
        assert self.source is not None
        return self.source.expression(node, dict.fromkeys(LEARNT, partial(self._learnt, key=None)))

    def _learnt(self, call: ast.Call, key: str | None) -> Expression:
        name, state = call.func.id, dict[str, list[float]]()  # type: ignore[attr-defined]
        if self.seen is None or not call.args:
            raise NotStorable
        try:
            arguments = [ast.literal_eval(argument) for argument in call.args[1:]]
            options = {str(option.arg): ast.literal_eval(option.value) for option in call.keywords}
        except ValueError:
            raise NotStorable from None
        inner = self._translated(call.args[0])
        values = np.asarray(inner(self.seen), dtype=float)

        def curve(x: np.ndarray) -> np.ndarray:
            result = _transforms()[name](x, *arguments, **options, _state=state)
            if isinstance(result, Mapping):
                result = {str(label): column for label, column in result.items()}[str(key)]
            elif np.ndim(result) == 2:
                result = np.asarray(result)[:, int(key or 1) - 1]
            return np.asarray(result, dtype=float)

        curve(values)
        breaks, low, high = np.unique(state.get("knots", [values.min(), values.max()])), -np.inf, np.inf
        degree = options.get("degree", arguments[0] if name == "poly" and arguments else 3 if "knots" in state else 1)
        if name in ("cr", "cs") and options.get("extrapolation", "extend") == "extend":
            breaks = np.concatenate([[2 * breaks[0] - breaks[-1]], breaks, [2 * breaks[-1] - breaks[0]]])
        elif name == "cc":
            inner = _wrapped(inner, breaks[0], breaks[-1])
        elif "knots" in state and options.get("extrapolation") != "extend":
            low, high = breaks[0], breaks[-1]
        return Expression("pieces", (inner, _pieces(curve, breaks, degree), breaks, low, high))

    def column(self, key: str | None, levels: Collection[str]) -> Expression:
        """`key` is what formulaic puts in brackets: a level, or the number of a spline's column."""
        tree = self.source.tree if self.source else None
        match tree:
            case ast.Call(func=ast.Name(id=name)) if name in LEARNT:
                return self._learnt(tree, key)
            case ast.Call(func=ast.Name(id="C"), args=[inner, *rest]) if self.seen is not None or not rest:
                values = self._translated(inner)
            case _:
                values = variable(self.code) if tree is None else self._translated(tree)
        if key is None:
            return values
        named = {same(key), same(key.removeprefix("T."))}
        if len(level := named & {*levels, "True", "False"}) > 1:
            raise NotStorable
        return Expression("is", (values, level.pop() if level else same(key.removeprefix("T."))))


def _wrapped(values: Expression, low: float, high: float) -> Expression:
    return Expression("add", (Expression("mod", (Expression("subtract", (values, low)), high - low)), low))


def _columns(
    terms: str, names: Sequence[str], levels: Collection[str], seen: pd.DataFrame | None
) -> Iterator[Expression]:
    import formulaic

    patterns = {}
    for term in formulaic.Formula(terms):
        if str(term) != "1":
            factors = [_Factor(part.expr, part.eval_method.value == "lookup", seen) for part in term.factors]
            pattern = ":".join(rf"({re.escape(factor.code)})(?:\[(.*?)\])?" for factor in factors)
            patterns[pattern] = factors
    # The longest first, since the brackets of `a[T.x]` could also hold `T.x]:b[T.y`.
    for name in names:
        for pattern, factors in sorted(patterns.items(), key=lambda pair: -len(pair[1])):
            if match := re.fullmatch(pattern, name, re.DOTALL):
                yield product(
                    [factor.column(key, levels) for factor, key in zip(factors, match.groups()[1::2], strict=True)]
                )
                break
        else:
            raise NotStorable


def as_expressions(terms: str, predictor: Predictor, seen: pd.DataFrame | None = None) -> tuple[Expression, ...]:
    """The predictor's terms, or UNKNOWN if any needs more than the known operations. It runs none of their code."""
    levels = {level for effect in predictor.effects.values() for level in level_names(effect.values)}
    try:
        return tuple(_columns(terms, predictor.terms, levels, seen))
    except (NotStorable, KeyError, TypeError, ValueError):
        return UNKNOWN
