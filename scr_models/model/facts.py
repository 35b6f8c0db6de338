"""What follows from a specification's parts and notes together."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.seasons import Seasons
from scr_models.data.surveys import Surveys
from scr_models.errors import DataError, figure
from scr_models.model.habitat import Habitat
from scr_models.model.life_records import life_margins, life_observations
from scr_models.model.notes import (
    Check,
    Confounded,
    Evidence,
    Finding,
    Landmarks,
    Margin,
    Peaks,
    Surveyed,
    Used,
    Wording,
    notes_of,
)
from scr_models.model.observations import Observations, of_several
from scr_models.model.protocols import SurveyModel
from scr_models.model.specification import Specification
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Trait
from scr_models.space.statespace import StateSpace

NO_ABUNDANCE = "This fit is given each animal's first capture, so it has no density. Leave given= out to estimate that."


def habitat_of(spec: Specification) -> Habitat:
    if spec.states.habitat is None and spec.population.extent.areas is None:
        raise DataError(
            f"{spec.name} has no state-space, so it has no map: it ignores where animals were caught. Its estimates "
            "are in scr.summary. For a map, fit a spatial model such as scr0."
        )
    if spec.states.habitat is None:
        raise DataError(
            f"{spec.name} has no state-space, so it has no map. Its N is in scr.summary; to map a density "
            "over a habitat, pass space=."
        )
    return spec.states.habitat


def wording(spec: Specification) -> Wording:
    return spec.notes(Wording)[-1]


def inputs_of(spec: Specification) -> list[Any]:
    """The surveys and the state-spaces, as a report prints them."""
    containers = (
        [spec.data] if spec.together in (None, spec.data) or spec.population.timeline else [spec.together, spec.data]
    )
    landscape = spec.population.extent.landscape
    return [*containers, *spec.states.spaces, *([landscape] if landscape else [])]


def all_warnings(spec: Specification) -> list[str]:
    """The warnings from reading the surveys and their habitat, and from building the model."""
    of_reading = [text for part in inputs_of(spec) for text in part.reading.warnings]
    return list(dict.fromkeys([*of_reading, *spec.warnings]))


def unused_covariates(spec: Specification) -> list[str]:
    """The covariates of the surveys and of their habitat that change nothing."""
    offered = set[str]()
    for part in inputs_of(spec):
        offered.update(part.covariates if isinstance(part, StateSpace) else part.covariate_names)
    used = [predictor.formula for predictor in spec.predictors.values()]
    used += [trait.name for part in spec.parts for trait in part.states.classes.traits]
    used += [name for note in spec.notes(Used) for name in note.names]
    return sorted(name for name in offered if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", " ".join(used)))


def recorded_traits(spec: Specification) -> list[Trait]:
    """The covariates whose values are part of the likelihood, each with the codes of all the animals that have it."""
    linked = {name for same in spec.linked for name in same.surveys}
    sets = [same.states for same in spec.linked] + [one.states for one in spec.surveys if one.name not in linked]
    traits: dict[str, Trait] = {}
    for states in sets:
        for trait in states.classes.traits:
            earlier = traits[trait.name].code if trait.name in traits else np.zeros(0, dtype=int)
            traits[trait.name] = replace(trait, code=np.append(earlier, trait.code))
    return [trait for trait in traits.values() if (trait.code >= 0).any()]


def ways_to_peak(spec: Specification) -> float:
    """In how many ways the likelihood may have further peaks. Classes that are mostly unseen give any number."""
    for trait in spec.states.classes.traits:
        if trait.distribution == "categorical" and len(trait.code) and np.mean(trait.code < 0) > 0.5:
            return math.inf
    return max((note.ways for note in spec.notes(Peaks)), default=0)


def n_confounded(spec: Specification) -> int:
    return sum(note.number(spec) for note in spec.notes(Confounded))


def findings_at(spec: Specification, values: Values) -> list[Finding]:
    """The findings that need no draws."""
    return list(dict.fromkeys(finding for check in spec.notes(Check) for finding in check.findings(spec, values)))


def covariate_tails(states: States, estimates: Sequence[Values]) -> Iterator[Finding]:
    classes = states.classes
    for trait, codes in zip(classes.traits, classes.kinds.table.T, strict=True):
        if not trait.is_normal:
            continue
        ends = [states.kind_shares(values) @ np.isin(codes, [0, trait.n_nodes - 1]) for values in estimates]
        if np.mean(ends) > 0.01:
            problem = (
                f"The estimated distribution of {trait.name} reaches 10 standard deviations past the animals "
                "seen, so N is an extrapolation."
            )
            remedy = "Give the distribution from other knowledge, or group the covariate into classes."
            yield Finding("covariate", problem, remedy)


def _evidence(survey: SurveyModel) -> Evidence:
    return next(notes_of(survey, Evidence))


def landmarks(spec: Specification, session: int) -> Landmarks:
    if not isinstance(spec.data.captures if isinstance(spec.data, Seasons) else spec.data, Surveys):
        return _evidence(spec.surveys[0]).landmarks(session)
    return Landmarks("detector", spec.data.layouts[session].xy)


def detected_in(spec: Specification, session: int) -> np.ndarray:
    """The numbers of the animals that were detected in a session."""
    if spec.population.timeline:
        return np.flatnonzero(spec.data.caught[:, session])
    return np.flatnonzero(spec.states.sessions_of(spec.data.animals) == session)


def times_of(spec: Specification) -> np.ndarray:
    timeline = spec.population.timeline
    return timeline.times if timeline else np.arange(len(spec.states.sessions))


def presence(spec: Specification, values: Values) -> np.ndarray:
    """What multiplies the expected density in each session, for each kind."""
    timeline = spec.population.timeline
    return timeline.presence(spec.total(values), values) if timeline else np.ones((len(spec.states.sessions), 1))


def vital_rates(spec: Specification) -> tuple[str, ...]:
    return spec.population.timeline.vital_rates if spec.population.timeline else ()


def margins(spec: Specification, y: np.ndarray) -> dict[str, Margin]:
    """A `y` in the one-dimensional forms that plots take. Linked surveys have their detectors side by side."""
    if isinstance(spec.data, Seasons):
        return life_margins(spec.data, y)
    followed = spec.linked[0].surveys[0] if spec.linked else spec.surveys[0].name
    return _evidence(next(survey for survey in spec.surveys if survey.name == followed)).margins(y)


def observations(spec: Specification) -> Observations:
    """What the model is the probability of."""
    each = {survey.name: _evidence(survey).observations() for survey in spec.surveys}
    whole = of_several(each) if len(each) > 1 else next(iter(each.values()))
    if cohorts := spec.states.cohorts:
        links = tuple(same.surveys for same in spec.linked) if len(each) > 1 else ()
        return life_observations(cohorts, whole, links)
    for same in spec.linked:
        if len(same.surveys) > 1:
            twice = sum(each[name].n for name in same.surveys) - len(same.animals)
            whole = whole._replace(
                kind=f"{whole.kind}; with the IDs of {' and '.join(same.surveys)} linked", n=whole.n - twice
            )
    return whole


def surveyed_habitat(spec: Specification, values: Values) -> pd.DataFrame:
    """The covariates of the habitat whose animals could be detected. It is empty where that is all of it."""
    tables = [note.covariates(values) for note in spec.notes(Surveyed)]
    return pd.concat(tables).rename(columns=str).infer_objects() if tables else pd.DataFrame()


def bounds_in_words(spec: Specification) -> list[str]:
    """The M and the buffer that N is of."""
    size = spec.size
    spaces = spec.states.spaces
    sentences = []
    if math.isfinite(size.M):
        chosen = "was chosen to be far above any likely N, so psi is small" if size.automatic else "bounds N"
        sentences.append(f"M = {size.M:,.0f} {chosen}.")
    if spaces and spec.population.extent.bounded:
        space = spaces[0]
        buffer = f", with a buffer of {figure(space.buffer, 3)} {space.plane.unit}" if space.buffer else ""
        whose = "first session's " * any(one.area != space.area for one in spaces)
        sentences.append(f"The {whose}state-space covers {figure(space.area)} km²{buffer}.")
    return sentences
