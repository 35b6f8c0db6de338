"""A whole population at stated values of its parameters, for its surveys' simulators."""

import re
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import FitWarning, listing, warn
from scr_models.formulas.parsing import Formulas, formula_texts, split_formulas
from scr_models.model.simulation import (
    Parameters,
    as_recorded,
    draw_animals,
    draw_covariates,
    known_laws,
    population_size,
    true_values,
    with_classes,
)
from scr_models.model.specification import Specification
from scr_models.model.states import Animals
from scr_models.parts.assembly import Request, assembled
from scr_models.parts.gathering import gathered
from scr_models.space.statespace import plane_of, session_spaces


class Simulated(NamedTuple):
    specification: Specification
    values: dict[str, np.ndarray]
    table: pd.DataFrame  # the `session`, the `individual` and the covariates of each animal
    animals: Animals


def _has_uneven_shares(law: object) -> bool:
    return isinstance(law, Mapping) and len(set(law.values())) > 1


def at_values(
    request: Request, table: pd.DataFrame, parameters: Parameters, rng: np.random.Generator
) -> tuple[Specification, dict[str, np.ndarray]]:
    """The model of these animals, whose covariates are known, and the checked values of its parameters."""
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # of how well a distribution suits them
        spec = assembled(request, simulated=table)
    return spec, true_values(spec, parameters, rng)


def named_laws(table: pd.DataFrame, formula: Formulas) -> dict[str, str]:
    """Distributions of the measurements that any formula but that of density names."""
    text = " ".join(map(str, split_formulas(formula, "D")[1])).casefold()
    named = [name for name in table.columns[2:] if re.search(rf"(?<!\w){re.escape(name.casefold())}(?!\w)", text)]
    return known_laws(table, named)


def simulated_population(request: Request, parameters: Parameters, rng: np.random.Generator) -> Simulated:
    """The `covariates` of the request are here the distributions that the animals' own are drawn from."""
    area = None
    if request.space is not None:
        data = gathered(request.surveys, request.space, linked=True)
        area = sum(
            space.area
            for space in session_spaces(request.space, data.sessions, data.data.plane or plane_of(request.space))
        )
    size = population_size(parameters, area, rng)
    given = [request.formula, *(survey.formula for survey in request.surveys.values())]
    formulas = [text for formula in given for text in formula_texts(formula)]
    laws = request.covariates
    table = draw_covariates(laws, size, rng)
    request = request._replace(covariates=named_laws(table, formulas) or None)
    spec, values = at_values(request, table, parameters, rng)
    if layered := spec.states.classes.layered:
        if uneven := [name for name in layered if _has_uneven_shares((laws or {})[name])]:
            warn(f"The density formula sets the shares of {listing(uneven)}, so those given are not used.")
        table = with_classes(table, spec.states, values, rng)
        spec, values = at_values(request, table, values, rng)
    animals = draw_animals(spec.states, values, size, rng)
    sessions = np.array(spec.states.sessions, dtype=object)[animals.session]
    return Simulated(spec, values, as_recorded(table.iloc[:size]).assign(session=sessions), animals)
