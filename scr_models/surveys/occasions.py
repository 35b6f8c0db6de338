"""Capture histories with no places.

    y[i, k] ~ Bernoulli(p[i, k]), for animal i on occasion k
    logit p[i, k] = logit p + (the formula's terms) @ p_coef + e[i]

`e` is the animal's own effect under a mixture, and is integrated out here. Uneven effort multiplies the hazard.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models import papers
from scr_models.data.histories import Histories
from scr_models.data.layout import ONE_SESSION, Schedule
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import Vocabulary
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import log_one_minus_exp, softplus
from scr_models.likelihood.encounters import BEHAVIOURS, behaviour_states, fatal_shares
from scr_models.likelihood.sampling import first_event, pick_each
from scr_models.model.defaults import Default, beta
from scr_models.model.draws import Draw
from scr_models.model.notes import (
    Evidence,
    FitTest,
    LongTail,
    Meaning,
    Method,
    Note,
    Tally,
    Used,
    Wording,
    row_and_column_totals,
)
from scr_models.model.observations import Observations, digest
from scr_models.model.protocols import Observed, RecordTerms
from scr_models.model.replicates import new_animals
from scr_models.model.states import Animals, States
from scr_models.parameters.algebra import Values, distinct_rows, logsumexp
from scr_models.parameters.covariates import HIDDEN_CLASSES
from scr_models.parameters.priors import Parameter
from scr_models.surveys.mixtures import Effects

OCCASION_WORDS = Vocabulary(("t", "T", "b", "B", HIDDEN_CLASSES))


def schedules_of(data: Histories, *, has_sessions: bool) -> list[Schedule]:
    """Each session's occasions, as one row of effort."""
    tables = data.occasions.groupby("session", sort=False) if has_sessions else [(ONE_SESSION, data.occasions)]
    schedules = []
    for session, table in tables:
        table = table.drop(columns="session") if has_sessions else table
        columns = {name: values.to_numpy()[None] for name, values in table.items()}
        schedules.append(Schedule(session, pd.DataFrame(index=[0]), 1.0 * (columns["effort"] > 0), columns))
    return schedules


class _Trials(NamedTuple):
    """Histories, summed over the occasions that are alike. A column is one profile of the first kind at one effort."""

    profile: np.ndarray  # of each column
    effort: np.ndarray  # of each column
    trials: np.ndarray  # (animal, column): the occasions on which it could have been caught
    hits: np.ndarray  # those on which it was
    of_unseen: np.ndarray  # (session, column): the trials of an animal that is never caught


@dataclass(frozen=True, eq=False)
class OccasionSurvey:
    name: str
    data: Histories
    states: States
    p: Predictor
    settings: tuple[np.ndarray, ...]  # for each session, one row of its occasions
    behaviours: tuple[str, ...] = ()
    mixture: str | None = None
    availability: tuple[np.ndarray, ...] = ()  # for each session, what multiplies the hazard, if anything
    parameters: ClassVar[tuple[Parameter, ...]] = ()

    @property
    def predictors(self) -> dict[str, Predictor]:
        return {"p": self.p}

    @property
    def defaults(self) -> dict[str, Default]:
        start = min(len(self._efforts) / sum(map(np.count_nonzero, self._efforts)), 0.3)
        defaults = {self.p.name: beta(1, 1, start=start, slope_sd=2.5).measured_in("probability per occasion")}
        return defaults | (self._effects.defaults if self.mixture else {})

    @property
    def animals(self) -> pd.DataFrame:
        return self.data.animals

    @property
    def y(self) -> Observed:
        return Observed(("individual", "occasion"), self.data.matrix.astype(np.int32))

    @property
    def coords(self) -> dict[str, ArrayLike]:
        return {"occasion": np.arange(1, len(self.data.occasions) + 1)}

    @cached_property
    def _schedules(self) -> list[Schedule]:
        return schedules_of(self.data, has_sessions=len(self.settings) > 1)

    @cached_property
    def _efforts(self) -> list[np.ndarray]:
        factors = self.availability or [1.0] * len(self.settings)
        return [np.nan_to_num(one.effort * factor)[0] for one, factor in zip(self._schedules, factors, strict=True)]

    @property
    def most_occasions(self) -> int:
        """The occasions that ran in the session with most."""
        return int(max(map(np.count_nonzero, self._efforts)))

    @cached_property
    def _spans(self) -> list[slice]:
        """Each session's occasions among those of all."""
        return [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *map(len, self._efforts)]).tolist())]

    @cached_property
    def _effects(self) -> Effects:
        return Effects(self.mixture, self.name, self.p.anchor, max(map(len, self._efforts)))

    def _logits(self, values: Values, xp: Backend) -> Array:
        """Of each profile, as (kind, behavioural state x setting)."""
        return self.p.linked(values, xp).reshape((len(self.states.classes.kinds.table), -1))

    def _profiles(self, caught: np.ndarray, session: int) -> np.ndarray:
        """The profile of each of these animals on each occasion of its session, which its earlier captures set."""
        ever = np.cumsum(caught, axis=1) - caught > 0
        last_time = np.pad(caught[:, :-1], [(0, 0), (1, 0)])
        states = behaviour_states(self.behaviours)[1][BEHAVIOURS["b"] * ever + BEHAVIOURS["B"] * last_time]
        return states * (max(int(one.max()) for one in self.settings) + 1) + self.settings[session]

    def _present(self, caught: np.ndarray, removed: np.ndarray) -> np.ndarray:
        """Whether each animal is still there on each occasion."""
        return ~removed[:, None] | (np.cumsum(caught[:, ::-1], axis=1)[:, ::-1] > 0)

    @cached_property
    def _trials(self) -> _Trials:
        sessions = np.append(self.states.sessions_of(self.animals), np.arange(len(self._spans)))
        matrix = np.pad(self.data.matrix, [(0, len(self._spans)), (0, 0)])  # then one unseen animal of each session
        removed = np.pad(self.data.removed, (0, len(self._spans))).astype(bool)
        efforts, of_occasion = np.unique(np.concatenate(self._efforts), return_inverse=True)
        parts = []
        for session, span in enumerate(self._spans):
            who = np.flatnonzero(sessions == session)
            caught = matrix[who, span]
            keys = self._profiles(caught, session) * len(efforts) + of_occasion[span]
            row, occasion = np.nonzero(self._present(caught, removed[who]) & (self._efforts[session] > 0))
            parts.append([who[row], keys[row, occasion], caught[row, occasion]])
        animal, key, is_hit = np.concatenate(parts, axis=1)
        keys, column = np.unique(key, return_inverse=True)
        places = animal * len(keys) + column
        size = len(matrix) * len(keys)
        trials = np.bincount(places, minlength=size).reshape(len(matrix), -1).astype(float)
        hits = np.bincount(places, is_hit, size).reshape(len(matrix), -1)
        n = self.data.n
        return _Trials(keys // len(efforts), efforts[keys % len(efforts)], trials[:n], hits[:n], trials[n:])

    def _hazards(self, logits: Array, effects: Array, xp: Backend) -> Array:
        """-log(1 - p), as (kind, column, node)."""
        hazards = softplus(logits[:, :, None] + effects, xp)
        return hazards * self._trials.effort[:, None] if self.availability else hazards

    def log_missed(self, values: Values, session: int, xp: Backend) -> Array:
        effects, log_weights = self._effects.nodes(values, xp)
        logits = self._logits(values, xp)[:, as_data(self._trials.profile, xp)]
        total = (self._hazards(logits, effects, xp) * self._trials.of_unseen[session][:, None]).sum(axis=1)
        if not self.mixture:
            return -total
        # Through the chance of capture, which keeps its digits where it is small.
        seen = (xp.exp(log_weights) * -xp.expm1(-total)).sum(axis=1, keepdims=True)
        return xp.log1p(-xp.minimum(seen, 1 - 1e-15))

    def log_likelihood(
        self, values: Values, session: int, rows: np.ndarray, kinds: np.ndarray, xp: Backend
    ) -> RecordTerms:
        effects, log_weights = self._effects.nodes(values, xp)
        logits = self._logits(values, xp)[:, as_data(self._trials.profile, xp)]
        hazards = self._hazards(logits, effects, xp)
        trials = self._trials.trials[rows]
        hits = self._trials.hits[rows]
        # With even effort the log odds are linear, and the animal's effect meets only its number of captures.
        telling = hits if self.availability else hits.sum(axis=1, keepdims=True)
        first, pattern = distinct_rows([kinds, *trials.T, *telling.T])
        own = hazards[as_data(kinds[first], xp)]
        by_node = log_weights - (own * trials[first, :, None]).sum(axis=1)
        if self.availability:
            log_odds = own + log_one_minus_exp(own + 1e-300, xp)
            by_node = by_node + (log_odds * hits[first, :, None]).sum(axis=1)
        else:
            by_node = by_node + telling[first] * effects
        log_p = (logsumexp(by_node, xp, axis=1) if self.mixture else by_node[:, 0])[as_data(pattern, xp)]
        if not self.availability:
            log_p = log_p + (logits[as_data(kinds, xp)] * hits).sum(axis=1)
        return RecordTerms(log_p[:, None])

    def _catch(self, logits: np.ndarray, session: int, waits: np.ndarray) -> np.ndarray:
        """The histories of animals with these logits of each profile. One is caught where its wait is short enough."""
        effort = self._efforts[session]
        caught = np.zeros(waits.shape, dtype=int)
        for now in map(slice, range(len(effort)), range(1, len(effort) + 1)) if self.behaviours else [slice(None)]:
            own = np.take_along_axis(logits, self._profiles(caught, session)[:, now], axis=1)
            caught[:, now] = waits[:, now] < effort[now] * softplus(own, np)
        return caught

    def _with_removals(self, caught: np.ndarray, session: int, rng: np.random.Generator) -> np.ndarray:
        """A capture is fatal as often as it was in the survey."""
        real = self.data.matrix[:, self._spans[session]]
        present = self._present(real, self.data.removed.astype(bool) & real.any(axis=1))
        removed = np.append((present[:, :-1] & ~present[:, 1:]).sum(axis=0), 0)
        is_fatal = caught * (rng.random(caught.shape) < fatal_shares(real.sum(axis=0), removed))
        return caught * (np.cumsum(is_fatal, axis=1) == is_fatal)

    def replicate(self, values: Values, animals: Animals, rng: np.random.Generator) -> np.ndarray:
        matrix = np.zeros((len(animals.kind), len(self.data.occasions)), dtype=np.int32)
        effects, log_weights = self._effects.nodes(values, np)
        logits = self._logits(values, np)
        for session, span in enumerate(self._spans):
            who = np.flatnonzero(animals.session == session)
            kinds, kind = np.unique(animals.kind[who], return_inverse=True)
            naive = logits[kinds][:, None, self.settings[session][0]] + effects[:, None]
            hazards = self._efforts[session] * softplus(naive, np)  # (kind, node, occasion)
            chances = np.exp(log_weights) * -np.expm1(-hazards.sum(axis=2)) + 1e-300
            node = pick_each(chances[kind], rng.random(len(who)))
            first, _ = first_event(np.maximum(hazards[kind, node], 1e-300 * self._efforts[session]), rng)
            later = np.arange(hazards.shape[2]) - first[:, None]
            waits = np.where(later > 0, rng.exponential(size=later.shape), np.where(later, np.inf, -1))
            caught = self._catch(logits[animals.kind[who]] + effects[node, None], session, waits)
            matrix[who, span] = self._with_removals(caught, session, rng)
        return matrix

    def simulate(self, values: Values, animals: Animals, rng: np.random.Generator) -> np.ndarray:
        """The history of every one of these animals of the first session. It uses no quadrature."""
        n = len(animals.kind)
        n_occasions = len(self._efforts[0])
        logits = self._logits(values, np)[animals.kind] + self._effects.draw(values, n, rng)[:, None]
        waits = rng.exponential(size=(n_occasions, n)).T if self.behaviours else rng.exponential(size=(n, n_occasions))
        return self._catch(logits, 0, waits)

    def _observations(self) -> Observations:
        data = self.data
        content = digest(list(data.animals["individual"]), data.matrix.tolist(), data.removed.tolist())
        design = digest(*(schedule.effort.tolist() for schedule in self._schedules))
        return Observations("capture histories without locations", data.n, content, design)

    def _catches(self, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        animals = new_animals(self.states, draw.values, draw.exposure, rng)
        histories = self.data.matrix, self.replicate(draw.values, animals, rng)
        most = len(self.data.occasions)
        yield Tally("capture_frequencies", *(np.bincount(one.sum(axis=1), minlength=most + 1)[1:] for one in histories))
        yield Tally("occasion_totals", *(one.sum(axis=0) for one in histories))

    def notes(self) -> Iterator[Note]:
        yield Evidence(self._observations, partial(row_and_column_totals, rows="individual", columns="occasion"))
        yield Wording("capture-recapture", "CaptureHistories")
        yield papers.OTIS
        yield FitTest(self._catches)
        yield Meaning(lambda *_: self.mixture)
        yield Used(["effort"] if self.availability else [])
        yield LongTail(2.5)
        if self.name:
            yield Method(f"The survey {self.name} had {self.data.matrix.sum():,} captures of {self.data.n} animals.")
        if self.mixture or any(trait.name == HIDDEN_CLASSES for trait in self.states.classes.traits):
            remedy = (
                "Different mixtures can fit equally well and disagree on N: "
                "fit the others, vary M and the prior on sigma_p, and report the range."
            )
            yield LongTail(1.5, remedy)
        if self.mixture:
            yield from self._effects.notes()
