"""More steps of a population's process, for many draws at once.

Numbers of animals are (draw, kind, condition, cell), where one cell stands for all unless survival follows the habitat.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from scr_models.errors import DataError
from scr_models.formulas.blocks import Grouping
from scr_models.formulas.new_rows import design_at
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.spellings import SESSION_TREND
from scr_models.limits import within_limit
from scr_models.model.life_tables import rate_design
from scr_models.parameters.algebra import Values
from scr_models.populations.open.dispersal import next_cells
from scr_models.populations.open.dynamics import log_excess
from scr_models.populations.open.numbers import sizes_of
from scr_models.populations.open.population import DynamicPopulation
from scr_models.populations.open.process import Ground, Process
from scr_models.populations.open.rates import DENSITY

RATES = ("phi", "f", "entry", "dispersal", "transition", "leave", "stay_away")
FEWER = "Forecast fewer sessions."
MOST_ANIMALS = 10**9 - 1  # that NumPy can draw a quota from


class FutureRate:
    """A rate's design in each interval to come. Its trends run on, and its random effects of sessions are new."""

    def __init__(self, population: DynamicPopulation, predictor: Predictor, times: np.ndarray) -> None:
        self.predictor = predictor
        self.matrices = [predictor.matrix] * len(times)
        if not {"t", SESSION_TREND} & {name.casefold() for name in predictor.effects}:
            return
        cohorts = population.design.cohorts
        space = population.states.spaces[0] if population.states.spaces else None
        frame = rate_design(cohorts, predictor.name, predictor.effects, predictor.formula, space).frame
        within_limit("design values", len(frame) * len(times) * predictor.width, FEWER)
        numbers = len(cohorts.data.times) - 1 + np.arange(len(times))
        trends = {"T": times - cohorts.data.times[0], SESSION_TREND: numbers}
        future = frame.iloc[np.tile(np.arange(len(frame)), len(times))].reset_index(drop=True)
        future = future.assign(**{name: np.repeat(values, len(frame)) for name, values in trends.items()})
        self.matrices = np.split(design_at(predictor, future, "the forecast"), len(times))

    def _change(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        """What new levels add to each coefficient, as (interval, column)."""
        predictor = self.predictor
        pool = self.predictor.random_effects
        change = np.zeros((len(self.matrices), predictor.width))
        end = len(predictor.terms)
        for block in predictor.blocks:
            columns = slice(end, end + len(block.names))
            end = end + len(block.names)
            if isinstance(block, Grouping) and "session" in map(str.casefold, block.variables):
                past = predictor.coefficients(values, np)[columns]
                sd = np.ravel(values[pool.sd])[pool.blocks.index(block)]
                effect = past[-1:]
                for row in change:
                    shock = sd * rng.standard_normal(len(past) if len(block.variables) > 1 else 1)
                    effect = block.next_effect(effect, shock, values.get(pool.rho or "", np.zeros(1)))
                    row[columns] = effect - past
        return change

    def changes(self, draws: Sequence[Values], rng: np.random.Generator) -> Iterator[np.ndarray | float]:
        """For each interval to come, what it adds to each row of the past ones, as (draw, row)."""
        predictor = self.predictor
        if not predictor.width:
            yield from [0.0] * len(self.matrices)
            return
        slopes = np.array([predictor.coefficients(values, np) for values in draws])
        news = np.stack([self._change(values, rng) for values in draws], axis=1)
        for matrix, new in zip(self.matrices, news, strict=True):
            change = np.einsum("dw,rw->dr", slopes, matrix - predictor.matrix) + np.einsum("dw,rw->dr", new, matrix)
            yield change * np.isnan(predictor.fixed_at(matrix))


def _shared_out(numbers: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Along a new last axis."""
    if shares.shape[-1] == 1:
        return numbers[..., None]
    return rng.multinomial(numbers, shares / shares.sum(axis=-1, keepdims=True))


def _after_moves(
    ground: Ground, survivors: np.ndarray, log_dispersal: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Of one draw."""
    group, cell = np.divmod(np.repeat(np.arange(survivors.size), survivors.ravel()), survivors.shape[-1])
    cell = next_cells(ground.moves, cell, log_dispersal.ravel()[group], ground.settling, rng)
    return np.bincount(group * survivors.shape[-1] + cell, minlength=survivors.size).reshape(survivors.shape)


def _one_step(
    process: Process, alive: np.ndarray, past: np.ndarray, entrants: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """Each draw takes the rates of its own `past` interval. `entrants` are expected whoever is alive, if given."""
    rates = process.rates
    draws = np.arange(len(alive))
    kinds = slice(None, None, rates.design.cohorts.listed.n_nodes)
    step = process.calendar.first[past]

    def of(rate: np.ndarray, when: np.ndarray, axes: int = 3) -> np.ndarray:
        return np.broadcast_to(rate, (len(alive), *rate.shape[-axes:]))[draws, kinds, when]

    log_survival = process.log_survival_by_step
    by_cell = np.moveaxis(log_survival, 1, -1) if alive.shape[-1] > 1 else log_survival[..., None]
    survival = np.exp(of(by_cell, step, 4))
    if entrants is None:
        number = alive.sum(axis=(2, 3))
        mean = (alive * survival).sum(axis=(2, 3)) / np.maximum(number, 1) + 1e-100
        gain = log_excess(np.log(mean), of(rates.linked("f"), past)[..., 0], process.calendar.lengths[0], np)
        entrants = number * mean * np.expm1(np.minimum(gain, 300))  # far past MOST_ANIMALS, and still finite
    survivors = rng.binomial(alive, survival)
    recruits = _shared_out(rng.poisson(np.minimum(entrants, 1e15)), of(rates.settling, past + 1), rng)[..., None]
    if process.ground and alive.shape[-1] > 1:
        moves, settling = process.ground
        log_dispersal = of(rates.linked("dispersal"), past) if "dispersal" in rates.given else 0 * survival[..., 0]
        each = zip(settling, survivors, log_dispersal, strict=True)
        survivors = np.array([_after_moves(Ground(moves, own), alive, scale, rng) for own, alive, scale in each])
        recruits = _shared_out(recruits[..., 0], settling[:, None, None], rng)
    switched = _shared_out(survivors, of(rates.switching, step, 4)[..., None, :], rng).sum(axis=2)
    return switched.swapaxes(2, 3) + recruits


def futures(
    population: DynamicPopulation,
    totals: np.ndarray,
    draws: Sequence[Values],
    alive: np.ndarray,
    times: np.ndarray,
    quotas: np.ndarray,
    steps: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """As (draw, 2, session): the animals alive in each session to come, and those removed in the one before."""
    cohorts = population.design.cohorts
    each = [population.given(total, values, np) for total, values in zip(totals, draws, strict=True)]
    given = {name: np.array([one[name] for one in each]) for name in each[0]}
    at_first = np.zeros(alive.shape[:2])
    if population.following_density or "entry" in given:
        entry = np.array([sizes_of(population.process(one, np)).entry[:: cohorts.listed.n_nodes, 0] for one in each])
        at_first = totals[:, None] * entry * np.exp(given["log_kinds"]) * cohorts.classes.kinds.in_population
    rates = {name: FutureRate(population, one, times[:-1]) for name, one in population.rates.items() if name in RATES}
    changes = {name: rate.changes(draws, rng) for name, rate in rates.items()}
    result = np.zeros((len(draws), 2, len(quotas)), dtype=int)
    for session, (quota, length, n_steps) in enumerate(zip(quotas, np.diff(times), steps, strict=True)):
        numbers = alive.sum(axis=(1, 2, 3))
        if numbers.max() > MOST_ANIMALS:
            raise DataError("In some draws the population grows past a billion animals. Forecast fewer sessions.")
        taken = np.minimum(quota, numbers)
        alive = alive - _taken(alive, taken, rng)
        past = rng.integers(len(cohorts.data.times) - 1, size=len(draws))
        now = given | {name: given[name] + next(change) for name, change in changes.items()}
        if population.following_density:
            relative = numbers / at_first.sum(axis=1)
            now[DENSITY] = relative[:, None].repeat(len(cohorts.data.times), axis=1)
        process = population.process(now, np, length / n_steps)
        entrants = None
        if "entry" in given:
            odds = np.exp(process.rates.linked("entry")[np.arange(len(draws)), :: cohorts.listed.n_nodes, past, 0])
            entrants = at_first * odds / n_steps
        for _ in range(n_steps):
            alive = _one_step(process, alive, past, entrants, rng)
        result[:, 0, session] = alive.sum(axis=(1, 2, 3))
        result[:, 1, session] = taken
    return result


def _taken(alive: np.ndarray, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """So many of each draw's animals, at random."""
    if alive[0].size == 1 or not numbers.any():
        return numbers.reshape(-1, 1, 1, 1)
    each = [rng.multivariate_hypergeometric(own.ravel(), number) for own, number in zip(alive, numbers, strict=True)]
    return np.reshape(each, alive.shape)
