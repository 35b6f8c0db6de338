"""A pilot survey's fit as the truth of a plan."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from scr_models.errors import DataError
from scr_models.model.defaults import trait_parameters
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import from_link, to_link
from scr_models.parameters.covariates import HIDDEN_CLASSES
from scr_models.planning.design import UNCERTAIN
from scr_models.planning.truth import SIZE_NAMES
from scr_models.results.fitted import Fitted, single_result
from scr_models.results.populations import Result
from scr_models.space.statespace import StateSpace, plane_of
from scr_models.surveys.transects.sightings import OnTransects
from scr_models.surveys.traps.array import OnArray

FITTED_TO_THE_DATA = re.compile(r"\b(scale|center|standardize|poly|bs|cr|cc|s)\(")
OF_IDENTITY = ("p_identified", "marked_share", "both_share", "lam0_marking")


class Pilot(NamedTuple):
    centre: dict[str, Any]  # the medians, by the names that a simulator takes
    around: list[dict[str, Any]]  # one standard deviation away, along each axis of their covariance
    options: dict[str, Any]  # of its model, which the plan keeps unless it states others


def _size(spec: Specification) -> dict[str, str]:
    """Density carries over to another area, and that at covariates of 0 to another habitat."""
    if not spec.population.extent.bounded:
        return {}
    if spec.population.extent.areas is None:
        return {"E_N": "log"}
    has_slopes = "D" in spec.predictors and spec.predictors["D"].width and not spec.population.timeline
    return {"D0" if has_slopes else "E_D": "log"}


def _links(spec: Specification) -> dict[str, str]:
    """Of the parameters that a simulator takes."""
    of_classes = {one.name for one in trait_parameters(spec.states.classes)} - {f"{HIDDEN_CLASSES}_share"}
    parameters = [one for one in spec.parameters if not (one.name in of_classes or one.from_elsewhere)]
    if any(one.name.startswith(OF_IDENTITY) for one in parameters):
        raise DataError(UNCERTAIN)
    return _size(spec) | {one.name.removesuffix("_centred"): one.link for one in parameters if not one.standardised}


def _linked_draws(fitted: Fitted, name: str, link: str) -> np.ndarray:
    draws = fitted.draws(name)
    if name in ("E_N", "E_D") and draws.ndim > 1:
        draws = draws[:, 0] if fitted.specification.population.timeline else draws.mean(axis=1)
    link = link.replace("simplex", "log")
    spread = fitted.uncertain(draws.reshape(len(draws), -1), link, "entry").to_numpy()
    return to_link(link, spread).reshape(-1, *draws.shape[1:])


def _natural(link: str, value: np.ndarray) -> np.ndarray:
    if link == "simplex":
        return np.exp(value) / np.exp(value).sum(axis=-1, keepdims=True)
    return from_link(link, value)


def _laws(fitted: Fitted) -> dict[str, Any]:
    """Each covariate's distribution, as estimated."""
    laws: dict[str, Any] = {}
    classes = fitted.states.classes
    shares = fitted.states.kind_shares(fitted.typical())
    for trait, codes in zip(classes.traits, classes.kinds.table.T, strict=True):
        own = np.bincount(codes, shares, trait.n_nodes) / shares.sum()
        if trait.distribution != "categorical":
            mean = own @ trait.values
            laws[trait.name] = pm.Normal.dist(mean, np.sqrt(own @ (trait.values - mean) ** 2))
        elif trait.name != HIDDEN_CLASSES:
            laws[trait.name] = (
                list(trait.levels) if trait in classes.layered_traits else dict(zip(trait.levels, own, strict=True))
            )
    return laws


def _options(fitted: Fitted, space: object) -> dict[str, Any]:
    spec = fitted.specification
    formulas = {name: one.formula for name, one in spec.predictors.items() if one.formula and one.width}
    own = spec.states.spaces[0] if spec.states.spaces else None
    if own and space is not None and (unit := plane_of(space).unit) != own.plane.unit:
        raise DataError(f"The pilot's lengths are in {own.plane.unit}, and the state-space's in {unit}. Use one unit.")
    is_same = own and isinstance(space, StateSpace) and own.covariates.equals(space.covariates)
    for name, formula in formulas.items():
        if FITTED_TO_THE_DATA.search(formula) and not (name == "D" and is_same):
            raise DataError(
                f"The pilot's {formula!r} is scaled to its own data, so its slopes do not carry over. Fit the pilot "
                "with plain terms, or give the truth as a dict."
            )
    options: dict[str, Any] = {"formula": list(formulas.values()) or None, "covariates": _laws(fitted) or None}
    first, *others = spec.surveys
    if isinstance(first, OnArray) and not others:
        options |= {"detection": first.array.detection, "detector": first.data.detector}
    elif isinstance(first, OnTransects) and not others:
        options["detection"] = first.strip.detection
    return options | {"movement": getattr(spec.population, "movement", None)}


def pilot_of(fit: Result, space: object, assumed: Mapping[str, Any]) -> Pilot:
    """The `assumed` values take the place of its own, and are certain."""
    fitted = single_result(fit)
    spec = fitted.specification
    replaced = {*assumed, *(SIZE_NAMES if set(SIZE_NAMES) & set(assumed) else ())}
    links = {name: link for name, link in _links(spec).items() if name not in replaced}
    draws = {name: _linked_draws(fitted, name, link) for name, link in links.items()}
    flat = np.hstack([np.zeros((1, 0))] * (not draws) + [one.reshape(len(one), -1) for one in draws.values()])
    edges = np.cumsum([one[0].size for one in draws.values()])
    smooth = spec.predictors["D"].smooths if "D" in spec.predictors else None
    certain = {smooth.z: fitted.typical()[smooth.z]} if smooth and smooth.blocks else {}

    def point(x: np.ndarray) -> dict[str, Any]:
        parts = zip(draws.items(), np.split(x, edges), strict=False)
        own = {name: _natural(links[name], part.reshape(one.shape[1:])) for (name, one), part in parts}
        return own | certain | dict(assumed)

    middle = np.median(flat, axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(flat.T))) if draws else (np.zeros(0), np.zeros((0, 0)))
    steps = (axes * np.sqrt(np.maximum(variances, 0))).T[variances > 1e-12]
    return Pilot(point(middle), [point(middle + step) for step in steps], _options(fitted, space))
