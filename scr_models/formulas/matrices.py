"""From a formula and a table to a predictor."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, FitWarning, listing, warn
from scr_models.formulas.blocks import Block, Grouping, Offset
from scr_models.formulas.columns import UNKNOWN, as_expressions, formula_context
from scr_models.formulas.expressions import Expression, evaluated
from scr_models.formulas.parsing import Formula, variables_of
from scr_models.formulas.predictors import Effect, Predictor, constant
from scr_models.formulas.scaling import Makeup, scaling_of
from scr_models.likelihood.encounters import BEHAVIOURS
from scr_models.limits import within_limit
from scr_models.parameters.covariates import HIDDEN_CLASSES, SECOND_CLASS

if TYPE_CHECKING:
    from formulaic import ModelSpec


class Rows(NamedTuple):
    """What a formula is evaluated on."""

    frame: pd.DataFrame
    observed: np.ndarray | slice = slice(None)  # those that knots and scales come from
    possible: np.ndarray | slice = slice(None)  # those that collinearity is judged on


def _check_rank(formula: Formula, terms: Sequence[str], matrix: np.ndarray, available: Sequence[str]) -> None:
    centred = matrix - matrix.mean(axis=0)
    size = np.linalg.norm(centred, axis=0)
    flat = size <= 1e-12 * np.linalg.norm(matrix, axis=0)
    triangle = np.linalg.qr(centred / np.where(flat, np.inf, size), mode="r")
    fresh = np.append(np.abs(np.diag(triangle)), np.zeros(len(terms)))[: len(terms)] > 1e-7
    if not fresh.all():
        raise DataError(
            f"The terms of {formula.text!r} are collinear: {terms[int(np.argmin(fresh))]} is constant, or follows from "
            f"the others ({listing(terms)}). Drop a term; for high powers of a covariate far from 0, use poly(). "
            f"Available: {listing(available, 40)}."
        )


def _along(frame: pd.DataFrame, variable: str, formula: Formula) -> pd.DataFrame:
    def options(name: str) -> np.ndarray | pd.Categorical:
        column = frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.drop_duplicates().sort_values().array
        distinct = np.unique(column)
        return distinct if len(distinct) <= 2 or formula.as_factor(name) else np.linspace(distinct[0], distinct[-1], 61)

    values, grid = options(variable), {}
    for name in formula.variables:
        measured = frame[name].dtype.kind == "f" and not formula.as_factor(name) and len(options(name)) > 2
        grid[name] = np.full(len(values), frame[name].mean()) if measured else options(name).take([0] * len(values))
    return pd.DataFrame(grid | {variable: values})


def _check_size(formula: Formula, frame: pd.DataFrame) -> None:
    """Before the matrix is made: a text column with a value for each row would give a column for each too."""
    import formulaic

    levels = {
        name: frame[name].nunique()
        if isinstance(frame[name].dtype, pd.CategoricalDtype) or formula.as_factor(name)
        else 1
        for name in formula.variables
    }
    columns = sum(math.prod(levels[name] for name in variables_of([term])) for term in formulaic.Formula(formula.terms))
    fix = f"In {formula.text!r}, {max(levels, key=levels.__getitem__)} has {max(levels.values()):,} levels. Group them."
    within_limit("classes", columns, fix)
    within_limit("design values", columns * len(frame), f"{fix} Or use fewer terms, or larger cells.")


def _makeup(spec: "ModelSpec") -> list[Makeup]:
    """For each column but the intercept."""
    columns = []
    for term, places in spec.term_indices.items():
        factors = [factor for factor in term.factors if factor.expr in spec.encoder_state]
        numeric = [factor for factor in factors if spec.encoder_state[factor.expr][0].value != "categorical"]
        # Behaviour and comparisons are 0 or 1 by their nature.
        numeric = [
            factor for factor in numeric if factor.expr not in BEHAVIOURS and not re.search("[<>]|[=!]=", factor.expr)
        ]
        plain = len(factors) == 1 and factors[0].eval_method.value == "lookup"
        columns += [Makeup(bool(numeric), plain, len(factors) > 1)] * len(places)
    return columns[1:]


def _warn_of_distant_zeros(formula: Formula, seen: pd.DataFrame) -> None:
    numbers = seen[list(formula.variables)].select_dtypes("number")
    if distant := [name for name, values in numbers.items() if abs(values.mean()) > 2 * values.std()]:
        warn(
            f"With {HIDDEN_CLASSES} in {formula.text!r}, the default priors of powers and interactions depend on the "
            f"zero of {listing(distant)}. Centre that, as in center({distant[0]}).",
            FitWarning,
        )


def _stored(predictor: Predictor, formula: Formula, rows: Rows) -> tuple[Expression, ...]:
    """The terms as expressions, if those give formulaic's own columns."""
    matrix, sample = predictor.matrix, slice(None, None, len(rows.frame) // 20_000 + 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            expressions = as_expressions(formula.terms, predictor, rows.frame[rows.observed])
        error = np.abs(evaluated(expressions, rows.frame[sample]) - matrix[sample])
    except (KeyError, TypeError, ValueError):
        return UNKNOWN
    return expressions if (error <= 1e-8 * np.abs(matrix).max(axis=0)).all() else UNKNOWN


def _advice(formula: Formula) -> str:
    if re.search(r"log|sqrt|\*\*\s*\(?\s*-?\d*[./]", formula.terms):
        return (
            "A log or a root needs positive values. If it is of an animal's covariate, give that a positive "
            "distribution: covariates={name: 'lognormal'}."
        )
    return "A term may use I(), C(), log(), poly(), bs(), scale() and NumPy's functions, such as np.sqrt()."


def _with_slopes(plain: Predictor, formula: Formula, rows: Rows, available: Sequence[str]) -> Predictor:
    import formulaic

    _check_size(formula, rows.frame)
    seen, context = rows.frame[rows.observed], formula_context()
    try:
        with warnings.catch_warnings(action="ignore"):
            spec = formulaic.model_matrix(formula.terms, seen, context=context, na_action="raise").model_spec

            def design(table: pd.DataFrame) -> np.ndarray:
                return spec.get_model_matrix(table, context=context).to_numpy(dtype=float)[:, 1:]

            matrix, terms = design(rows.frame), tuple(spec.column_names[1:])
            grids = {variable: _along(seen, variable, formula) for variable in formula.variables}
            effects = {variable: Effect(np.asarray(grid[variable]), design(grid)) for variable, grid in grids.items()}
        if not np.isfinite(matrix).all():
            raise ValueError("it has infinite values")
    except (formulaic.errors.FormulaicError, ValueError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise DataError(f"The formula {formula.text!r} cannot be evaluated: {reason}. {_advice(formula)}") from None
    if not terms and (not formula.blocks or variables_of(formulaic.Formula(formula.terms))):
        raise DataError(
            f"The terms of {formula.text!r} are constant, so collinear with the intercept. Available: "
            f"{listing(available, 40)}."
        )
    plain = replace(plain, effects=effects, formula=formula.text)
    if not terms:
        return plain
    _check_rank(formula, terms, matrix[rows.possible], available)
    centre, spread, basis = scaling_of(matrix[rows.observed], _makeup(spec))
    if basis is not None and SECOND_CLASS in terms:
        # The classes are ordered by one slope, which must then have a prior of its own.
        _warn_of_distant_zeros(formula, seen)
        basis = None
    result = replace(plain, matrix=matrix, terms=terms, centre=centre, spread=spread, basis=basis)
    return replace(result, expressions=_stored(result, formula, rows))


def _with_block(predictor: Predictor, block: Block, formula: Formula, rows: Rows) -> Predictor:
    seen = rows.frame[rows.observed]
    block, effects = block.fitted_to(seen), {}
    columns = block.columns(rows.frame)
    if not np.isfinite(columns).all():
        raise DataError(f"In {formula.text!r}, {block.label} is not finite everywhere, as the log of 0 is not.")
    for variable, effect in predictor.effects.items():
        along = block.columns(_along(seen, variable, formula))
        typical = isinstance(block, Grouping) and variable not in block.variables
        effects[variable] = Effect(effect.values, np.hstack([effect.matrix, 0 * along if typical else along]))
    centre = columns[rows.observed].mean(axis=0) * isinstance(block, Offset)
    return replace(
        predictor,
        matrix=np.hstack([predictor.matrix, columns]),
        centre=np.append(predictor.centre, centre),
        effects=effects,
        blocks=(*predictor.blocks, block),
    )


def predictor(name: str, formula: Formula, rows: Rows, available: Sequence[str], *, anchored: bool = True) -> Predictor:
    result = constant(name, len(rows.frame), anchored=anchored)
    if formula.variables:
        result = _with_slopes(result, formula, rows, available)
    for block in formula.blocks:
        result = _with_block(result, block, formula, rows)
    return result
