"""The groups that were seen: what each may have been, and the likelihood of its distance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.classes import Classes
from scr_models.parameters.algebra import Values
from scr_models.surveys.transects.curve import SightingCurve
from scr_models.surveys.transects.revisits import Revisits
from scr_models.surveys.transects.sizes import GroupSizes


class Possible(NamedTuple):
    """For each group, the profiles that it may have, padded with any of them."""

    places: np.ndarray
    real: np.ndarray  # 0 for the padding


class Seen(NamedTuple):
    """What is known of each detected group's chance of detection."""

    weights: np.ndarray  # P(each of its profiles | it was seen)
    chance: np.ndarray  # of seeing one like it; with repeat visits, the number of times that it would be
    by_profile: np.ndarray  # that chance, for every profile


class GroupTerms(NamedTuple):
    """The likelihood of each detected group."""

    distance: Array  # log P(its distance | its covariates, it was seen)
    who: list[Array]  # the chance of each of two independent observers' outcomes, given those too
    recorded: Array  # log P(its covariates, and that it was seen)
    by_profile: Array  # the chance of being seen, for every profile


@dataclass(frozen=True, eq=False)
class SeenGroups:
    curve: SightingCurve
    classes: Classes
    settings: np.ndarray
    sizes: GroupSizes | None
    revisits: Revisits | None

    def _looks(self, values: Values, xp: Backend) -> Array:
        """With repeat visits, a group has several chances to be seen."""
        if self.revisits is None:
            return 1.0
        return self.revisits.looks(values, xp)[as_data(self.curve.data.detections["transect"].to_numpy(), xp)]

    @cached_property
    def _n_settings(self) -> int:
        return int(self.settings.max()) + 1

    @cached_property
    def profiles(self) -> Possible:
        options = self.classes.kinds.of_animal
        sizes = np.array([len(kinds) for kinds in options], dtype=int)
        columns = np.arange(sizes.max(initial=1))
        every = np.concatenate([np.zeros(0, dtype=int), *options])
        kinds = every[(np.cumsum(sizes) - sizes)[:, None] + np.minimum(columns, sizes[:, None] - 1)]
        setting = self.settings[self.curve.data.detections["transect"] if self._n_settings > 1 else [0]]
        return Possible(kinds * self._n_settings + setting, 1.0 * (columns < sizes[:, None]))

    def shares(self, values: Values, xp: Backend) -> Array:
        """The share of all groups that is of each class in `profiles`."""
        kinds = self.profiles.places // self._n_settings
        shares = xp.exp(self.classes.kind_weights(values, xp))[as_data(kinds, xp)] * self.profiles.real
        return shares * self.sizes.weights(values, kinds, self.sizes.on[:, None], xp) if self.sizes else shares

    def of_who_saw(self, by_outcome: Sequence[Array], groups: np.ndarray | slice) -> Array:
        """From a value for each outcome of two observers to that of each group's own."""
        assert self.curve.data.observers is not None
        return sum(part * (self.curve.data.observers.outcome[groups] == k) for k, part in enumerate(by_outcome))

    def group_terms(self, values: Values, xp: Backend) -> GroupTerms:
        places = self.profiles.places
        shares = self.shares(values, xp)
        there, by_outcome = self.curve.at_groups(values, np.arange(self.curve.data.n)[:, None], places, xp)
        by_profile = self.curve.by_profile(values, xp)
        total = (shares * there).sum(axis=1) + 1e-300
        recorded = xp.log((shares * by_profile[as_data(places, xp)]).sum(axis=1))
        who = [(shares * part).sum(axis=1) / total for part in by_outcome]
        return GroupTerms(xp.log(total) - recorded, who, recorded, by_profile)

    def seen(self, values: Values) -> Seen:
        by_profile = self.curve.by_profile(values, np)
        shares = self.shares(values, np)
        joint = shares * by_profile[self.profiles.places] + 1e-300
        chance = joint.sum(axis=1) / shares.sum(axis=1) * self._looks(values, np)
        return Seen(joint / joint.sum(axis=1, keepdims=True), chance, by_profile)

    def group_chances(self, values: Values, xp: Backend) -> Array:
        """The `chance` of `seen`, in either arithmetic."""
        shares = self.shares(values, xp)
        chances = self.curve.by_profile(values, xp)[as_data(self.profiles.places, xp)]
        return (shares * chances).sum(axis=1) / shares.sum(axis=1) * self._looks(values, xp)

    def _numbers(self, seen: Seen) -> np.ndarray:
        return np.bincount(self.profiles.places.ravel(), seen.weights.ravel(), len(seen.by_profile))

    def numbers_seen(self, values: Values) -> np.ndarray:
        """The expected number of detected groups with each set of detection parameters."""
        return self._numbers(self.seen(values))

    def numbers_present(self, values: Values) -> np.ndarray:
        """The same of all groups, seen or not."""
        seen = self.seen(values)
        return self._numbers(seen) / np.maximum(seen.by_profile, 1e-300)
