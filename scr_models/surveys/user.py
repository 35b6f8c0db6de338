"""A survey of the user's own kind, whose likelihood an `Observation` states."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from scr_models.data.observation import Observation
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.defaults import Default
from scr_models.model.draws import Draw
from scr_models.model.notes import Check, Finding, FitTest, Method, Note, Quantity, Surveyed, Tally, Wording
from scr_models.model.observations import Observations, digest
from scr_models.model.protocols import Landmarks, Margin, Observed, RecordTerms, ended, row_and_column_totals
from scr_models.model.specification import Specification
from scr_models.model.states import Animals, States
from scr_models.parameters.algebra import UNCOMPILED, Values, to_link
from scr_models.parameters.priors import Parameter, check_distribution
from scr_models.space.edges import past_drawn_edge
from scr_models.space.statespace import StateSpace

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
    data: Observation
    states: States
    predictors: ClassVar[dict[str, Predictor]] = {}
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    records: ClassVar[None] = None

    @cached_property
    def _priors(self) -> dict[str, Default]:
        return default_priors(self.data)

    @property
    def defaults(self) -> dict[str, Default]:
        return {ended(role, self.name): default for role, default in self._priors.items()}

    def derived(self, total: Array, values: Values, xp: Backend) -> dict[str, Quantity]:
        return {}

    def _own(self, values: Values) -> dict[str, Any]:
        return {role: values[ended(role, self.name)] for role in self._priors}

    @property
    def _space(self) -> StateSpace:
        return self.states.spaces[0]

    @property
    def _detectors(self) -> np.ndarray:
        return self.data.detectors[["x", "y"]].to_numpy(dtype=float)

    @property
    def animals(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"session": self.states.sessions[0], "individual": list(self.data.individuals)}, dtype=object
        )

    @property
    def y(self) -> Observed:
        return Observed(("individual", "trap"), self.data.counts.astype(np.int32))

    @property
    def coords(self) -> dict[str, ArrayLike]:
        return {"trap": list(self.data.detectors["trap"].astype(str))}

    def log_missed(self, values: Values, session: int, xp: Backend) -> Array:
        return self.data.log_undetected(self._own(values), self._space.xy, xp)[None]

    def log_likelihood(
        self, values: Values, session: int, rows: np.ndarray, kinds: np.ndarray, xp: Backend
    ) -> RecordTerms:
        log_p = self.data.log_likelihood(self._own(values), self._space.xy, xp)
        return RecordTerms(xp.maximum(log_p, -1e30)[as_data(rows, xp)])

    def replicate(self, values: Values, animals: Animals, rng: np.random.Generator) -> np.ndarray:
        """Each animal is simulated until it is detected."""
        centres = self._space.xy[animals.place]
        totals = np.zeros((len(centres), len(self._detectors)), dtype=np.int32)
        waiting = np.arange(len(centres))
        copies = 1
        while len(waiting) and copies <= MOST_TRIES:
            who = np.repeat(waiting, copies)
            survey = self.data.simulate(self._own(values), centres[who], rng)
            totals[who[np.array(survey.individuals, dtype=int)]] = survey.counts
            waiting = np.flatnonzero(~totals.any(axis=1))
            copies *= 4
        # One so far away would be detected once, at the nearest detector.
        totals[waiting, KDTree(self._detectors).query(centres[waiting])[1]] = 1
        return totals

    def simulate(self, values: Values, animals: Animals, table: pd.DataFrame, rng: np.random.Generator) -> Observation:
        """A new survey of these animals, which the `table` names."""
        survey = self.data.simulate(self._own(values), self._space.xy[animals.place], rng)
        return replace(survey, individuals=tuple(table["individual"].iloc[list(map(int, survey.individuals))]))

    def landmarks(self, session: int) -> Landmarks:
        return Landmarks("detector", self._detectors)

    def observations(self) -> Observations:
        y = self.y.value
        return Observations("a survey of its own kind", len(y), digest(sorted(y.tolist())), digest(self.coords["trap"]))

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        return row_and_column_totals(y, "individual", "trap")

    def _surveyed(self, values: Values) -> pd.DataFrame:
        assert self.states.habitat is not None
        chances = -np.expm1(self.log_missed(values, 0, np)[0])
        return self.states.habitat.cell_table[chances > 0.03 * chances.max()]

    def _check_buffer(self, spec: Specification, values: Values) -> Iterator[Finding]:
        low = self._space.xy.min(axis=0)
        around = low + np.ptp(self._space.xy, axis=0) * (np.indices((90, 90)).reshape(2, -1).T - 29.5) / 30
        caught = -np.expm1(self.data.log_undetected(self._own(values), around, np))
        lost = caught[past_drawn_edge(self._space, self._detectors, around)].sum() / max(caught.sum(), 1e-300)
        if lost > 0.01:
            problem = (
                f"The buffer cuts off about {lost:.0%} of the animals who could be detected, which biases density "
                "upward."
            )
            yield Finding("buffer", problem, "Use a wider one, unless the habitat truly ends there.")

    def _by_animal_and_detector(self, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        surveys = self.data.counts, self.replicate(draw.values, draw.animals(0 * draw.kinds), rng)
        yield Tally("animal_totals", *(np.sort(y.sum(axis=1)) for y in surveys))
        yield Tally("trap_totals", *(y.sum(axis=0) for y in surveys))

    def notes(self) -> Iterator[Note]:
        data = self.data
        kind = type(data).__name__
        yield Wording("spatial capture-recapture", kind)
        yield Method(f"The survey {self.name} had {data.counts.sum():,} detections of {data.n} animals, as {kind}.")
        yield Surveyed(self._surveyed)
        yield Check({}, self._check_buffer)
        yield from [FitTest(self._by_animal_and_detector)] if data.n else []
