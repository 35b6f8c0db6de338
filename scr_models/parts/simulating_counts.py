"""A population whose animals are anonymous, at stated values of its parameters, and any marks that some of them get."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from scr_models.data.counts import Counts
from scr_models.data.layout import Layout
from scr_models.data.resightings import PartlyMarked
from scr_models.errors import DataError, positive, whole
from scr_models.formulas.parsing import Formulas, has_formula
from scr_models.likelihood.sampling import pick
from scr_models.limits import within_limit
from scr_models.model.simulation import NO_ANIMALS, Parameters, counts_in, population_size
from scr_models.parts.assembly import Request
from scr_models.parts.counts import Unmarked
from scr_models.parts.declaration import Spaces, require_space
from scr_models.parts.marks import NATURAL, Marks
from scr_models.parts.simulating import at_values
from scr_models.surveys.counts.checks import draw_detections
from scr_models.surveys.counts.simulate import Watched
from scr_models.surveys.counts.survey import CountSurvey
from scr_models.surveys.counts.visits import Cameras
from scr_models.surveys.traps.blurring import no_counts, share

OF_MARKS = ("lam0_marking", "p_identified", "marked_share")


class Marking(NamedTuple):
    """How animals come to have marks: at some traps, as so many of each session, or naturally."""

    marked: Marks = None
    layouts: tuple[Layout, ...] | None = None
    detector: str = "proximity"


@dataclass(frozen=True, eq=False)
class _WithLostMarks(Unmarked):
    """Detectors at which the chance that a marked animal is identified has a formula."""

    def roles(self, *, with_use: bool) -> list[str]:
        return [*super().roles(with_use=with_use), "p_identified"]


def planned_counts(
    plan: Counts,
    space: Spaces,
    parameters: Parameters,
    detection: str | None,
    formula: Formulas,
    rng: np.random.Generator,
) -> tuple[CountSurvey, dict[str, np.ndarray]]:
    """The survey at these detectors, and the checked values of its parameters."""
    kind = _WithLostMarks if has_formula(formula, "p_identified") else Unmarked
    nothing = replace(no_counts(plan.layouts, plan.plane), detector=plan.detector)
    part = kind(nothing, detection=detection, counts=counts_in(parameters))
    spec, values = at_values(Request({"": part}, require_space(space), formula), NO_ANIMALS, parameters, rng)
    return cast(CountSurvey, spec.surveys[0]), values


def watched(
    survey: CountSurvey, values: dict[str, np.ndarray], parameters: Parameters, rng: np.random.Generator
) -> Watched:
    """A new population, of the size that the parameters state."""
    classes = survey.states.classes
    size = population_size(parameters, survey.array.habitat.areas.sum(), rng)
    within_limit("animal-traps", size * len(survey.counts.matrix), "Simulate a smaller population.")
    cells = np.sort(pick(np.exp(survey.states.place_weights(values, np)), rng, size))
    offsets = rng.uniform(-0.5, 0.5, (size, 2))
    kinds = pick(classes.layer_shares(values), rng, size) if classes.traits else 0 * cells
    return Watched(survey, values, survey.visiting.placed(cells, offsets, kinds, np))


def of_sighting(parameters: Parameters, formula: Formulas) -> Parameters:
    """The parameters that the detectors' own model has."""
    modelled = ["p_identified"] * has_formula(formula, "p_identified")
    return {name: value for name, value in parameters.items() if name not in OF_MARKS or name in modelled}


def resighted(everyone: Watched, parameters: Parameters, how: Marking, rng: np.random.Generator) -> PartlyMarked:
    if (how.layouts is None) == (how.marked is None) or (how.marked is None) != ("lam0_marking" in parameters):
        raise DataError("Give either marking_traps= and the parameter lam0_marking, or else marked=.")
    if (how.marked == NATURAL) != ("marked_share" in parameters):
        raise DataError("marked='natural' and the parameter marked_share go together. Give both, or neither.")
    survey = everyone.survey
    plan = survey.counts
    numbers = np.arange(len(everyone.session))
    marking = None
    within_limit("animal-traps", len(numbers) * plan.matrix.size, "Simulate a smaller population.")
    if how.layouts:
        rate = {"lam0_marking": positive("lam0_marking", parameters["lam0_marking"])}
        hazard = survey.visiting.hazard(everyone.values | rate, everyone.animals, np, Cameras.of(how.layouts))
        histories = draw_detections(how.detector, hazard, rng)
        marking = everyone.captures(histories, numbers, how.layouts, how.detector, plan.plane)
        has_mark = histories.any(axis=(1, 2))
    elif how.marked == NATURAL:
        has_mark = rng.random(len(numbers)) < share(parameters, "marked_share", 0)
    else:
        ranks = pd.Series(rng.random(len(numbers))).groupby(everyone.session).rank().to_numpy()
        has_mark = ranks <= whole("marked", how.marked)

    identified = share(parameters, "p_identified", 1) * np.ones(1)
    identified = survey.p_identified(everyone.values, np) if "p_identified" in survey.predictors else identified
    hazard = survey.visiting.hazard(everyone.values, everyone.animals, np)[has_mark]
    seen = everyone.detections("count", identified * hazard, rng)
    sightings = everyone.captures(seen, numbers[has_mark], plan.layouts, "count", plan.plane)
    counts = everyone.counts(1.0 * ~has_mark, plan.detector, rng)
    if "p_identified" in parameters:
        lost = everyone.detections("count", (1 - identified) * hazard.sum(axis=0), rng)
        sightings = replace(sightings, unidentified=replace(plan, matrix=lost, detector="count"))
    return PartlyMarked(sightings, counts, marking)
