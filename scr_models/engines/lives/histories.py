"""The engine of an open population without places."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property

import numpy as np
import xarray as xr

from scr_models.engines.lives.cases import Cases
from scr_models.engines.lives.chain import LifeChain
from scr_models.engines.lives.engine import OverLives
from scr_models.engines.lives.forward import Forward
from scr_models.engines.lives.lifespans import Lifespans, Pools, Weigher, at_random, in_proportion, numbers_in_spans
from scr_models.engines.lives.segments import Stretches, safe_log
from scr_models.engines.numbers import pointwise, states_of_draws, undetected_numbers
from scr_models.likelihood.arrays import Array, Backend, Tensor, take
from scr_models.model.cohorts import CAUGHT_LAST, MARKED
from scr_models.model.draws import Draws
from scr_models.model.life_records import LifeRecords
from scr_models.model.protocols import Completion, Mark, Observable, Sampled, Terms, unmarked
from scr_models.model.size import Size
from scr_models.model.specification import SameAnimals
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.populations.open.paths import Beginnings, draw_paths, one_of_each
from scr_models.populations.open.population import DynamicPopulation
from scr_models.populations.open.totals import class_members, realised_totals
from scr_models.surveys.recaptures import RecaptureSurvey

VALUES_AT_ONCE = 500_000
MOST_DRAWS = 500  # for a mean of exact probabilities


class Segments(OverLives):
    """`weigher` computes the likelihood of each case: in `Stretches`, where it can, or else by `Forward`."""

    def __init__(
        self,
        population: DynamicPopulation,
        same: SameAnimals,
        size: Size,
        survey: RecaptureSurvey,
        weigher: type[Stretches | Forward],
    ) -> None:
        super().__init__(population, same, size)
        self.detections = ("logistic",)
        self._survey = survey
        self._cases = Cases(survey, self._cohorts)
        self._weigher = weigher(survey, self._cases, population.design)
        self.records = self._cases.record_of_animal
        self.draw_size = len(self._cases.copies)

    def _chain_of(self, given: Values, xp: Backend) -> LifeChain:
        return LifeChain(self.population.process(given, xp), self._survey.catching(given, xp))

    def _all_given(self, values: Values, xp: Backend) -> dict[str, Array]:
        return self._given(values, xp) | self._survey.given(values, xp)

    def chain(self, values: Values, xp: Backend = np) -> LifeChain:
        return self._chain_of(self._all_given(values, xp), xp)

    def by_record(self, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        chain = self.chain(values, xp)
        cases = self._cases
        in_population = self._classes.kinds.in_population
        detected_as = chain.log_shares
        if self._cohorts.is_conditional:
            log_p_star = logsumexp(take(chain.process.rates.given["log_kinds"], np.flatnonzero(in_population), xp), xp)
        else:
            detected_as = detected_as + safe_log(chain.detected, xp)
            of_population = take(detected_as, np.flatnonzero(in_population[self._cohorts.listed.kind]), xp)
            log_p_star = mark("log_p_star", xp.minimum(logsumexp(of_population, xp), 0))
        recorded = cases.by_record.logsumexp(take(detected_as, cases.cohort, xp), xp)
        histories = cases.by_record.logsumexp(self._weigher.log_cases(chain), xp) - recorded
        return Terms({"y": mark("histories", histories), "covariates": recorded - log_p_star}, log_p_star)

    def _detectable(self, values: Values) -> np.ndarray:
        listed = self._cohorts.listed
        return np.bincount(listed.kind, np.exp(listed.log_weight) * self.chain(values).detected)

    def new_records(self, values: Values, rng: np.random.Generator) -> LifeRecords:
        data = self.data
        chain = self.chain(values)
        process = chain.process
        is_conditional = self._cohorts.is_conditional
        cohort = self._cohorts.listed.draw(np.exp(chain.log_shares) * (1 if is_conditional else chain.detected), rng)
        first = data.caught.argmax(axis=1)
        is_marked = np.ones(data.n, dtype=bool)
        if is_conditional:
            start = self._first_conditions(process, rng)
        else:
            unmarked_dead = [chain.still_unseen * process.found] if data.finds_unmarked else []
            ways = np.stack([chain.first_caught, *unmarked_dead], axis=1)
            way, first, start = np.unravel_index(one_of_each(ways.reshape(len(ways), -1)[cohort], rng), ways.shape[1:])
            is_marked = way == 0
        paths = draw_paths(process, cohort, Beginnings(first, start, 0 * start), rng)
        paths.condition[~is_marked] = -1
        paths.found[~is_marked] = first[~is_marked, None] == np.arange(len(data.times))
        caught = np.zeros(paths.found.shape, dtype=bool)
        for session, here in enumerate(paths.condition.T):
            status = np.where(caught[:, session - 1], CAUGHT_LAST, MARKED)
            is_missed = rng.random(data.n) < chain.missed[cohort, session, status, here]
            caught[:, session] = (here >= 0) & (~is_missed | (first == session))
        return self._as_recorded(process, cohort, paths, caught, rng)

    def traced(self, marked: Mapping[str, Tensor]) -> dict[str, Tensor] | None:
        return {"histories": marked["histories"]}

    def drawn_states(self, values: Values, uniforms: np.ndarray) -> Sampled:
        return {"histories": self.by_record(values, np).log_p["y"]}

    @cached_property
    def _spanning(self) -> Weigher:
        """An animal that was only found dead may have been in any condition."""
        is_certain = len(self._cohorts.conditions.state) == 1 or self.data.caught.any(axis=1).all()
        return self._weigher if is_certain else Forward(self._survey, self._cases, self.population.design)

    def _chains(self, draws: Draws, numbers: np.ndarray, n_pools: int) -> Iterator[tuple[np.ndarray, LifeChain]]:
        """A chain for several of these draws at once."""
        size = n_pools * len(self._cohorts.calendar.lengths) * len(self._cohorts.conditions.state) ** 2
        size += self._survey.table.row.size + len(self._cases.captures)
        size += len(self._spanning.spans) * len(self.data.times) * isinstance(self._spanning, Forward)
        for some in np.array_split(numbers, min(len(numbers) * size // VALUES_AT_ONCE + 1, len(numbers))):
            each = [self._all_given(draws.values(draw), np) for draw in some]
            yield some, self._chain_of({name: np.array([one[name] for one in each]) for name in each[0]}, np)

    def chances_alive(self, draws: Draws, numbers: np.ndarray) -> np.ndarray:
        spans = self._spanning.spans
        numbers = numbers[:: len(numbers) // MOST_DRAWS + 1]
        total = np.zeros((len(self._cases.copies), len(self.data.times)))
        for _, chain in self._chains(draws, numbers, len(spans)):
            shares = numbers_in_spans(self._spanning, chain, np.ones(len(total)), in_proportion)
            alive = Pools(spans, chain, in_proportion, by_cohort=False).lifespans(shares).alive
            np.add.at(total, spans["record"], alive.sum(axis=0))
        return total[self._cases.record_of_animal] / len(numbers)

    def _lifespans(self, draws: Draws, numbers: np.ndarray, rng: np.random.Generator) -> Lifespans:
        """Exact draws of the whole population, by kind."""
        listed = self._cohorts.listed
        in_population = self._classes.kinds.in_population[listed.kind]
        split = at_random(rng)
        parts = []
        for some, chain in self._chains(draws, numbers, len(listed.kind)):
            shares = np.exp(chain.log_shares) * in_population
            missed = shares[..., None, None] * chain.still_unseen * chain.process.lost_unmarked + 1e-300
            never_seen = undetected_numbers(draws, missed.reshape(len(some), -1), rng, some).reshape(missed.shape)
            in_spans = numbers_in_spans(self._spanning, chain, self._cases.copies, split)
            by_cohort = Pools(self._spanning.spans, chain, split, by_cohort=True).lifespans(in_spans, never_seen)
            parts.append([one.reshape(len(some), -1, listed.n_nodes, one.shape[-1]).sum(axis=2) for one in by_cohort])
        return Lifespans(*(np.concatenate(part).round().astype(int) for part in zip(*parts, strict=True)))

    def complete(
        self, draws: Draws, sampled: Sampled | None, rng: np.random.Generator, cores: int | None
    ) -> Completion:
        sampled = sampled or states_of_draws(self, draws, self.data.n, rng, cores)
        totals = {}
        latent = {}
        undetected = np.zeros(draws.size, dtype=int)
        if not self._cohorts.is_conditional:
            alive, entrants, left = self._lifespans(draws, np.arange(draws.size), rng)
            by_class = alive.transpose(0, 2, 1) @ class_members(self._classes)
            totals = realised_totals(draws, by_class, entrants.sum(axis=1))
            undetected = entrants.sum(axis=(1, 2)) - self.data.n
            latent["left"] = draws.labelled(left.astype(np.int32), "every_kind", "place")
        latent["undetected"] = draws.labelled(undetected[:, None, None], "session_number", "kind_number")
        scores = pointwise(draws, sampled["histories"], self.records, self.units["y"])
        return Completion(draws.posterior.assign(totals), xr.Dataset(latent), scores)

    def left_alive(self, draws: Draws, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        is_stored = "left" in draws.idata["latent"]  # as it is from format 3 on
        left = draws.latent("left")[numbers].astype(int) if is_stored else self._lifespans(draws, numbers, rng).left
        return left[..., None]

    def dense(self) -> Observable:
        other = copy(self)
        other._weigher = Forward(self._survey, self._cases, self.population.design)
        return other
