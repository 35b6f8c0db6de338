"""From formulas to design matrices. A fit keeps the matrices, so no formula is ever evaluated again."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing, unknown
from scr_models.models.algebra import Values, held, to_link
from scr_models.tables.labels import in_order

type Formulas = str | Sequence[str] | None

LINKS = {"p": "logit", "p0": "logit", "lam0": "log", "sigma": "log", "shape": "log", "D": "log", "cost": "log"}


@dataclass(frozen=True)
class Formula:
    text: str
    terms: str
    variables: tuple[str, ...]

    def as_factor(self, variable: str) -> bool:
        return bool(re.search(rf"\bC\(\s*`?{re.escape(variable)}`?\s*[,)]", self.terms))


@dataclass(frozen=True, eq=False)
class Effect:
    """The design along one variable, with the others at their mean or first level."""

    values: np.ndarray
    matrix: np.ndarray


@dataclass(frozen=True, eq=False)
class Predictor:
    """A parameter on its link scale, for each profile or cell: link(anchor) + (matrix - centre) @ slopes."""

    name: str
    link: str
    anchor: str  # the variable with its value at `centre`; "" for none
    matrix: np.ndarray
    terms: tuple[str, ...] = ()
    centre: np.ndarray = field(default_factory=lambda: np.zeros(0))
    spread: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of each column; 1 for indicators
    effects: dict[str, Effect] = field(default_factory=dict)
    index: np.ndarray | None = None  # for an anchor that is a vector, each row's element
    formula: str = ""

    @property
    def slopes(self) -> str:
        return f"{self.name}_coef"

    def linked(self, values: Values, xp: Any, matrix: np.ndarray | None = None) -> Any:
        matrix = self.matrix if matrix is None else matrix
        if self.terms:
            # Elementwise, as a matrix product would start BLAS threads beside the chains' own.
            result = (held(matrix - self.centre, xp) * values[self.slopes]).sum(axis=1)
        else:
            result = held(np.zeros(len(matrix)), xp)
        if not self.anchor:
            return result
        level = to_link(self.link, values[self.anchor], xp)
        return result + (level if self.index is None else level[held(self.index, xp)])


def constant(name: str, rows: int, *, anchored: bool = True) -> Predictor:
    return Predictor(name, LINKS[name], name if anchored else "", np.zeros((rows, 0)))


def parse_formulas(formula: Formulas, parameters: Sequence[str]) -> dict[str, Formula]:
    import formulaic

    found: dict[str, Formula] = {}
    if not isinstance(formula, str | list | tuple | None):
        raise DataError(f"formula must be a string or a list of strings, as in '{parameters[0]} ~ x', not {formula!r}.")
    for text in [formula] if isinstance(formula, str) else formula or []:
        if not isinstance(text, str) or text.count("~") != 1:
            raise DataError(
                f"A formula reads 'parameter ~ terms', not {text!r}. The parameters are {listing(parameters)}."
            )
        name, terms = (part.strip() for part in text.split("~"))
        if name not in parameters:
            raise unknown(f"parameter in the formula {text!r}:", name, parameters)
        if name in found:
            raise DataError(f"{name} has two formulas. Join their terms with +.")
        try:
            parsed = formulaic.Formula(terms)
            intercept = any(str(term) == "1" for term in parsed)
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            raise DataError(f"The formula {text!r} cannot be read: {str(error).splitlines()[0]}") from None
        if "|" in terms:
            raise DataError(f"The formula {text!r} has a random effect. Write those with scr.observe_captures.")
        if not intercept and name not in ("D", "cost"):
            raise DataError(f"The formula {text!r} drops the intercept, which is {name} itself. Leave out the 0 or -1.")
        found[name] = Formula(text, " + ".join(["1", *(map(_source, parsed))]), _variables(parsed))
    return found


def _source(term: Any) -> str:
    quoted = {"lookup": "`{}`", "python": "{{{}}}"}
    return ":".join(quoted.get(factor.eval_method.value, "{}").format(factor.expr) for factor in term.factors)


def _variables(parsed: Any) -> tuple[str, ...]:
    """The columns that a formula names, inside functions such as bs() too."""
    from formulaic.transforms import TRANSFORMS

    names = []
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            code = re.sub(r"'[^']*'|\"[^\"]*\"", "", factor.expr)
            for quoted, bare in re.findall(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:\(|=(?!=)))", code):
                if quoted or bare not in (*TRANSFORMS, "True", "False", "None", "and", "or", "not", "in", "if", "else"):
                    names.append(quoted or bare)
    return tuple(dict.fromkeys(names))


def resolve(
    variable: str, sources: Mapping[str, Sequence[str]], problems: Mapping[str, str], text: str
) -> tuple[str, str]:
    """The table that has a variable, and the variable's name there. Case matters only where it must."""
    for same in (str.__eq__, lambda a, b: len(a) > 1 and a.casefold() == b.casefold()):
        found = [(source, name) for source, names in sources.items() for name in names if same(variable, name)]
        if len(found) > 1:
            raise DataError(
                f"In {text!r}, {variable} could be from {' or '.join(source for source, _ in found)}. Rename one."
            )
        if found:
            return found[0]
        for name, message in problems.items():
            if same(variable, name):
                raise DataError(message)
    raise unknown(f"term in the formula {text!r}:", variable, [name for names in sources.values() for name in names])


def as_column(values: Any, levels: Sequence[Any] | None = None) -> Any:
    """Numbers as they are, and text as a factor with its levels in order."""
    if levels is None and np.asarray(values).dtype.kind in "biuf":
        return np.asarray(values, dtype=float)
    return pd.Categorical(values, categories=in_order(values) if levels is None else levels)


def _context() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS, stateful_transform

    @stateful_transform
    def bs(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        # Undetected animals may lie beyond the observed range; a spline stays level there.
        return TRANSFORMS["bs"](x, *args, **({"extrapolation": "clip"} | options), _state=_state)

    return {"bs": bs}


def _check_rank(formula: Formula, terms: Sequence[str], matrix: np.ndarray, available: Sequence[str]) -> None:
    centred = matrix - matrix.mean(axis=0)
    size = np.linalg.norm(centred, axis=0)
    flat = size <= 1e-12 * np.linalg.norm(matrix, axis=0)
    triangle = np.linalg.qr(centred / np.where(flat, np.inf, size), mode="r")
    fresh = np.append(np.abs(np.diag(triangle)), np.zeros(len(terms)))[: len(terms)] > 1e-7
    if not fresh.all():
        raise DataError(
            f"The terms of {formula.text!r} are collinear: {terms[int(np.argmin(fresh))]} is constant, or follows from "
            f"the others ({listing(terms)}). Drop a term. Available: {listing(available, 40)}."
        )


def _along(frame: pd.DataFrame, variable: str, formula: Formula) -> pd.DataFrame:
    def options(name: str) -> Any:
        column = frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.drop_duplicates().sort_values().array
        distinct = np.unique(column)
        return distinct if len(distinct) <= 2 or formula.as_factor(name) else np.linspace(distinct[0], distinct[-1], 61)

    values = options(variable)
    rest = {name: options(name) for name in formula.variables}
    rest = {
        name: [frame[name].mean()] * len(values) if len(own) == 61 else own.take([0] * len(values))
        for name, own in rest.items()
    }
    return pd.DataFrame(rest | {variable: values})


def predictor(
    name: str,
    formula: Formula,
    frame: pd.DataFrame,
    available: Sequence[str],
    *,
    observed: Any = slice(None),
    possible: Any = slice(None),
    anchored: bool = True,
) -> Predictor:
    """The design over `frame`. Knots and scales come from its `observed` rows; collinearity from the `possible`."""
    import formulaic

    if not formula.variables:
        return constant(name, len(frame), anchored=anchored)
    seen = frame[observed]
    try:
        with warnings.catch_warnings(action="ignore"):
            fitted = formulaic.model_matrix(formula.terms, seen, context=_context(), na_action="raise")

            def design(rows: pd.DataFrame) -> np.ndarray:
                return fitted.model_spec.get_model_matrix(rows, context=_context()).to_numpy(dtype=float)[:, 1:]

            matrix = design(frame)
            grids = {variable: _along(seen, variable, formula) for variable in formula.variables}
            effects = {variable: Effect(np.asarray(grid[variable]), design(grid)) for variable, grid in grids.items()}
        if not np.isfinite(matrix).all():
            raise ValueError("it has infinite values")
    except (formulaic.errors.FormulaicError, ValueError) as error:
        raise DataError(
            f"The formula {formula.text!r} cannot be evaluated: "
            f"{str(error).splitlines()[0]} If it takes the log or root "
            "of an animal's covariate, give that a positive distribution: covariates={name: 'lognormal'}."
        ) from None
    terms = tuple(fitted.columns[1:])
    if not terms:
        raise DataError(
            f"The terms of {formula.text!r} are constant, so collinear with the intercept. Available: "
            f"{listing(available, 40)}."
        )
    _check_rank(formula, terms, matrix[possible], available)
    sample = matrix[observed]
    indicator = np.isin(sample, (0, 1)).all(axis=0)
    centre, spread = np.where(indicator, 0, sample.mean(axis=0)), np.where(indicator, 1, sample.std(axis=0))
    spread = np.where(spread > 0, spread, 1)
    return Predictor(
        name, LINKS[name], name if anchored else "", matrix, terms, centre, spread, effects, None, formula.text
    )
