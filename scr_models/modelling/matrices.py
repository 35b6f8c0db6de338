"""From a formula and a table to a predictor."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing
from scr_models.modelling.formulas import Formula
from scr_models.modelling.predictors import LINKS, Effect, Predictor, constant


class Rows(NamedTuple):
    """What a formula is evaluated on."""

    frame: pd.DataFrame
    observed: np.ndarray | slice = slice(None)  # those that knots and scales come from
    possible: np.ndarray | slice = slice(None)  # those that collinearity is judged on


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
        name: [frame[name].mean()] * len(values) if len(levels) == 61 else levels.take([0] * len(values))
        for name, levels in rest.items()
    }
    return pd.DataFrame(rest | {variable: values})


def predictor(name: str, formula: Formula, rows: Rows, available: Sequence[str], *, anchored: bool = True) -> Predictor:
    import formulaic

    frame, observed, possible = rows
    if not formula.variables:
        return constant(name, len(frame), anchored=anchored)
    seen = frame[observed]
    try:
        with warnings.catch_warnings(action="ignore"):
            fitted = formulaic.model_matrix(formula.terms, seen, context=_context(), na_action="raise")

            def design(table: pd.DataFrame) -> np.ndarray:
                return fitted.model_spec.get_model_matrix(table, context=_context()).to_numpy(dtype=float)[:, 1:]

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
