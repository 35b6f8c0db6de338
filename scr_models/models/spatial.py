"""Spatial capture-recapture on a state-space of cells."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from scr_models.data.captures import Captures
from scr_models.errors import DataError, choose, expect
from scr_models.likelihood.detection import DETECTIONS, HAZARD_RATE
from scr_models.models.build import build
from scr_models.models.closed import Covariates
from scr_models.models.description import Description
from scr_models.models.design import BY_OCCASION, Vocabulary, cell_predictor, detection_design
from scr_models.models.formulas import Formulas, parse_formulas
from scr_models.models.movement import check_habitat, given_distances, guess_sigma
from scr_models.models.priors import Priors
from scr_models.models.traits import HIDDEN_CLASSES
from scr_models.space.statespace import StateSpace, session_spaces

type Spaces = StateSpace | Mapping[Any, StateSpace]

WORDS = Vocabulary((*BY_OCCASION, "session", HIDDEN_CLASSES), trap_columns=True, n_nodes=33)


def detection_parameters(data: Captures, detection: str | None) -> tuple[str, list[str]]:
    """The detection function's name, which by default suits the detector, and its parameters."""
    default = "halfnormal" if data.detector == "proximity" else "halfnormal_hazard"
    detection = choose("detection function", detection or default, DETECTIONS)
    rule = DETECTIONS[detection]
    return detection, [rule.baseline, "sigma", *["shape"] * (rule.falloff == HAZARD_RATE)]


def describe_spatial(
    model: str,
    data: Captures,
    space: Spaces,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    cost: Any = None,
    distances: Any = None,
) -> Description:
    expect("The data", data, Captures, "read_captures or another reader of captures")
    spaces = session_spaces(space, data.sessions, data.plane)
    detection, names = detection_parameters(data, detection)
    formulas = parse_formulas(formula, [*names, "D", "cost"])
    design = detection_design(data, data.layouts, formulas, names, covariates, WORDS)
    design["predictors"]["D"] = cell_predictor("D", formulas.get("D"), data, spaces)
    sigma = guess_sigma(data, 3 * spaces[0].spacing)
    if sum(choice is not None for choice in (formulas.get("cost"), cost, distances)) > 1:
        raise DataError("Give only one of a cost formula, cost= and distances=.")
    if distances is None:
        sessions = data.animal_sessions[data.detections["animal"]]
        check_habitat(
            data, spaces, [data.detections["trap"][sessions == s].unique() for s in range(len(spaces))], sigma
        )
    if "cost" in formulas:
        cost = lambda x, y: np.ones(len(x))  # noqa: E731
    matrix = None if cost is None and distances is None else given_distances(data, spaces, distances, cost)
    if "cost" in formulas and formulas["cost"].variables:
        # A cost has no intercept to take up a shift, so its covariates stay as they are.
        predictor = cell_predictor("cost", formulas["cost"], data, spaces)
        design["predictors"]["cost"], matrix = replace(predictor, centre=0 * predictor.centre), None
    elif matrix is not None:
        sigma = _sigma_along(data, spaces, matrix) or sigma
    return Description(model, data, detection, typical_sigma=sigma, spaces=spaces, distances=matrix, **design)


def _sigma_along(data: Captures, spaces: tuple[StateSpace, ...], matrix: np.ndarray) -> float:
    """The pooled spread of captures about each animal's best cell, in the units of the given distances."""
    starts, squares = np.cumsum([0, *map(len, spaces)]), 0.0
    for animal, rows in data.detections.groupby("animal"):
        session = data.animal_sessions[animal]
        squares += (rows["count"].to_numpy() @ matrix[rows["trap"], starts[session] : starts[session + 1]] ** 2).min()
    return float(np.sqrt(squares / max(2 * (data.detections["count"].sum() - data.n), 1)))


def scr_discrete(
    data: Captures,
    space: Spaces,
    *,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    cost: Any = None,
    distances: Any = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Activity centres lie at the cells of a state-space. `D` is per km², and sigma in the data's units.

    Args:
        data: The survey.
        space: The habitat, or a dict with one for each session.
        detection: `"halfnormal"`, `"exponential"`, `"hazard_rate"` or `"logistic"`, with the baseline `p0`;
            `"halfnormal_hazard"` or `"exponential_hazard"`, with `lam0`. By default half-normal: in
            probability at proximity detectors, and in hazard at the others.
        formula: One or a list, such as `["p0 ~ bk + sex", "sigma ~ sex", "cost ~ elevation"]`.
        covariates: For animals' covariates, their distribution over all animals: `"categorical"`, `"normal"`,
            `"lognormal"` or a `pm.X.dist(...)`. Naming one that no formula uses gives density by class.
        cost: Fixed costs of movement: a covariate's name, or anything that `with_covariates` takes.
        distances: Your own distances, as (cell, trap); `inf` where there is no path.
        M: The upper bound on N; by default about 100 times the plausible N. `math.inf` is the Poisson limit.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> [variable.name for variable in scr.scr_discrete(data, space, formula="sigma ~ sex").free_RVs]
        ['p0', 'sigma', 'sigma_coef', 'sex_share', 'psi']
    """
    return build(
        describe_spatial("scr_discrete", data, space, detection, formula, covariates, cost, distances), M, priors
    )


def scr_inhomogeneous(
    data: Captures,
    space: Spaces,
    formula: Formulas,
    *,
    detection: str | None = None,
    covariates: Covariates = None,
    cost: Any = None,
    distances: Any = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """As `scr_discrete`, with log density linear in the cells' covariates: `formula="D ~ forest"`.

    `D_coef` is per unit of each covariate, and `D0` is the expected density per km² where all are 0.

    Examples:
        >>> scr.scr_inhomogeneous(data, space, "D ~ forest").coords["D_term"]
        ('forest',)
    """
    description = describe_spatial("scr_inhomogeneous", data, space, detection, formula, covariates, cost, distances)
    return build(description, M, priors)
