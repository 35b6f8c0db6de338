"""The support of a life history: the cohorts that an animal may be in, and every path through its chain."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from scr_models.engines.numbers import undetected_numbers
from scr_models.families.lives.chain import Chain
from scr_models.families.lives.design import LifeDesign
from scr_models.families.lives.histories import LifeHistories
from scr_models.families.lives.lifespans import Lifespans, Pools, at_random, in_proportion
from scr_models.families.lives.nature import replicate_fates
from scr_models.families.open.dynamics import Dynamics, log_excess, removed_shares
from scr_models.families.open.intervals import rate_columns, rate_rows
from scr_models.families.open.support import Fates, OpenSupport
from scr_models.families.support import HistoryTerms
from scr_models.likelihood.arrays import Array, Backend, take
from scr_models.model.draws import Draws
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import storable

VALUES_AT_ONCE = 500_000
MOST_DRAWS = 500  # for a mean of exact probabilities


class LifeSupport(OpenSupport):
    costly = ("design", "histories")

    @cached_property
    def design(self) -> LifeDesign:
        return LifeDesign(self.description, self.conditional)

    @cached_property
    def histories(self) -> LifeHistories:
        return LifeHistories(self.design)

    @property
    def record_of_animal(self) -> np.ndarray:  # type: ignore[override]
        return self.histories.record_of_animal

    @property
    def copies(self) -> np.ndarray:
        return self.histories.copies

    @property
    def draw_size(self) -> float:
        return len(self.copies)

    @cached_property
    def possible_moves(self) -> np.ndarray:
        """As (state, next state): False for a move that is fixed at 0 for every animal at all times."""
        predictor = self.description.predictors["transition"]
        table = self.design.table("transition")
        return np.any(np.isnan(predictor.fixed_at(predictor.matrix))[table.row] & table.is_needed, axis=(0, 1))

    def moves(self, values: Values, xp: Backend) -> Array:
        """The matrix of transitions. Where some are impossible, each state has a parameter for the others."""
        if self.possible_moves.all():
            return values["transition"]
        rows = []
        for state, possible in zip(self.data.states, self.possible_moves, strict=True):
            shares = values[storable(f"transition_from_{state}")] if possible.sum() > 1 else np.ones(1)
            rows.append(take(xp.concatenate([np.zeros(1), shares]), possible.cumsum() * possible, xp))
        return xp.stack(rows)

    def rates(self, values: Values, xp: Backend) -> dict[str, Array]:
        """What a `Chain` takes."""
        description = self.description
        rates = {name: predictor.linked(values, xp) for name, predictor in description.predictors.items()}
        rates |= {f"sd of {name}": values[sd] for name, sd in description.options.individual_effects.items()}
        if self.data.states:
            rates["moves"] = self.moves(values, xp) + 1e-100
            rates |= {} if self.conditional else {"entry_state": values["entry_state"]}
        if not self.conditional and (removed := removed_shares(description, values, xp)) is not None:
            rates["removed"] = removed
        return rates | {"log_kinds": description.kind_weights(values, xp)}

    def chain(self, values: Values, xp: Backend = np) -> Chain:
        return Chain(self.design, self.rates(values, xp), xp)

    def history_terms(self, values: Values, xp: Backend) -> HistoryTerms:
        return self.histories.terms(self.chain(values, xp))

    def detectable(self, values: Values) -> np.ndarray:
        if self.conditional:
            return np.ones((1, len(self.description.kinds.table)))
        return np.bincount(self.design.kind, np.exp(self.design.log_weight) * self.chain(values).detected)[None]

    def dynamics(self, values: Values, xp: Backend) -> Dynamics:
        """A random effect of p leaves them alike, so each kind's first cohort stands for it."""
        by_cohort = self.chain(values, xp).dynamics
        return Dynamics(*(part if part is None else part[:: self.design.n_nodes] for part in by_cohort))

    def replicate_fates(self, values: Values, rng: np.random.Generator) -> Fates:
        return replicate_fates(self.histories, self.chain(values), rng)

    def _chains(self, draws: Draws, numbers: np.ndarray, n_pools: int) -> Iterator[tuple[np.ndarray, Chain]]:
        """A chain for several of these draws at once."""
        size = n_pools * len(self.design.step_lengths) * self.histories.n_places**2 + self.design.table("p").row.size
        size += len(self.histories.captures)
        for some in np.array_split(numbers, min(len(numbers) * size // VALUES_AT_ONCE + 1, len(numbers))):
            each = [self.rates(draws.values(draw), np) for draw in some]
            yield some, Chain(self.design, {name: np.array([one[name] for one in each]) for name in each[0]}, np)

    def chances_alive(self, draws: Draws, numbers: np.ndarray) -> np.ndarray:
        histories = self.histories
        numbers = numbers[:: len(numbers) // MOST_DRAWS + 1]
        total = np.zeros((len(self.copies), len(self.sessions)))
        for _, chain in self._chains(draws, numbers, len(histories.record)):
            pools = Pools(histories, chain, in_proportion, by_cohort=False)
            alive = pools.lifespans(pools.numbers_in_cases(np.ones(len(total)))).alive
            np.add.at(total, histories.record, alive.sum(axis=0))
        return total[self.record_of_animal] / len(numbers)

    def lifespans(self, draws: Draws, numbers: np.ndarray, rng: np.random.Generator) -> Lifespans:
        """Exact draws of the whole population, by kind."""
        design = self.design
        parts = []
        in_population = self.description.kinds.in_population[design.kind]
        for some, chain in self._chains(draws, numbers, design.n_cohorts):
            pools = Pools(self.histories, chain, at_random(rng), by_cohort=True)
            shares = np.exp(self.histories.log_shares(chain)) * in_population
            missed = shares[..., None, None] * chain.still_unseen * chain.lost_unmarked + 1e-300
            never_seen = undetected_numbers(draws, missed.reshape(len(some), -1), rng, some).reshape(missed.shape)
            by_cohort = pools.lifespans(pools.numbers_in_cases(self.copies), never_seen)
            parts.append([one.reshape(len(some), -1, design.n_nodes, one.shape[-1]).sum(axis=2) for one in by_cohort])
        return Lifespans(*(np.concatenate(part).round().astype(int) for part in zip(*parts, strict=True)))

    def rate_frame(self, rate: str) -> pd.DataFrame:
        predictor = self.description.predictors[rate]
        terms = self.description.options.life_terms.get(rate, {})
        columns = rate_columns(self.data, rate, predictor.effects.keys() - terms.keys(), predictor.formula, None)
        return self.design.table(rate).rows(rate_rows(self.data, rate, columns, self.description.traits, None)).frame

    def living(self, draws: Draws, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        is_stored = "left" in draws.idata["latent"]  # as it is from format 3 on
        return draws.latent("left")[numbers].astype(int) if is_stored else self.lifespans(draws, numbers, rng).left

    def next_session(
        self, alive: np.ndarray, values: Values, linked: Values, interval: int, length: float, rng: np.random.Generator
    ) -> np.ndarray:
        step = self.design.first_step[interval]
        kinds = slice(None, None, self.design.n_nodes)
        chain = Chain(self.design, self.rates(values, np) | dict(linked), np, length)
        split = at_random(rng)
        survival = np.exp(chain.log_survival_by_step[kinds, step])
        total = alive.sum(axis=1)
        mean = (alive * survival).sum(axis=1) / np.maximum(total, 1) + 1e-100
        excess = np.expm1(log_excess(np.log(mean), chain.log_f[kinds, interval], length, np))
        recruits = split(rng.poisson(np.minimum(total * mean * excess, 1e15)), chain.settling[kinds, interval + 1])
        return split(rng.binomial(alive, survival), chain.moves_by_step[kinds, step]).sum(axis=1) + recruits


class ConditionalLifeSupport(LifeSupport):
    conditional = True
