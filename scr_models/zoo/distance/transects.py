"""The likelihood of each transect: its count, and the distances of its groups. It needs no kernel."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaln

from scr_models.data.distances import Distances
from scr_models.data.layout import ONE_SESSION, Layout
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.sampling import pick
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.observed import covariate_values
from scr_models.modelling.support import Margin, Observed
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.zoo.distance.options import DistanceOptions
from scr_models.zoo.distance.sizes import GroupSizes
from scr_models.zoo.distance.support import Strip


def transect_layout(data: Distances) -> Layout:
    """Each transect as a trap, so that formulas of detection find its covariates."""
    table = data.transects.drop(columns="effort")
    names = table["stratum"] + "/" + table["transect"] if table["transect"].duplicated().any() else table["transect"]
    places = {axis: table[axis] if axis in table and table[axis].dtype.kind == "f" else 0.0 for axis in "xy"}
    traps = pd.concat(
        [pd.DataFrame({"trap": names, **places}), table.drop(columns=["trap", "x", "y"], errors="ignore")], axis=1
    )
    return Layout(ONE_SESSION, traps, np.ones((len(table), 1)))


class Transects(Strip):
    y_dims = ("transect",)
    y_dtype = "int32"
    uses_kernel = False

    @property
    def panels(self) -> int:  # type: ignore[override]
        """A sigma for each transect makes every node dear, and only a shoulder or a cosine needs many."""
        return (
            12 if self.description.detection == "hazard_rate" or DistanceOptions.of(self.description).adjustments else 4
        )

    halvings = range(3, 8)

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return [transect_layout(self.data)]

    @property
    def record_of_animal(self) -> None:
        return None

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.data.detections["transect"], minlength=len(self.data.transects))

    def log_mass(self, values: Values, xp: Backend) -> Array:
        return as_data(np.log(self.data.transect_areas), xp) + self.description.predictors["D"].linked(values, xp)

    def present(self, values: Values, xp: Backend) -> Array:
        """The expected number of groups in the area that each transect covers."""
        mass = self.log_mass(values, xp)
        return self.description.expected_total(values, xp) * xp.exp(mass - logsumexp(mass, xp))

    @cached_property
    def sizes(self) -> GroupSizes | None:
        return GroupSizes(self.description) if "size" in self.description.predictors else None

    def shares(self, values: Values, xp: Backend) -> Array:
        shares, kinds = super().shares(values, xp), self.profiles.places // self.n_settings
        return shares * self.sizes.weights(values, kinds, self.sizes.on[:, None], xp) if self.sizes else shares

    def seen_by_class(self, values: Values, by_profile: Array, xp: Backend) -> Array:
        """The chance that a group on a transect is of each class and is seen, as (class, transect)."""
        description, kinds = self.description, np.flatnonzero(self.description.kinds.in_population)
        shares = xp.exp(description.kind_weights(values, xp))[: len(kinds), None]
        seen = (
            by_profile.reshape((-1, self.n_settings))[: len(kinds), as_data(description.settings[0][:, 0], xp)] * shares
        )
        return (
            seen * self.sizes.weights(values, kinds[:, None], np.arange(len(self.counts)), xp) if self.sizes else seen
        )

    def chances(self, values: Values, by_profile: Array, xp: Backend) -> Array:
        """That a group is seen, on each transect."""
        return self.seen_by_class(values, by_profile, xp).sum(axis=0)

    def _log_counts(self, values: Values, mean: Array, xp: Backend) -> Array:
        counts = self.counts
        if DistanceOptions.of(self.description).counts == "poisson":
            return counts * xp.log(mean) - mean - gammaln(counts + 1)
        size, (distinct, place), steps = (
            values["dispersion"],
            np.unique(counts, return_inverse=True),
            np.arange(counts.max()),
        )
        rising = (as_data(1.0 * (steps < distinct[:, None]), xp) * xp.log1p(as_data(1.0 * steps, xp) / size)).sum(
            axis=1
        )
        return (
            rising[as_data(place, xp)]
            + counts * xp.log(mean)
            - (size + counts) * xp.log1p(mean / size)
            - gammaln(counts + 1)
        )

    @cached_property
    def _members(self) -> np.ndarray:
        """Each transect's groups, padded with -1."""
        transect, members = self.data.detections["transect"], np.full((len(self.counts), self.counts.max()), -1)
        members[transect, transect.groupby(transect).cumcount()] = np.arange(self.data.n)
        return members

    def further_log_p(self, values: Values, xp: Backend) -> dict[str, Array]:
        terms = self.group_terms(values, xp)
        chances, of_groups = self.chances(values, terms.by_profile, xp), self.log_p_of_groups(terms, xp)
        of_groups = of_groups + self.sizes.log_p_of_groups(values, xp) if self.sizes else of_groups
        y = self._log_counts(values, self.present(values, xp) * chances + 1e-300, xp)
        log_p = {"y": y + (of_groups[as_data(self._members, xp)] * (1.0 * (self._members >= 0))).sum(axis=1)}
        if self.description.recorded_traits:
            on = as_data(self.data.detections["transect"].to_numpy(), xp)
            log_p["covariates"] = terms.recorded - xp.log(chances)[on]
        return log_p | super().further_log_p(values, xp)

    def mean_chance(self, values: Values) -> np.ndarray:
        return self.mean_counts(values).sum() / self.description.expected_total(values)

    def mean_counts(self, values: Values) -> np.ndarray:
        return self.present(values, np) * self.chances(values, self.seen(values).by_profile, np)

    def draw_counts(self, mean: np.ndarray, values: Values, rng: np.random.Generator) -> np.ndarray:
        size = values.get("dispersion")
        return rng.poisson(np.minimum(mean if size is None else mean * rng.gamma(size, 1 / size, len(mean)), 1e9))

    def further_observed(self) -> dict[str, Observed]:
        observed, description = {"y": Observed(self.y_dims, self.counts.astype(self.y_dtype))}, self.description
        if description.recorded_traits:
            codes = np.column_stack([trait.code for trait in description.traits])
            observed["covariates"] = Observed(("individual", "covariate"), covariate_values(description, codes))
        return observed | super().further_observed()

    def further_replicate(self, name: str, values: Values, rng: np.random.Generator) -> np.ndarray:
        if name == "y":
            return self.draw_counts(self.mean_counts(values), values, rng).astype(self.y_dtype)
        if name != "covariates":
            return super().further_replicate(name, values, rng)
        weights = self.seen_by_class(values, self.seen(values).by_profile, np)
        kinds = [pick(weights[:, transect], rng, 1)[0] for transect in self.data.detections["transect"]]
        return covariate_values(self.description, self.description.kinds.table[kinds])

    def observed(self) -> np.ndarray:
        return self.counts

    def coords(self) -> dict[str, ArrayLike]:
        return super().coords() | {"transect": list(self.layouts[0].traps["trap"])}

    def observations(self) -> Observations:
        within, table = super().observations(), self.data.transects[["stratum", "transect", "effort"]]
        kind = (
            f"counts and {within.kind}, with the transect for LOO's unit (give both a density formula, such as 'D ~ 1')"
        )
        kind += " and the groups' sizes (give both a formula on size, such as 'size ~ 1')" if self.sizes else ""
        return within._replace(kind=kind, design=digest(table.to_numpy().tolist(), self.counts.tolist()))

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        return {"transect_totals": Margin("transect", y)}
