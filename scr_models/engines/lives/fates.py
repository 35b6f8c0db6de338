"""The fates that join no history, and so inform only survival.

A collar is no evidence that its animal lived until it was put on, so such an animal is taken to be like any other of
its class that was alive then.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, listing
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.protocols import Mark, Observed, Terms, unmarked
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.populations.open.numbers import sizes_of
from scr_models.populations.open.paths import one_of_each
from scr_models.populations.open.population import DynamicPopulation
from scr_models.populations.open.process import cells_last
from scr_models.tables.labels import as_label


def lone_rows(data: Seasons) -> pd.DataFrame:
    """Those fates, each with the number of its `(animal)`, or -1 for one never caught, and of its `(session)`."""
    assert data.fates is not None
    rows = data.fates.rows
    animal = pd.Index(data.animals["individual"]).get_indexer(rows["individual"])
    session = pd.Index(data.sessions).get_indexer(rows["session"])
    is_lone = (animal < 0) | (data.survived[animal, session] < 0)
    return rows.assign(**{"(animal)": animal, "(session)": session})[is_lone].sort_values("(session)", kind="stable")


class LoneFates:
    def __init__(self, population: DynamicPopulation) -> None:
        self._population = population
        self._cohorts = population.design.cohorts
        rows = lone_rows(self._cohorts.data)
        self._owner, names = pd.factorize(rows["individual"])
        self._session = rows["(session)"].to_numpy()
        self._survived = rows["survived"].to_numpy(dtype=int)
        firsts = rows.drop_duplicates("individual")
        self._first = firsts["(session)"].to_numpy()
        self._may_be = np.array([self._options(row) for _, row in firsts.iterrows()], dtype=float)
        self.observed = {"fates": Observed(("fate",), self._survived.astype(np.int32))}
        self.coords: dict[str, ArrayLike] = {"fate": list(rows["individual"] + "/" + rows["session"])}
        self.units = {"fates": [f"collar {name}" for name in names]}

    def _options(self, row: pd.Series) -> np.ndarray:
        """Whether an animal may be in each cohort."""
        listed = self._cohorts.listed
        classes = self._cohorts.classes
        if row["(animal)"] >= 0:
            return np.isin(np.arange(len(listed.kind)), listed.options_of(listed.sort[[row["(animal)"]]])[1])
        possible = classes.kinds.in_population.copy()
        for trait, codes in zip(classes.traits, classes.kinds.table.T, strict=True):
            if trait.distribution == "categorical" and pd.notna(level := row.get(trait.name)):
                if as_label(level) not in trait.levels:
                    raise DataError(
                        f"The collared animal {row['individual']!r} has {trait.name} = {as_label(level)!r}, but the "
                        f"captures have {listing(trait.levels)}. Spell them alike."
                    )
                possible &= codes == trait.levels.index(as_label(level))
        # Cohorts of one kind differ in nothing that survival follows here, so the first of each stands for it.
        n_nodes = listed.n_nodes
        is_first = ~pd.Index(listed.kind[::n_nodes]).duplicated().repeat(n_nodes)
        return possible[listed.kind] & is_first

    def _chances(self, total: Array, values: Values, xp: Backend) -> tuple[Array, Array]:
        """Each animal's chance of being in each cohort, and each cohort's mean survival by session."""
        process = self._population.process(self._population.given(total, values, xp), xp)
        design = self._population.design
        weights = xp.exp(self._cohorts.log_shares(process.rates.given["log_kinds"], xp)) * as_data(self._may_be, xp)
        by_place = cells_last(process.survival, xp)
        survival = by_place[:, :, 0, 0]
        if not self._cohorts.is_conditional:
            sizes = sizes_of(process)
            weights = weights * sizes.present.T[as_data(self._first, xp)]
            if self._cohorts.conditions.n_states > 1 or design.n_cells("phi") > 1:
                by_place = by_place[..., : design.n_cells("phi")]
                survival = (
                    by_place.reshape((len(self._cohorts.listed.kind), len(self._cohorts.data.times), -1)) * sizes.makeup
                ).sum(axis=-1)
        return weights / weights.sum(axis=1, keepdims=True), survival

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        shares, survival = self._chances(total, values, xp)
        log_p = xp.log(shares + 1e-300)
        for survived, chance in enumerate((1 - survival, survival)):
            times = np.zeros((len(self._first), len(self._cohorts.data.times)))
            np.add.at(times, (self._owner, self._session), self._survived == survived)
            log_p = log_p + (as_data(times[:, None], xp) * xp.log(xp.maximum(chance, 1e-300))).sum(axis=-1)
        return Terms({"fates": logsumexp(log_p, xp, axis=1)})

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        shares, survival = self._chances(total, values, np)
        cohort = one_of_each(shares, rng)
        return (rng.random(len(self._owner)) < survival[cohort[self._owner], self._session]).astype(np.int32)
