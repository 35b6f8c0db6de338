"""A survey of the user's own kind, whose likelihood an `Observation` states."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from scr_models.data.observation import Observation, ObservationSeries
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.defaults import Default
from scr_models.model.draws import Draw
from scr_models.model.notes import (
    Check,
    Evidence,
    Finding,
    FitTest,
    Landmarks,
    Method,
    Note,
    Surveyed,
    Tally,
    Wording,
    row_and_column_totals,
)
from scr_models.model.observations import Observations, digest
from scr_models.model.protocols import Observed, RecordTerms, ended
from scr_models.model.sited import Sited
from scr_models.model.specification import Specification
from scr_models.model.states import Animals, States
from scr_models.parameters.algebra import UNCOMPILED, Values, to_link
from scr_models.parameters.priors import Parameter, check_distribution
from scr_models.space.edges import past_drawn_edge

MOST_TRIES = 20_000  # simulated animals for each one that must be detected


def default_priors(data: Observation) -> dict[str, Default]:
    """The priors that it states. A parameter's link follows from the values that its prior gives."""
    defaults = {}
    for role, prior in data.parameters().items():
        check_distribution(f"The prior of {role}", prior)
        draws = pm.draw(prior, 2000, random_seed=0, mode=UNCOMPILED)
        link = "identity" if draws.min() < 0 else "logit" if isinstance(prior.owner.op, pm.Beta) else "log"
        make = partial(lambda role: data.parameters()[role], role)
        defaults[role] = Default(link, make, float(np.median(draws)), float(to_link(link, draws).std()))
    return defaults


@dataclass(frozen=True, eq=False)
class UserSurvey:
    name: str
    data: Observation | ObservationSeries
    states: States
    predictors: ClassVar[dict[str, Predictor]] = {}
    parameters: ClassVar[tuple[Parameter, ...]] = ()

    @cached_property
    def _by_session(self) -> dict[int, Observation]:
        if isinstance(self.data, Observation):
            return {0: self.data}
        return {self.states.sessions.index(name): part for name, part in self.data.parts.items()}

    @cached_property
    def _priors(self) -> dict[str, Default]:
        return default_priors(next(iter(self._by_session.values())))

    @property
    def defaults(self) -> dict[str, Default]:
        return {ended(role, self.name): default for role, default in self._priors.items()}

    def _own(self, values: Values) -> dict[str, Any]:
        return {role: values[ended(role, self.name)] for role in self._priors}

    def _detectors(self, session: int) -> np.ndarray:
        if session not in self._by_session:
            return np.zeros((0, 2))
        return self._by_session[session].detectors[["x", "y"]].to_numpy(dtype=float)

    @cached_property
    def animals(self) -> pd.DataFrame:
        return Sited(self.name, self.data, self.states.sessions[0]).animals

    @property
    def y(self) -> Observed:
        counts = block_diag(*(part.counts for part in self._by_session.values()))
        return Observed(("individual", "trap"), counts.astype(np.int32))

    @property
    def coords(self) -> dict[str, ArrayLike]:
        names = []
        for session, part in self._by_session.items():
            prefix = f"{self.states.sessions[session]}/" if len(self.states.sessions) > 1 else ""
            names += [prefix + name for name in part.detectors["trap"].astype(str)]
        return {"trap": names}

    def log_missed(self, values: Values, session: int, xp: Backend) -> Array:
        if session not in self._by_session:
            return np.zeros((1, 1))
        return self._by_session[session].log_undetected(self._own(values), self.states.spaces[session].xy, xp)[None]

    def log_likelihood(
        self, values: Values, session: int, rows: np.ndarray, kinds: np.ndarray, xp: Backend
    ) -> RecordTerms:
        log_p = self._by_session[session].log_likelihood(self._own(values), self.states.spaces[session].xy, xp)
        first = np.argmax(self.states.sessions_of(self.animals) == session)
        return RecordTerms(xp.maximum(log_p, -1e30)[as_data(rows - first, xp)])

    def _once_detected(self, values: Values, session: int, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each animal is simulated until it is detected."""
        centres = self.states.spaces[session].xy[cells]
        detectors = self._detectors(session)
        totals = np.zeros((len(centres), len(detectors)), dtype=np.int32)
        waiting = np.arange(len(centres))
        copies = 1
        while len(waiting) and copies <= MOST_TRIES:
            who = np.repeat(waiting, copies)
            survey = self._by_session[session].simulate(self._own(values), centres[who], rng)
            totals[who[np.array(survey.individuals, dtype=int)]] = survey.counts
            waiting = np.flatnonzero(~totals.any(axis=1))
            copies *= 4
        # One so far away would be detected once, at the nearest detector.
        totals[waiting, KDTree(detectors).query(centres[waiting])[1]] = 1
        return totals

    def replicate(self, values: Values, animals: Animals, rng: np.random.Generator) -> np.ndarray:
        blocks = []
        for session, part in self._by_session.items():
            blocks.append(block := np.zeros((len(animals.kind), len(part.detectors)), dtype=np.int32))
            is_here = animals.session == session
            block[is_here] = self._once_detected(values, session, animals.place[is_here], rng)
        return np.hstack(blocks)

    def simulate(
        self, values: Values, animals: Animals, table: pd.DataFrame, rng: np.random.Generator
    ) -> Observation | dict[str, Observation]:
        """A new survey of these animals, which the `table` names."""
        each = {}
        for session, part in self._by_session.items():
            who = np.flatnonzero(animals.session == session)
            survey = part.simulate(self._own(values), self.states.spaces[session].xy[animals.place[who]], rng)
            names = table["individual"].iloc[who[list(map(int, survey.individuals))]]
            each[self.states.sessions[session]] = replace(survey, individuals=tuple(names))
        return each if isinstance(self.data, ObservationSeries) else each[self.states.sessions[0]]

    def _landmarks(self, session: int) -> Landmarks:
        return Landmarks("detector", self._detectors(session))

    def _observations(self) -> Observations:
        y = self.y.value
        return Observations("a survey of its own kind", len(y), digest(sorted(y.tolist())), digest(self.coords["trap"]))

    def _surveyed(self, values: Values) -> pd.DataFrame:
        assert self.states.habitat is not None
        each = [self.log_missed(values, k, np)[0] * np.ones(len(space)) for k, space in enumerate(self.states.spaces)]
        chances = -np.expm1(np.concatenate(each))
        return self.states.habitat.cell_table[chances > 0.03 * chances.max()]

    def _share_cut_off(self, values: Values, session: int) -> float:
        space = self.states.spaces[session]
        around = space.xy.min(axis=0) + np.ptp(space.xy, axis=0) * (np.indices((90, 90)).reshape(2, -1).T - 29.5) / 30
        caught = -np.expm1(self._by_session[session].log_undetected(self._own(values), around, np))
        return caught[past_drawn_edge(space, self._detectors(session), around)].sum() / max(caught.sum(), 1e-300)

    def _check_buffer(self, spec: Specification, values: Values) -> Iterator[Finding]:
        if (lost := max(self._share_cut_off(values, session) for session in self._by_session)) > 0.01:
            problem = (
                f"The buffer cuts off about {lost:.0%} of the animals who could be detected, which biases density "
                "upward."
            )
            yield Finding("buffer", problem, "Use a wider one, unless the habitat truly ends there.")

    def _by_animal_and_detector(self, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        animals = draw.animals(self.states.sessions_of(self.animals))
        surveys = self.y.value, self.replicate(draw.values, animals, rng)
        yield Tally("animal_totals", *(np.sort(y.sum(axis=1)) for y in surveys))
        yield Tally("trap_totals", *(y.sum(axis=0) for y in surveys))

    def notes(self) -> Iterator[Note]:
        margins = partial(row_and_column_totals, rows="individual", columns="trap")
        yield Evidence(self._observations, margins, self._landmarks)
        kind = type(next(iter(self._by_session.values()))).__name__
        n = self.animals["individual"].nunique() if self.states.cohorts else self.data.n
        yield Wording("spatial capture-recapture", kind)
        yield Method(f"The survey {self.name} had {self.y.value.sum():,} detections of {n} animals, as {kind}.")
        yield Surveyed(self._surveyed)
        yield Check({}, self._check_buffer)
        yield from [FitTest(self._by_animal_and_detector)] if n and not self.states.cohorts else []
