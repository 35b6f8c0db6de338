"""What detectors record of simulated animals, some or all of which cannot be told apart."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import Layout
from scr_models.data.plane import Plane
from scr_models.surveys.counts.checks import draw_detections
from scr_models.surveys.counts.survey import CountSurvey
from scr_models.surveys.counts.visits import Centres


class Watched(NamedTuple):
    """A whole population before one survey's detectors."""

    survey: CountSurvey
    values: dict[str, np.ndarray]
    animals: Centres

    @property
    def session(self) -> np.ndarray:
        return self.animals.session

    def detections(self, detector: str, visits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return draw_detections(detector, visits, rng, self.survey.visiting.burst_shape(self.values, np))

    def counts(self, weights: np.ndarray, detector: str, rng: np.random.Generator) -> Counts:
        """Of all the animals, with these shares of their visits."""
        visits = self.survey.visiting.summed_hazard(self.values, self.animals, weights, np)
        return replace(self.survey.counts, matrix=self.detections(detector, visits, rng), detector=detector)

    def all_counted(self, rng: np.random.Generator) -> Counts:
        return self.counts(np.ones(len(self.session)), self.survey.counts.detector, rng)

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
