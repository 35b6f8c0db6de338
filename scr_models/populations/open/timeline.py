"""What results and maps ask of an open population."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scr_models.errors import DataError
from scr_models.formulas.intervals import OF_INTERVALS, interval_table
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.facts import NO_ABUNDANCE
from scr_models.parameters.algebra import Values
from scr_models.populations.open.dynamics import Sizes
from scr_models.populations.open.numbers import BY_CELL, BY_CONDITION, TOTALS, sizes_of
from scr_models.populations.open.priors import usual_interval
from scr_models.populations.open.process import Process, cells_last
from scr_models.populations.open.rates import RateDesign

type Dynamic = Any  # a `DynamicPopulation`


class OpenTimeline:
    def __init__(self, population: Dynamic) -> None:
        self._population = population
        self._design: RateDesign = population.design
        self._cohorts = self._design.cohorts
        data = self._cohorts.data
        self.times = data.times
        self.vital_rates = tuple(name for name in ("phi", "f", "entry") if name in self._design.predictors)
        self.usual_interval = usual_interval(data.times)
        # Whether the survivors come to lie otherwise than the entrants settle.
        self._is_reshaped = self._design.n_cells("phi") > 1 or "dispersal" in self._design.predictors
        self.follows_size = bool(data.removed[:, :-1].any())

    def _process(self, total: float, values: Values) -> Process:
        return self._population.process(self._population.given(total, values, np), np)

    def _sizes(self, total: float, values: Values, detail: int = TOTALS) -> Sizes:
        """By kind. A random effect of p leaves them alike, so each kind's first cohort stands for it."""
        by_cohort = sizes_of(self._process(total, values), detail)
        return Sizes(*(part if part is None else part[:: self._cohorts.listed.n_nodes] for part in by_cohort))

    def presence(self, total: float, values: Values) -> np.ndarray:
        if self._cohorts.is_conditional:
            raise DataError(NO_ABUNDANCE)
        is_uneven = "dispersal" in self._design.predictors and self._population.states.habitat.density.width
        if self._design.n_cells("phi") > 1 or is_uneven:
            raise DataError(
                "Where survival follows the habitat, or animals move on from where they settled, density depends on "
                "the whole landscape and its past. So it cannot be predicted from covariates or on other land. Use "
                "density_surface or region_abundance without space=."
            )
        return len(self.times) * self._sizes(total, values).present.T

    def in_cells(self, total: float, values: Values, kinds: np.ndarray) -> np.ndarray | None:
        if not self._is_reshaped:
            return None
        sizes = self._sizes(total, values, BY_CELL)
        assert sizes.makeup is not None
        numbers = (total * kinds * self._cohorts.classes.layer_shares(values))[:, None] * sizes.present
        by_place = np.einsum("ks,ksp->sp", numbers, sizes.makeup)
        return by_place.reshape(len(self.times), len(self._cohorts.conditions.state), -1).sum(axis=1).ravel()

    def as_if_closed(
        self, total: Array, values: Values, sessions: np.ndarray, cells: np.ndarray | None, xp: Backend
    ) -> Array:
        cohorts = self._cohorts
        given = self._population.given(total, values, xp)
        by_cell = self._is_reshaped and cells is not None
        sizes = sizes_of(self._population.process(given, xp), BY_CELL if by_cell else BY_CONDITION)
        shares = xp.exp(given["log_kinds"]) * cohorts.classes.kinds.in_population
        numbers = (len(self.times) * total * shares[:, None] * sizes.present)[..., None]
        if sizes.makeup is not None:
            numbers = numbers * sizes.makeup
        numbers = numbers.sum(axis=0).reshape((len(self.times), len(cohorts.conditions.state), -1))
        present = numbers[:, : cohorts.conditions.n_states].sum(axis=1)
        if cells is None or not by_cell:
            return present.sum(axis=1)[as_data(sessions, xp)]
        return present[as_data(sessions, xp), as_data(cells, xp)] / given["settling"][as_data(cells, xp)]

    def intervals(self, parameter: str) -> pd.DataFrame | None:
        return interval_table(self._cohorts.data, parameter) if parameter in OF_INTERVALS else None

    @cached_property
    def _marked(self) -> np.ndarray:
        """Weights for a mean over the marked animals: their captures so far, by cohort, interval and condition."""
        data = self._cohorts.data
        listed = self._cohorts.listed
        n_states, state, _ = self._cohorts.conditions
        caught, session = np.nonzero(data.caught)
        capture, cohort = listed.options_of(listed.sort[caught])
        numbers = np.zeros((len(listed.kind), len(self.times), len(state)))
        seen_in = data.seen_in[caught, session][capture] % n_states
        np.add.at(numbers, (cohort, session[capture], seen_in), np.exp(listed.log_weight[cohort]))
        return numbers.cumsum(axis=1)[:, :-1] + 1e-9

    def mean_rate(self, name: str, total: float, values: Values) -> np.ndarray:
        cohorts = self._cohorts
        shares = cohorts.classes.layer_shares(values)
        lengths = np.diff(self.times)
        if name != "phi":
            rate = np.exp(self._process(total, values).rates.linked(name))
            return shares @ rate[:: cohorts.listed.n_nodes, :-1, 0]
        if not cohorts.is_conditional:
            return shares @ self._sizes(total, values).survival ** (1 / lengths)
        process = self._process(total, values)
        by_cell = cells_last(process.survival, np)[:, :-1] ** (1 / lengths)[:, None, None]
        survival = by_cell @ process.ground.settling if process.ground and by_cell.shape[-1] > 1 else by_cell[..., 0]
        if name in cohorts.life_terms or cohorts.listed.n_nodes > 1:
            return np.average(survival, axis=(0, 2), weights=self._marked)
        _, first = np.unique(cohorts.listed.kind, return_index=True)
        return np.average(survival[first, :, 0], axis=0, weights=shares[cohorts.listed.kind[first]] + 1e-300)
