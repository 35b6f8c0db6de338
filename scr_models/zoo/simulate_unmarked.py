"""The simulators of unmarked and partly marked populations."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import Layout, stacked
from scr_models.data.plane import Plane
from scr_models.data.resightings import PartlyMarked
from scr_models.errors import DataError, positive, whole
from scr_models.formulas.parsing import Formulas
from scr_models.likelihood.sampling import pick
from scr_models.limits import within_limit
from scr_models.model.facts import habitat_of
from scr_models.model.simulation import NO_ANIMALS, Parameters, counts_in, population_size
from scr_models.parts.assembly import Request
from scr_models.parts.counts import Unmarked
from scr_models.parts.declaration import Spaces, require_space
from scr_models.parts.marks import NATURAL
from scr_models.parts.simulating import at_values
from scr_models.progress import shows_progress
from scr_models.readers.sessions import Occasions
from scr_models.seeds import Seed, as_generator
from scr_models.surveys.count_checks import draw_detections
from scr_models.surveys.counts import Cameras, CountSurvey, Placed
from scr_models.surveys.traps.blurring import share
from scr_models.surveys.traps.simulate import planned_layouts


class _Population(NamedTuple):
    survey: CountSurvey
    values: dict[str, np.ndarray]
    animals: Placed

    @property
    def session(self) -> np.ndarray:
        return self.animals.session

    def detections(self, detector: str, visits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return draw_detections(detector, visits, rng, self.survey.burst_shape(self.values, np))

    def counts(self, weights: np.ndarray, detector: str, rng: np.random.Generator) -> Counts:
        """Of all the animals, with these shares of their visits."""
        visits = self.survey.summed_hazard(self.values, self.animals, weights, np)
        return replace(self.survey.counts, matrix=self.detections(detector, visits, rng), detector=detector)

    def captures(
        self, histories: np.ndarray, who: np.ndarray, layouts: tuple[Layout, ...], detector: str, plane: Plane
    ) -> Captures:
        seen = histories.any(axis=(1, 2))
        who = who[seen]
        animal, trap, occasion = np.nonzero(histories[seen])
        animals = pd.DataFrame(
            {"session": np.array(self.survey.states.sessions)[self.session[who]], "individual": (who + 1).astype(str)},
            dtype=object,
        )
        trap -= np.cumsum([0, *(len(layout.traps) for layout in layouts)])[self.session[who][animal]]
        rows = pd.DataFrame(
            {"animal": animal, "trap": trap, "occasion": occasion, "count": histories[histories > 0], "removed": False}
        )
        return Captures(layouts, animals, rows, detector, False, plane)


def _populated(
    traps: object,
    space: Spaces,
    parameters: Parameters,
    occasions: Occasions,
    effort: object,
    detector: str | None,
    detection: str | None,
    formula: Formulas,
    rng: np.random.Generator,
) -> _Population:
    layouts, plane, _ = planned_layouts(traps, effort, occasions, space)
    nothing = np.zeros(stacked([one.effort for one in layouts]).shape, dtype=int)
    detector = detector or (traps.detector if isinstance(traps, Counts) else "count")
    part = Unmarked(
        Counts(layouts, nothing, plane, detector=detector), detection=detection, counts=counts_in(parameters)
    )
    spec, values = at_values(Request({"": part}, require_space(space), formula), NO_ANIMALS, parameters, rng)
    survey = cast(CountSurvey, spec.surveys[0])
    classes = spec.states.classes
    size = population_size(parameters, habitat_of(spec).areas.sum(), rng)
    within_limit("animal-traps", size * len(nothing), "Simulate a smaller population.")
    cells = np.sort(pick(np.exp(spec.states.place_weights(values, np)), rng, size))
    offsets = rng.uniform(-0.5, 0.5, (size, 2))
    kinds = pick(classes.layer_shares(values), rng, size) if classes.traits else 0 * cells
    return _Population(survey, values, survey.placed(cells, offsets, kinds, np))


@shows_progress
def simulate_counts(
    traps: object,
    space: Spaces,
    parameters: Parameters,
    *,
    occasions: Occasions = None,
    effort: object = None,
    detector: str | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    seed: Seed = None,
) -> Counts:
    """Simulate unmarked counts for `spatial_counts`.

    Args:
        traps: A table of traps in the state-space's coordinates, or a survey whose traps and effort to use.
        space: The habitat, or a dict with one for each session.
        parameters: The model's, such as `lam0`, `sigma` and `dispersion`, and the population's size: `N`, its
            expectation `E_N`, or the expected density `D` per km².
        occasions: Their number, or one for each session.
        effort: A table of `trap`, `occasion` and `effort`.
        detector: Of the counts: `"count"` or `"presence"`.
        detection: The detection function; by default `"halfnormal_hazard"`.
        formula: Of `D` and of the detection function's parameters.
        seed: For the random numbers.

    Returns:
        The `Counts`.

    Examples:
        >>> truth = {"N": 30, "lam0": 0.5, "sigma": 700}
        >>> scr.simulate_counts(data.traps, space, truth, occasions=5, seed=1).matrix.shape
        (64, 5)
    """
    rng = as_generator(seed)
    everyone = _populated(traps, space, parameters, occasions, effort, detector, detection, formula, rng)
    return everyone.counts(np.ones(len(everyone.session)), everyone.survey.counts.detector, rng)


@shows_progress
def simulate_mark_resight(
    traps: object,
    space: Spaces,
    parameters: Parameters,
    *,
    marking_traps: object = None,
    marking_occasions: int = 3,
    marking_detector: str = "proximity",
    marked: int | str | None = None,
    occasions: Occasions = None,
    effort: object = None,
    detector: str | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    seed: Seed = None,
) -> PartlyMarked:
    """Simulate a survey for `mark_resight`. With the parameter `p_identified`, some sightings are not identified.

    Args:
        traps: A table of traps in the state-space's coordinates, or a survey whose traps and effort to use.
        space: The habitat, or a dict with one for each session.
        parameters: The model's, such as `lam0`, `sigma` and `dispersion`, and the population's size: `N`, its
            expectation `E_N`, or the expected density `D` per km².
        occasions: Their number, or one for each session.
        effort: A table of `trap`, `occasion` and `effort`.
        detector: Of the counts: `"count"` or `"presence"`.
        detection: The detection function; by default `"halfnormal_hazard"`.
        formula: Of `D` and of the detection function's parameters.
        marking_traps: Where animals are marked, at the baseline `lam0_marking` among the parameters.
        marking_occasions: For how long.
        marking_detector: `"proximity"`, `"count"` or `"multi"`.
        marked: Without such traps, how many animals of each session are marked at random; or `"natural"`, with
            the parameter `marked_share`.
        seed: For the random numbers.

    Returns:
        A named tuple of the `sightings`, the `counts` and any `marking`.

    Examples:
        >>> truth = {"N": 60, "lam0": 0.4, "sigma": 700}
        >>> scr.simulate_mark_resight(data, space, truth, marked=15, seed=1).sightings.n <= 15
        True
    """
    if (marking_traps is None) == (marked is None) or (marked is None) != ("lam0_marking" in parameters):
        raise DataError("Give either marking_traps= and the parameter lam0_marking, or else marked=.")
    if (marked == NATURAL) != ("marked_share" in parameters):
        raise DataError("marked='natural' and the parameter marked_share go together. Give both, or neither.")
    rng = as_generator(seed)
    of_sighting = {
        name: value
        for name, value in parameters.items()
        if name not in ("lam0_marking", "p_identified", "marked_share")
    }
    everyone = _populated(traps, space, of_sighting, occasions, effort, detector, detection, formula, rng)
    survey = everyone.survey
    numbers = np.arange(len(everyone.session))
    marking = None
    within_limit("animal-traps", len(numbers) * survey.counts.matrix.size, "Simulate a smaller population.")
    if marked is None:
        layouts, plane, _ = planned_layouts(
            marking_traps, None, dict.fromkeys(survey.states.sessions, marking_occasions), space
        )
        cages = Cameras.of(layouts)
        rate = {"lam0_marking": positive("lam0_marking", parameters["lam0_marking"])}
        hazard = survey.hazard(everyone.values | rate, everyone.animals, np, cages)
        histories = draw_detections(marking_detector, hazard, rng)
        marking = everyone.captures(histories, numbers, layouts, marking_detector, plane)
        has_mark = histories.any(axis=(1, 2))
    elif marked == NATURAL:
        has_mark = rng.random(len(numbers)) < share(parameters, "marked_share", 0)
    else:
        has_mark = pd.Series(rng.random(len(numbers))).groupby(everyone.session).rank().to_numpy() <= whole(
            "marked", marked
        )
    identified = share(parameters, "p_identified", 1)
    seen = everyone.detections(
        "count", identified * survey.hazard(everyone.values, everyone.animals, np)[has_mark], rng
    )
    sightings = everyone.captures(seen, numbers[has_mark], survey.counts.layouts, "count", survey.counts.plane)
    counts = everyone.counts(1.0 * ~has_mark, survey.counts.detector, rng)
    if "p_identified" in parameters:
        sightings = replace(sightings, unidentified=everyone.counts((1 - identified) * has_mark, "count", rng))
    return PartlyMarked(sightings, counts, marking)
