"""The population that a plan assumes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from scr_models.errors import DataError, a_kind, listing, positive
from scr_models.model.simulation import SIZES, Parameters
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import from_link, to_link
from scr_models.parameters.covariates import Covariates
from scr_models.tables.labels import as_label

SIZE_NAMES = (*SIZES, "D0", "N_super", "E_N_super")


class Truth(NamedTuple):
    parameters: Parameters  # all but the size
    size: str  # how that is stated, such as "D"; "" where only released animals are followed
    amount: float


def truth_of(given: object, *, has_size: bool = True) -> Truth:
    if not isinstance(given, Mapping):
        raise DataError(f"The truth must be a dict of parameters or a pilot's fit, but it is {a_kind(given)}")
    named = [name for name in SIZE_NAMES if name in given]
    if len(named) != has_size:
        raise DataError(
            f"The truth needs exactly one of {listing(SIZE_NAMES)}."
            if has_size
            else f"With releases=, only the marked animals are followed. Leave {listing(named)} out of the truth."
        )
    parameters = {name: value for name, value in given.items() if name not in named}
    return Truth(parameters, named[0], positive(named[0], given[named[0]])) if named else Truth(parameters, "", 0.0)


def unfixed(spec: Specification, covariates: Covariates) -> Specification:
    """The model with its fixed values as its start, and with the stated shares of its classes."""
    start = spec.start | spec.fixed
    for trait in spec.states.classes.free_traits:
        law = (covariates or {}).get(trait.name)
        if isinstance(law, Mapping | list | tuple) and not trait.is_summarised:
            shares = {as_label(level): law[level] if isinstance(law, Mapping) else 1 for level in law}
            own = np.array([shares[level] for level in trait.levels], dtype=float)
            start[trait.parameter("share")] = own / own.sum()
    return replace(spec, start=start, fixed={})


def _for_each_animal(spec: Specification, values: Parameters, name: str) -> np.ndarray:
    """A derived number or density in each session, over the expected total."""
    values = spec.guess() | dict(values)
    derived = spec.derived(values, np)
    if name not in derived:
        raise DataError(f"This model has no {name}. State the population's size as N{' or D' * ('E_D' in derived)}.")
    return np.atleast_1d(derived[name].value) / spec.total(values)


def total_of(truth: Truth, spec: Specification) -> float:
    """The expected animals over all sessions. In an open population, N and D are those of the first session."""
    is_open = spec.population.timeline is not None
    areas = spec.population.extent.areas
    if truth.size.endswith("super") and not is_open:
        raise DataError(f"{truth.size} is of an open population, whose truth needs phi. Give that, or N.")
    if truth.size.endswith("super") or (truth.size.endswith("N") and not is_open):
        return truth.amount
    has_slopes = "D" in spec.predictors and spec.predictors["D"].width
    if truth.size == "D0" and has_slopes:
        at_zero = spec.population.log_density(1.0, spec.guess(), spec.predictors["D"].zero_row)[0]
        present = _for_each_animal(spec, {}, "E_N")[0] * len(spec.states.sessions) if is_open else 1
        return float(truth.amount / np.exp(at_zero) / present)
    if not is_open and areas is not None:
        return float(truth.amount * np.sum(areas))
    return float(truth.amount / _for_each_animal(spec, {}, "E_N" if truth.size.endswith("N") else "E_D")[0])


def trend_quantity(spec: Specification) -> str:
    """The quantity whose ratio `trend` gives."""
    if not spec.population.extent.bounded:
        raise DataError("With releases= there is no abundance to decline. Leave out one of releases= and decline=.")
    return "E_N" if spec.population.extent.areas is None else "E_D"


def declining(truth: Truth, spec: Specification, decline: float) -> Truth:
    """With the first session as it is, and the last so much lower. Survival and recruitment share the change."""
    name = trend_quantity(spec)
    levers = ("phi", "f", "entry") if spec.population.timeline else ("D_coef",)
    links = {one.name: one.link for one in spec.parameters if one.name in levers}
    values = spec.guess()
    start = {lever: to_link(link, values[lever]) for lever, link in links.items()}

    def moved(steps: Parameters, length: float) -> dict[str, np.ndarray]:
        return {lever: from_link(links[lever], start[lever] + length * step) for lever, step in steps.items()}

    def log_ratio(changed: Parameters) -> float:
        by_session = _for_each_animal(spec, changed, name)
        return float(np.log(by_session[-1] / by_session[0]))

    def slopes(lever: str) -> np.ndarray:
        steps = np.eye(start[lever].size).reshape(-1, *start[lever].shape)
        gains = [log_ratio(moved({lever: step}, 1e-4)) - log_ratio({}) for step in steps]
        return np.reshape(gains, start[lever].shape) / 1e-4

    direction = {lever: slopes(lever) for lever in links}
    steepness = sum(np.sum(one**2) for one in direction.values())
    if steepness < 1e-10:
        raise DataError(
            "This model holds density the same in every session, so it cannot show a decline. Add 'D ~ session' or "
            "'D ~ T' to the formula, with D_coef in the truth."
        )
    reach = 12 / np.sqrt(steepness)
    try:
        length = brentq(lambda length: log_ratio(moved(direction, length)) - np.log1p(-decline), -reach, reach)
    except ValueError:
        raise DataError(f"No {listing(links)} gives a decline of {decline:.0%} in this model. State another.") from None
    changed = moved(direction, length)
    first = total_of(truth, spec) * _for_each_animal(spec, {}, name)[0]
    size = "E_N_super" if spec.population.timeline else "E_N"
    return Truth({**truth.parameters, **changed}, size, float(first / _for_each_animal(spec, changed, name)[0]))
