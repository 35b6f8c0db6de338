"""A survey of the user's own kind, as one of several."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
from scipy.spatial import KDTree

from scr_models.data.layout import ONE_SESSION
from scr_models.data.observation import Observation
from scr_models.data.plane import Plane
from scr_models.errors import DataError, listing
from scr_models.formulas.parsing import Formula
from scr_models.likelihood.arrays import Array, Backend
from scr_models.modelling.defaults import Default
from scr_models.modelling.description import Description, SurveyDesign
from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.family import FitTest, Tally
from scr_models.modelling.findings import Finding
from scr_models.modelling.replicates import Strata
from scr_models.parameters.algebra import UNCOMPILED, Values, to_link
from scr_models.parameters.priors import check_distribution
from scr_models.space.edges import past_drawn_edge
from scr_models.zoo.integrated.part import Living, Marked
from scr_models.zoo.integrated.support import Linked

MOST_TRIES = 20_000  # simulated animals for each one that must be detected


class Written(Marked):
    container = Observation
    data: Observation
    session = ONE_SESSION

    def of(self, population: Description) -> Self:
        part = super().of(population)
        part.session = population.data.sessions[0]
        return part

    def settled(self, plane: Plane, sessions: list[str]) -> Self:
        if len(sessions) > 1:
            raise DataError(
                f"An Observation has one session, but the other surveys have {listing(sessions)}. Choose one."
            )
        part = type(self)(self.name, self.data)
        part.session = sessions[0]
        return part

    def detectors(self, session: int) -> pd.DataFrame:
        return self.data.detectors[["trap", "x", "y"]].astype({"trap": str, "x": float, "y": float})

    @property
    def animals(self) -> pd.DataFrame:
        return pd.DataFrame({"session": self.session, "individual": list(self.data.individuals)}, dtype=object)

    @property
    def visits(self) -> pd.DataFrame:
        animal, detector = np.nonzero(self.data.counts)
        return self.detectors(0).iloc[detector][["x", "y"]].assign(animal=animal)

    def detection(self, given: str | None) -> tuple[str, list[str]]:
        return type(self.data).__name__, []

    def own_design(self, detection: str, formulas: Mapping[str, Formula], population: Description) -> SurveyDesign:
        return SurveyDesign(detection, {})

    def without_records(self) -> Self:
        starts = {role: default.start for role, default in self._priors.items()}
        return type(self)(self.name, self.data.simulate(starts, np.zeros((0, 2)), np.random.default_rng(0)))

    @cached_property
    def _priors(self) -> dict[str, Default]:
        """A parameter's link follows from the values that its prior gives."""
        defaults = {}
        for role, prior in self.data.parameters().items():
            check_distribution(f"The prior of {role}", prior)
            draws = pm.draw(prior, 2000, random_seed=0, mode=UNCOMPILED)
            link = "identity" if draws.min() < 0 else "logit" if isinstance(prior.owner.op, pm.Beta) else "log"
            make = partial(lambda role: self.data.parameters()[role], role)
            defaults[role] = Default(link, make, float(np.median(draws)), float(to_link(link, draws).std()))
        return defaults

    def defaults(self) -> dict[str, Default]:
        return {f"{role}_{self.name}": default for role, default in self._priors.items()}

    def _own(self, values: Values) -> dict[str, Any]:
        return {role: values[f"{role}_{self.name}"] for role in self._priors}

    @cached_property
    def support(self) -> Linked:
        alone = self.view(replace(self.population.data, members=(self.name,), animals=self.animals))
        return Linked(alone, [self.of(alone)])

    @property
    def _xy(self) -> np.ndarray:
        return self.population.spaces[0].xy

    def hazard(self, values: Values, xp: Backend) -> Array:
        return -self.data.log_undetected(self._own(values), self._xy, xp)

    def offset_cells(self) -> dict[int, np.ndarray]:
        return dict.fromkeys(self.rows_in(self.population.data.animals).tolist(), np.arange(len(self._xy)))

    def offsets(self, values: Values, xp: Backend) -> dict[int, Array]:
        records = self.data.log_likelihood(self._own(values), self._xy, xp)
        ratios, kinds = xp.maximum(records, -1e30) + self.hazard(values, xp), self.population.kinds.of_animal
        return {row: ratios[own] * np.ones((len(kinds[row]), 1)) for own, row in enumerate(self.offset_cells())}

    @property
    def detector_names(self) -> list[str]:
        return list(self.detectors(0)["trap"])

    @property
    def totals(self) -> np.ndarray:
        return self.data.counts

    def new_totals(self, values: Values, strata: Strata, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each animal is simulated until it is detected."""
        totals, waiting, copies = (
            np.zeros((len(cells), len(self.data.detectors)), dtype=np.int32),
            np.arange(len(cells)),
            1,
        )
        while len(waiting) and copies <= MOST_TRIES:
            who = np.repeat(waiting, copies)
            survey = self.data.simulate(self._own(values), self._xy[cells[who]], rng)
            totals[who[np.array(survey.individuals, dtype=int)]] = survey.counts
            waiting, copies = np.flatnonzero(~totals.any(axis=1)), 4 * copies
        # One so far away would be detected once, at the nearest detector.
        nearest = KDTree(self.detectors(0)[["x", "y"]]).query(self._xy[cells[waiting]])[1]
        totals[waiting, nearest] = 1
        return totals

    def _chances(self, values: Values) -> np.ndarray:
        return -np.expm1(-self.hazard(values, np))

    def surveyed(self, values: Values) -> pd.DataFrame:
        space, chances = self.population.spaces[0], self._chances(values)
        return space.covariates.assign(x=space.xy[:, 0], y=space.xy[:, 1])[chances > 0.03 * chances.max()]

    def findings(self, values: Values) -> Iterator[Finding]:
        space, detectors = self.population.spaces[0], self.detectors(0)[["x", "y"]].to_numpy()
        low, high = space.xy.min(axis=0), space.xy.max(axis=0)
        around = low + (high - low) * (np.indices((90, 90)).reshape(2, -1).T - 29.5) / 30
        caught = -np.expm1(self.data.log_undetected(self._own(values), around, np))
        if (lost := caught[past_drawn_edge(space, detectors, around)].sum() / max(caught.sum(), 1e-300)) > 0.01:
            problem = (
                f"The buffer cuts off about {lost:.0%} of the animals who could be detected, which biases density "
                "upward."
            )
            yield Finding("buffer", problem, "Use a wider one, unless the habitat truly ends there.")

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [self._by_animal_and_detector]

    def _by_animal_and_detector(self, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        strata = Strata(0 * draw.kinds, draw.kinds)
        observed, replicated = self.totals, self.new_totals(draw.values, strata, draw.cells, rng)
        yield Tally("animal_totals", np.sort(observed.sum(axis=1)), np.sort(replicated.sum(axis=1)))
        yield Tally("trap_totals", observed.sum(axis=0), replicated.sum(axis=0))

    def sentence(self) -> str:
        data = self.data
        return (
            f"The survey {self.name} had {data.counts.sum():,} detections of {data.n} animals, as "
            f"{type(data).__name__}."
        )

    def simulate(self, values: Values, living: Living, rng: np.random.Generator) -> Observation:
        survey = self.data.simulate(self._own(values), self._xy[living.cell], rng)
        return replace(survey, individuals=tuple(living.table["individual"].iloc[list(map(int, survey.individuals))]))
