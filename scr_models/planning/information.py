"""The expected Fisher information of a design.

It is the curvature of the survey's own log-likelihood, at the truth, in a simulated survey of very many animals; scaled
back to the true number. Where information is not in proportion to the animals, it is the mean over several surveys.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing, silenced, warn
from scr_models.limits import LIMITS
from scr_models.model.facts import n_confounded
from scr_models.model.specification import Specification
from scr_models.planning.design import Proposal
from scr_models.planning.expected import detected_share, exact_recaptures, tallied
from scr_models.planning.truth import Truth, total_of, trend_quantity, unfixed
from scr_models.samplers.peaks import Density, gradients_at, near_peak
from scr_models.sampling.coordinates import Coordinates, log_likelihood, pools_in

TRIAL_SIZES = (500, 5_000, 50_000)  # of the populations that show how many animals the large survey needs
FEWEST_IN_A_TRIAL = 25
# The large survey aims at so many recaptures, with animals in this range. Each of those is a kind where it is measured.
RECAPTURES, FEWEST, MOST, MOST_IF_MEASURED = 2500, 600, 3000, 400
MOST_SURVEYS = 12
STEP, NUDGE = 0.01, 1e-4  # in telling changes: for the curvature, and for the delta method
CHANGE = "(log of the last session over the first)"


class Trial(NamedTuple):
    """A small simulated survey, whose model gives the truth its meaning."""

    specification: Specification  # with the truth as its start
    truth: Truth  # with its random effects drawn
    size: float  # of the population that the large survey needs
    animals: float  # that the large survey then has


def trial_of(design: Proposal, truth: Truth, rng: np.random.Generator) -> Trial:
    for size in TRIAL_SIZES:
        data = design.simulate(truth.parameters, size, rng)
        tally = tallied(data, rng)
        if tally["animals"] >= FEWEST_IN_A_TRIAL:
            break
    else:
        raise DataError(
            f"This design detects only {tally['animals']} of {size:,} animals. Check that the detectors lie in the "
            "state-space, and the units of their coordinates and of sigma."
        )
    with silenced():
        spec = unfixed(design.model(data, truth.parameters), design.options.get("covariates"))
    traits = [trait for part in spec.parts for trait in part.states.classes.traits]
    if unused := [name for name in design.options.get("covariates", {}) if name not in [one.name for one in traits]]:
        warn(f"No formula names the covariate {listing(unused)}, so it is not used.")
    effects = {one.name: rng.standard_normal(one.shape) for one in spec.parameters if one.standardised}
    effects = {name: truth.parameters.get(name, value) for name, value in effects.items()}
    animals = np.clip(RECAPTURES * tally["animals"] / max(tally["recaptures"], 1), FEWEST, MOST)
    animals = MOST_IF_MEASURED if any(trait.distribution != "categorical" for trait in traits) else animals
    needed = min(size * animals / tally["animals"], LIMITS["animals"] / 4)
    truth = truth._replace(parameters={**truth.parameters, **effects})
    return Trial(replace(spec, start=spec.start | effects), truth, needed, animals)


class Outlook(NamedTuple):
    """What a design would give of each quantity, at one truth."""

    estimate: pd.Series
    se: pd.Series
    is_signed: pd.Series  # whether it may be 0, so that its CV means little
    counts: pd.Series


def _sized(coordinates: Coordinates, x: np.ndarray, total: float) -> np.ndarray:
    (spec,) = coordinates.specs
    x = x.copy()
    if spec.population.extent.bounded:
        x[coordinates.spans[spec.size.name]] += np.log(total / spec.total(coordinates.values(x)[0]))
    return x


def _at_estimates(density: Density, x: np.ndarray, places: np.ndarray) -> np.ndarray:
    """With some of the coordinates at the peak of the simulated survey."""
    x = x.copy()

    def of_those(own: np.ndarray) -> tuple[float, np.ndarray]:
        x[places] = own
        value, gradient = density(x)
        return value, gradient[places]

    x[places] = near_peak(of_those, x[places]) if len(places) else []
    return x


class _Simulated(NamedTuple):
    coordinates: Coordinates
    truth: np.ndarray  # with the size of this simulated population
    x: np.ndarray  # where the curvature is taken
    density: Density  # scaled to the true population
    copies: float  # the true populations that it stands for
    tally: Counter[str]


def _simulated(design: Proposal, truth: Truth, total: float, size: float, rng: np.random.Generator) -> _Simulated:
    data = design.simulate(truth.parameters, size, rng)
    spec = unfixed(design.model(data, truth.parameters), design.options.get("covariates"))
    coordinates = Coordinates([spec])
    stated = {*truth.parameters, spec.size.name, *(one.parameter("share") for one in spec.states.classes.traits)}
    # No truth states such parameters as a measurement's mean, so they are estimated.
    unstated = [one.name for one in coordinates.free if one.name not in stated and not one.from_elsewhere]
    if design.scales and design.releases is None and len(spec.linked) == len(spec.surveys) == 1 and not unstated:
        # The population that would give just so many animals on average, which takes their number's noise away.
        n, share = detected_share(spec, coordinates.values(_sized(coordinates, coordinates.start, size))[0])
        size = n / share
    density = log_likelihood(coordinates, size / total)
    x = _at_estimates(density, _sized(coordinates, coordinates.start, size), coordinates.places_of(unstated))
    # Only at the peak is the likelihood exactly flat along confounded parameters.
    peak = near_peak(density, x) if n_confounded(spec) else x
    return _Simulated(coordinates, x, peak, density, size / total, tallied(data, rng))


def _surveys(design: Proposal, trial: Trial, total: float, rng: np.random.Generator) -> Iterator[_Simulated]:
    if design.scales:
        yield _simulated(design, trial.truth, total, trial.size, rng)
        return
    animals = 0
    for _ in range(MOST_SURVEYS):
        with suppress(DataError):  # a survey may happen to detect nothing
            yield (survey := _simulated(design, trial.truth, total, total, rng))
            animals += survey.tally["animals"]
        if animals >= trial.animals and trial.specification.linked:
            return
    if not animals:
        raise DataError("This design detects too few animals for any estimate. Add detectors or occasions.")


def _curvature(survey: _Simulated, first: _Simulated) -> np.ndarray:
    """Along the coordinates of the first survey, in their units."""
    ours = first.coordinates
    steps = STEP * np.diag(ours.units)
    if survey is not first:
        places = [survey.coordinates.place(ours.natural(first.x + step, np)) for step in (0 * first.x, *steps)]
        steps = np.array(places[1:]) - places[0]
    behind, ahead = np.split(gradients_at(survey.density, survey.x + np.concatenate([-steps, steps]), None), 2)
    curvature = (behind - ahead) @ steps.T / (2 * STEP**2)
    for parameter in ours.free:
        if parameter.from_elsewhere:  # more animals add nothing to what is known of it
            place = ours.spans[parameter.name].start
            curvature[place, place] += (1 - 1 / survey.copies) * (ours.units[place] / parameter.spread) ** 2
    return (curvature + curvature.T) / 2


def _root(information: np.ndarray, n_flat: int) -> np.ndarray:
    """That of the covariance. Along the directions that the design cannot tell, it is all but infinite."""
    scales = 1 / np.sqrt(np.maximum(np.diag(information), 1e-12))
    strengths, directions = np.linalg.eigh(information * np.outer(scales, scales))
    strengths[:n_flat] = 0
    return scales[:, None] * directions / np.sqrt(np.where(strengths > 1e-9, strengths, 1e-30))


def _errors_of_sds(coordinates: Coordinates, root: np.ndarray) -> dict[str, float]:
    """That of the log of each sd of effects, from how much of each effect's variance the data would remove."""
    errors = {}
    (spec,) = coordinates.specs
    for pool in pools_in(spec):
        sd = next(one for one in spec.parameters if one.name == pool.sd)
        for number, name in enumerate(sd.entries):
            own = root[coordinates.places_of([pool.z])[pool.block_of_column == number]]
            errors[name] = 1 / np.sqrt(2 * np.sum((np.eye(len(own)) - own @ own.T) ** 2))
    return errors


def _rows(coordinates: Coordinates, x: np.ndarray) -> pd.Series:
    (spec,) = coordinates.specs
    hidden = tuple(name for pool in pools_in(spec) for name in (f"{pool.stem}_effect[", pool.rho) if name)
    rows = {name: float(one.value) for name, one in coordinates.rows(x).items() if not name.startswith(hidden)}
    if len(sessions := spec.states.sessions) > 1 and spec.population.extent.bounded:
        first, last = (rows[f"{trend_quantity(spec)}[{session}]"] for session in (sessions[0], sessions[-1]))
        rows[CHANGE] = np.log(last / first)
    return pd.Series(rows)


def _counts(surveys: list[_Simulated], total: float) -> pd.Series:
    first = surveys[0]
    (spec,) = first.coordinates.specs
    tally = pd.DataFrame([one.tally for one in surveys]).sum() / sum(one.copies for one in surveys)
    (values,) = first.coordinates.values(first.truth)
    exact = exact_recaptures(spec, values)
    if exact:
        exact["animals"] = detected_share(spec, values)[1]
    for name, share in exact.items():
        tally[name] = total * share
    return tally if spec.states.habitat else tally.drop("moves", errors="ignore")


def outlook_of(design: Proposal, trial: Trial, rng: np.random.Generator) -> Outlook:
    spec = trial.specification
    total = total_of(trial.truth, spec) if design.releases is None else float(design.releases.sum())
    with silenced():
        surveys = list(_surveys(design, trial, total, rng))
    first = surveys[0]
    coordinates = first.coordinates
    (spec,) = coordinates.specs
    information = np.mean([_curvature(survey, first) for survey in surveys], axis=0)
    # Given the effects, their sds have no information of their own.
    held = coordinates.places_of(name for pool in pools_in(spec) for name in (pool.sd, pool.rho or ""))
    free = np.setdiff1d(np.arange(len(first.x)), held)
    root = np.zeros((len(first.x), len(free)))
    root[free] = coordinates.units[free, None] * _root(information[np.ix_(free, free)], n_confounded(spec))

    x = _sized(coordinates, first.x, total)
    here = _rows(coordinates, x)
    links = {name: one.link for name, one in coordinates.rows(x).items()}
    is_signed = pd.Series({name: links.get(name, "identity") == "identity" for name in here.index})
    lengths = NUDGE / np.abs(root / coordinates.units[:, None]).max(axis=0)
    changes = np.array([_rows(coordinates, x + step) - here for step in (root * lengths).T])
    is_flat = lengths < 1e-8 * NUDGE
    se = pd.Series(np.linalg.norm(changes[~is_flat] / lengths[~is_flat, None], axis=0), here.index)
    se[(np.abs(changes[is_flat]) > NUDGE / 100 * here.where(~is_signed, 1).to_numpy()).any(axis=0)] = np.inf
    for name, error in _errors_of_sds(coordinates, root).items():
        se[name] = error * here[name]
    return Outlook(_rows(coordinates, _sized(coordinates, first.truth, total)), se, is_signed, _counts(surveys, total))
