"""What the engines of an open population share.

The animals that were never detected are summed out, so the likelihood is that of their number `n`, and of each one's
records given that it was detected. Where it is given each animal's first capture, there is no `n`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from scr_models.engines.lives.checks import life_notes
from scr_models.engines.lives.fit_tests import between_sessions
from scr_models.engines.summed import chance_of_detection
from scr_models.engines.tallies import covariate_totals
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.sampling import pick
from scr_models.model.draws import Draw
from scr_models.model.graph import observed_covariates
from scr_models.model.life_records import LifeRecords
from scr_models.model.notes import Estimate, FitTest, Note
from scr_models.model.protocols import Exposure, Mark, Observed, Terms, unmarked
from scr_models.model.records import for_each_animal
from scr_models.model.replicates import new_covariates
from scr_models.model.size import Size
from scr_models.model.specification import SameAnimals
from scr_models.parameters.algebra import Values
from scr_models.populations.open.paths import Paths
from scr_models.populations.open.population import DynamicPopulation
from scr_models.populations.open.process import Process


class OverLives(ABC):
    sampler = None

    def __init__(self, population: DynamicPopulation, same: SameAnimals, size: Size) -> None:
        assert same.lives is not None
        self.population = population
        self.data = same.lives
        self._cohorts = population.design.cohorts
        self._classes = same.states.classes
        self._size = size

    @abstractmethod
    def by_record(self, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        """With `covariates` whether or not any were recorded, and each distinct record once."""

    @abstractmethod
    def new_records(self, values: Values, rng: np.random.Generator) -> LifeRecords:
        """Those of as many new animals, with the same recorded covariates."""

    @abstractmethod
    def _detectable(self, values: Values) -> np.ndarray:
        """P(detected | kind)."""

    records: np.ndarray | None = None

    def _given(self, values: Values, xp: Backend) -> dict[str, Array]:
        total = self._size.expected(values, xp) if self._size.name in values else None
        return self.population.given(total, values, xp)

    @property
    def observed(self) -> dict[str, Observed]:
        n = {} if self._cohorts.is_conditional else {"n": Observed((), np.array(self.data.n))}
        y = Observed(("individual", "session"), LifeRecords.of(self.data).coded(self.data))
        return n | {"y": y} | observed_covariates(self._classes)

    @property
    def coords(self) -> dict[str, ArrayLike]:
        traits = [trait.name for trait in self._classes.recorded_traits]
        coords: dict[str, ArrayLike] = {"individual": self.units["y"], "session": self.data.sessions}
        return coords | ({"covariate": traits} if traits else {})

    @property
    def units(self) -> dict[str, list[str]]:
        return {"y": list(self.data.animals["individual"])}

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        log_p, log_p_star = self.by_record(values, xp, mark)
        names = ["y", "covariates"] if self._classes.recorded_traits else ["y"]
        log_p = {name: for_each_animal(log_p[name], self.records, xp) for name in names}
        return Terms(log_p, None if self._cohorts.is_conditional else log_p_star)

    def exposure(self, values: Values) -> Exposure:
        n_kinds = len(self._classes.kinds.table)
        detectable = np.ones(n_kinds) if self._cohorts.is_conditional else self._detectable(values)
        return Exposure(detectable[None], NotImplemented)

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        if name == "covariates":
            return new_covariates(self._classes, values, self.exposure(values), rng)
        return self.new_records(values, rng).coded(self.data)

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        return self.redraw("y", None, draw.values, rng)

    def _as_recorded(
        self, process: Process, cohort: np.ndarray, paths: Paths, caught: np.ndarray, rng: np.random.Generator
    ) -> LifeRecords:
        """Some states go unrecorded, and some captures are fatal."""
        n_states, state, _ = self._cohorts.conditions
        recorded = np.where(caught, state[paths.condition], -1)
        if (classified := self.data.classified) is not None:
            sessions = np.arange(caught.shape[1])
            log_unknown = process.rates.log_classified[cohort[:, None], sessions, paths.condition, 1]
            captures = rng.choice(classified.sum(axis=1), caught.shape)
            recorded[caught & (rng.exponential(size=caught.shape) > -captures * log_unknown)] = n_states
        return LifeRecords(recorded, paths.found).with_removals(self.data, rng)

    def _first_conditions(self, process: Process, rng: np.random.Generator) -> np.ndarray:
        """Where lives begin at the first capture: its state, or a new one where states are not always recorded."""
        if "first_state" in process.rates.given:
            return pick(process.rates.given["first_state"], rng, self.data.n)
        return self.data.seen_in[np.arange(self.data.n), self.data.caught.argmax(axis=1)]

    def notes(self) -> Iterator[Note]:
        yield from life_notes(self)
        yield FitTest(partial(between_sessions, self))
        if not self._cohorts.is_conditional:
            yield Estimate(partial(chance_of_detection, self))
        if self._classes.recorded_traits:
            yield FitTest(partial(covariate_totals, np.zeros(self.data.n, dtype=int)))
