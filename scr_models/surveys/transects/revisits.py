"""Repeat visits to transects whose groups stay throughout.

    count[t, v] ~ Binomial(N[t], q[t, v]), where q is `available` times the chance of detection

N[t] is summed out exactly. The number of different groups that were ever seen is Poisson or negative binomial, as N[t]
is. It lies between the largest count and their sum, and the ways in which the visits can cover so many groups depend
on no parameter.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from scr_models.data.distances import Distances
from scr_models.formulas.matrices import Rows, predictor
from scr_models.formulas.parsing import Formula, as_column, resolve, warn_of_columns
from scr_models.formulas.predictors import Predictor, constant
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.sampling import pick_each
from scr_models.limits import within_limit
from scr_models.parameters.algebra import Values, from_link


def available_predictor(data: Distances, formula: Formula | None) -> Predictor:
    """It has a row for each visit."""
    visits = data.visits
    assert visits is not None
    if formula is None:
        return constant("available", len(visits))
    table = data.transects.iloc[visits["transect"]].reset_index(drop=True).drop(columns="effort")
    table = table.assign(**visits.drop(columns="transect"))
    problems = {
        name: f"{name} is not one known value on each visit, the empty ones too, so available cannot follow it."
        for name in data.animals.columns[2:]
        if name not in table
    }
    columns = {
        name: resolve(name, {"the visits": list(table)}, problems, formula.text).name for name in formula.variables
    }
    warn_of_columns([data], columns.values())
    frame = pd.DataFrame({name: as_column(table[column].to_numpy()) for name, column in columns.items()}, table.index)
    return predictor("available", formula, Rows(frame), list(table))


def _log_ways(counts: np.ndarray) -> np.ndarray:
    """For each number of groups up to the counts' sum, the ways to choose each visit's so that all are seen."""
    log_ways = np.zeros(1)
    for count in counts[counts > 0]:
        known, new = np.indices((len(log_ways), count + 1))
        steps = special.gammaln(known + new + 1) - special.gammaln(new + 1) - special.gammaln(count - new + 1)
        steps -= special.gammaln(np.maximum(known - count + new, 0) + 1)
        steps = np.where(known + new >= count, log_ways[:, None] + steps, -np.inf)
        log_ways = np.full(len(log_ways) + count, -np.inf)
        np.logaddexp.at(log_ways, known + new, steps)
    return log_ways


class Revisits:
    """In each method, `chances` are those of seeing an available group on each transect."""

    def __init__(self, data: Distances, available: Predictor) -> None:
        assert data.visits is not None
        self._available = available
        self.site = data.visits["transect"].to_numpy()
        self.counts = np.bincount(data.detections["visit"], minlength=len(self.site))
        place = data.visits.groupby("transect").cumcount().to_numpy()
        self._members = np.full((len(data.transects), place.max() + 1), -1)
        self._members[self.site, place] = np.arange(len(self.site))

    def by_site(self, of_visits: Array, xp: Backend = np) -> Array:
        return (of_visits[as_data(self._members, xp)] * (1.0 * (self._members >= 0))).sum(axis=1)

    def available(self, values: Values, xp: Backend = np) -> Array:
        return from_link("logit", self._available.linked(values, xp), xp)

    def looks(self, values: Values, xp: Backend = np) -> Array:
        """The number of each transect's visits on which a group can expect to be available."""
        return self.by_site(self.available(values, xp), xp)

    @cached_property
    def _different(self) -> tuple[np.ndarray, np.ndarray]:
        """As (transect, option): each number of different groups that may have been seen, and its log ways."""
        counts = self.counts[self._members] * (self._members >= 0)
        fewest = counts.max(axis=1)
        options = np.arange((counts.sum(axis=1) - fewest).max() + 1)
        within_limit("design values", len(counts) * len(options), "Cut the longest transects into shorter ones.")
        log_ways = np.full((len(counts), len(options)), -1e30)
        for site, own in enumerate(counts):
            ways = _log_ways(own)[fewest[site] :]
            log_ways[site, : len(ways)] = ways
        return np.minimum(fewest[:, None] + options, counts.sum(axis=1)[:, None]), log_ways

    def by_number(
        self, values: Values, chances: Array, log_number: Callable[[np.ndarray, Array], Array], xp: Backend
    ) -> tuple[Array, Array]:
        """log P(the counts, and each number of different groups seen); and the chance that a group is ever seen.

        `log_number` gives the log probability of those numbers, from that chance.
        """
        numbers, log_ways = self._different
        seen = xp.minimum(self.available(values, xp) * chances[as_data(self.site, xp)], 1 - 1e-12) + 1e-300
        log_missed = xp.log1p(-seen)
        log_never = self.by_site(log_missed, xp)
        ever = 1e-300 - xp.expm1(log_never)
        log_odds = self.by_site(self.counts * (xp.log(seen) - log_missed), xp)
        of_each = numbers * (log_never - xp.log(ever))[:, None]
        return log_ways + log_odds[:, None] + of_each + log_number(numbers, ever), ever

    def draw_different(self, log_joint: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        chosen = pick_each(special.softmax(log_joint, axis=1), rng.random(len(log_joint)))
        return self._different[0][np.arange(len(chosen)), chosen]

    def met(self, values: Values, on: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Of groups on these transects: a group and a visit, for each time that one is available."""
        visits = self._members[on]
        group, place = np.nonzero((visits >= 0) & (rng.random(visits.shape) < self.available(values)[visits]))
        return group, visits[group, place]
