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
from scr_models.formulas.blocks import Block, Fixed, Grouping, Offset
from scr_models.formulas.columns import UNKNOWN, as_expressions, formula_context
from scr_models.formulas.expressions import Expression, evaluated
from scr_models.formulas.parsing import Formula, variables_of
from scr_models.formulas.predictors import Effect, Predictor, constant
from scr_models.formulas.scaling import Makeup, scaling_of
from scr_models.likelihood.encounters import WITHIN_SESSIONS
from scr_models.limits import within_limit
from scr_models.parameters.covariates import HIDDEN_CLASSES, SECOND_CLASS
from scr_models.parameters.priors import RANGES

if TYPE_CHECKING:
    from formulaic import ModelSpec


class Rows(NamedTuple):
    """What a formula is evaluated on."""

    frame: pd.DataFrame
    observed: np.ndarray | slice = slice(None)  # those that knots and scales come from
    possible: np.ndarray | slice = slice(None)  # those that collinearity is judged on
    has_gaps: bool = False  # whether some combinations of levels are never possible, so that their terms are dropped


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


def _estimable(matrix: np.ndarray) -> np.ndarray:
    """The columns that these rows can tell apart. Of a factor's levels, the first that is left becomes the base."""
    basis, kept = np.full((len(matrix), 1), len(matrix) ** -0.5), list[int]()
    for column in reversed(range(matrix.shape[1])):
        rest = matrix[:, column] - basis @ (basis.T @ matrix[:, column])
        if (size := np.linalg.norm(rest)) > 1e-9 * np.linalg.norm(matrix[:, column]):
            basis, kept = np.column_stack([basis, rest / size]), [column, *kept]
    return np.array(kept, dtype=int)


def _free_rows(plain: Predictor, formula: Formula, rows: Rows) -> np.ndarray:
    """Those of the possible rows that no `fixed()` holds."""
    times_held, (low, high) = np.zeros(len(rows.frame)), RANGES[plain.link]
    for block in (block for block in formula.blocks if isinstance(block, Fixed)):
        if not plain.anchor and (plain.name != "transition" or block.value):
            advice = "A move can be fixed only at 0." if plain.name == "transition" else "Leave it out."
            raise DataError(f"In {formula.text!r}, {plain.name} is a relative weight, with no value to fix. {advice}")
        if not low <= block.value <= high or (not block.value and plain.name in ("sigma", "shape", "dispersal")):
            raise DataError(f"In {formula.text!r}, {plain.name} cannot be {block.value:g}. Correct the value.")
        times_held += block.fitted_to(rows.frame).columns(rows.frame)[:, 0]
    if times_held.max() > 1:
        raise DataError(f"In {formula.text!r}, two fixed() terms overlap. Make their conditions exclude each other.")
    free = np.arange(len(rows.frame))[rows.possible]
    if times_held[free].all():
        raise DataError(f"{formula.text!r} fixes {plain.name} everywhere. Give its value in priors= instead.")
    return free[times_held[free] == 0]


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
            factor
            for factor in numeric
            if factor.expr not in WITHIN_SESSIONS and not re.search("[<>]|[=!]=", factor.expr)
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


def _with_terms(predictor: Predictor, kept: np.ndarray) -> Predictor:
    expressions = predictor.expressions
    return replace(
        predictor,
        matrix=predictor.matrix[:, kept],
        terms=tuple(predictor.terms[column] for column in kept),
        effects={name: Effect(effect.values, effect.matrix[:, kept]) for name, effect in predictor.effects.items()},
        expressions=expressions if expressions is UNKNOWN else tuple(expressions[column] for column in kept),
    )


def _with_slopes(plain: Predictor, formula: Formula, rows: Rows, available: Sequence[str]) -> Predictor:
    import formulaic

    free = _free_rows(plain, formula, rows)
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
    if not rows.has_gaps:
        _check_rank(formula, terms, matrix[rows.possible], available)
    result, makeup = replace(plain, matrix=matrix, terms=terms), _makeup(spec)
    result = replace(result, expressions=_stored(result, formula, rows))
    if rows.has_gaps or any(isinstance(block, Fixed) for block in formula.blocks):
        kept = _estimable(matrix[free])
        result, makeup = _with_terms(result, kept), [makeup[column] for column in kept]
        if not len(kept):
            return result
    centre, spread, basis = scaling_of(result.matrix[rows.observed], makeup)
    if basis is not None and SECOND_CLASS in terms:
        # The classes are ordered by one slope, which must then have a prior of its own.
        _warn_of_distant_zeros(formula, seen)
        basis = None
    return replace(result, centre=centre, spread=spread, basis=basis)


def _with_block(predictor: Predictor, block: Block, formula: Formula, rows: Rows) -> Predictor:
    seen = rows.frame[rows.observed]
    block, effects = block if isinstance(block, Fixed) else block.fitted_to(seen), {}
    columns = block.columns(rows.frame)
    if not np.isfinite(columns).all():
        raise DataError(f"In {formula.text!r}, {block.label} is not finite everywhere, as the log of 0 is not.")
    for variable, effect in predictor.effects.items():
        along = block.columns(_along(seen, variable, formula))
        typical = isinstance(block, Grouping | Fixed) and variable not in block.variables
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
