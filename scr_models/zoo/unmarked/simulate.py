"""The simulators of unmarked and partly marked populations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import Layout, stacked
from scr_models.data.plane import Plane
from scr_models.errors import DataError, positive, whole
from scr_models.formulas.parsing import Formulas
from scr_models.likelihood.sampling import pick
from scr_models.limits import within_limit
from scr_models.modelling.simulation import Parameters, population_size, settle
from scr_models.readers.sessions import Occasions
from scr_models.seeds import Seed, as_generator
from scr_models.zoo.spatial.family import Spaces
from scr_models.zoo.spatial.simulate import planned_layouts
from scr_models.zoo.unmarked.model import SpatialCounts
from scr_models.zoo.unmarked.support import Counted, Detectors, draw_detections


class _Population(NamedTuple):
    support: Counted
    values: dict[str, np.ndarray]
    centres: np.ndarray
    session: np.ndarray

    def nearness(self, at: Detectors) -> np.ndarray:
        return at.nearness(self.centres, self.session, self.values["sigma"], np)

    def counts(self, counted: np.ndarray | slice, rng: np.random.Generator) -> Counts:
        support = self.support
        mean = self.nearness(support.cameras)[counted].sum(axis=0)[:, None] * support.rates(self.values, np)
        return replace(support.counts, matrix=draw_detections(support.counts.detector, mean, rng))

    def captures(
        self, histories: np.ndarray, who: np.ndarray, layouts: tuple[Layout, ...], detector: str, plane: Plane
    ) -> Captures:
        seen = histories.any(axis=(1, 2))
        who, (animal, trap, occasion) = who[seen], np.nonzero(histories[seen])
        animals = pd.DataFrame(
            {"session": np.array(self.support.sessions)[self.session[who]], "individual": (who + 1).astype(str)},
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
    formula: Formulas,
    rng: np.random.Generator,
) -> _Population:
    layouts, plane, _ = planned_layouts(traps, effort, occasions, space)
    nothing, detector = (
        np.zeros(stacked([one.effort for one in layouts]).shape, dtype=int),
        detector or (traps.detector if isinstance(traps, Counts) else "count"),
    )
    family, values = settle(
        SpatialCounts.of(Counts(layouts, nothing, plane, detector=detector), space, formula), parameters, rng
    )
    support, size = family.support, population_size(parameters, family.support.habitat.areas.sum(), rng)
    within_limit("animal-traps", size * len(nothing), "Simulate a smaller population.")
    cells = np.sort(pick(np.exp(support.habitat.cell_weights(values, np)), rng, size))
    return _Population(
        support, values, support.centres(cells, rng.uniform(-0.5, 0.5, (size, 2)), np), support.cell_session[cells]
    )


def simulate_counts(
    traps: object,
    space: Spaces,
    parameters: Parameters,
    *,
    occasions: Occasions = None,
    effort: object = None,
    detector: str | None = None,
    formula: Formulas = None,
    seed: Seed = None,
) -> Counts:
    """Simulate unmarked counts for `spatial_counts`, from `lam0`, `sigma`, any slopes and a size.

    `detector` is `"count"` or `"presence"`. The other arguments are those of `simulate_captures`.

    Examples:
        >>> truth = {"N": 30, "lam0": 0.5, "sigma": 700}
        >>> scr.simulate_counts(data.traps, space, truth, occasions=5, seed=1).matrix.shape
        (64, 5)
    """
    rng = as_generator(seed)
    return _populated(traps, space, parameters, occasions, effort, detector, formula, rng).counts(slice(None), rng)


class PartlyMarked(NamedTuple):
    sightings: Captures
    counts: Counts
    marking: Captures | None


def simulate_mark_resight(
    traps: object,
    space: Spaces,
    parameters: Parameters,
    *,
    marking_traps: object = None,
    marking_occasions: int = 3,
    marking_detector: str = "proximity",
    marked: int | None = None,
    occasions: Occasions = None,
    effort: object = None,
    detector: str | None = None,
    formula: Formulas = None,
    seed: Seed = None,
) -> PartlyMarked:
    """Simulate the `sightings`, `counts` and `marking` for `mark_resight`. The rest is as for `simulate_counts`.

    Args:
        marking_traps: Where animals are marked, at the baseline `lam0_marking` among the parameters.
        marking_occasions: For how long.
        marking_detector: `"proximity"`, `"count"` or `"multi"`.
        marked: Without such traps, how many animals of each session are marked at random.

    Examples:
        >>> truth = {"N": 60, "lam0": 0.4, "sigma": 700}
        >>> scr.simulate_mark_resight(data, space, truth, marked=15, seed=1).sightings.n <= 15
        True
    """
    if (marking_traps is None) == (marked is None) or (marked is None) != ("lam0_marking" in parameters):
        raise DataError("Give either marking_traps= and the parameter lam0_marking, or else marked=.")
    rng, of_sighting = as_generator(seed), {name: value for name, value in parameters.items() if name != "lam0_marking"}
    everyone = _populated(traps, space, of_sighting, occasions, effort, detector, formula, rng)
    support, numbers, marking = everyone.support, np.arange(len(everyone.session)), None
    within_limit("animal-traps", len(numbers) * support.counts.matrix.size, "Simulate a smaller population.")
    if marked is None:
        layouts, plane, _ = planned_layouts(
            marking_traps, None, dict.fromkeys(support.sessions, marking_occasions), space
        )
        cages = Detectors.of(layouts)
        hazard = (
            positive("lam0_marking", parameters["lam0_marking"]) * everyone.nearness(cages)[:, :, None] * cages.effort
        )
        histories = draw_detections(marking_detector, hazard, rng)
        marking, has_mark = (
            everyone.captures(histories, numbers, layouts, marking_detector, plane),
            histories.any(axis=(1, 2)),
        )
    else:
        has_mark = pd.Series(rng.random(len(numbers))).groupby(everyone.session).rank().to_numpy() <= whole(
            "marked", marked
        )
    seen = rng.poisson(everyone.nearness(support.cameras)[has_mark, :, None] * support.rates(everyone.values, np))
    sightings = everyone.captures(seen, numbers[has_mark], support.counts.layouts, "count", support.counts.plane)
    return PartlyMarked(sightings, everyone.counts(~has_mark, rng), marking)
