"""A parameter at any rows of covariates."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from scr_models.errors import choose
from scr_models.formulas.new_rows import design_at
from scr_models.formulas.predictors import Predictor, constant
from scr_models.model.notes import Prediction
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values, from_link


def predictor_of(spec: Specification, name: str) -> Predictor:
    """The predictor of a parameter. Density is even unless a formula varies it."""
    has_density = spec.population.extent.areas is not None
    predictors = ({"D": constant("D", 1, anchored=False)} if has_density else {}) | spec.predictors
    return predictors[choose("parameter", name, predictors)]


def _note_on(spec: Specification, name: str) -> Prediction | None:
    return next((note for note in spec.notes(Prediction) if note.name == name), None)


def link_of(spec: Specification, name: str) -> str:
    """The scale on which an interval of this parameter is symmetric."""
    note = _note_on(spec, name)
    return note.link if note and note.link else predictor_of(spec, name).link


def levels_of(spec: Specification, name: str) -> pd.DataFrame | None:
    """What a parameter differs by, even with no formula."""
    note = _note_on(spec, name)
    return note.levels if note else None


def on_link_scale(spec: Specification, name: str, values: Values, matrix: np.ndarray) -> np.ndarray:
    """A parameter at rows of its design. `D` is the expected density per km²."""
    if name == "D" and spec.population.extent.areas is not None:
        return spec.population.log_density(spec.total(values), values, matrix)
    note = _note_on(spec, name)
    return note.linked(values, matrix) if note else spec.predictors[name].linked(values, np, matrix)


def at_rows(spec: Specification, name: str, table: pd.DataFrame) -> Callable[[Values], np.ndarray]:
    """A parameter on its natural scale at rows of covariates, as a function of a draw."""
    note = _note_on(spec, name)
    if note and note.at_rows:
        return note.at_rows(table)
    predictor = predictor_of(spec, name)
    matrix = design_at(predictor, table, "the table")
    return lambda values: from_link(predictor.link, on_link_scale(spec, name, values, matrix))
