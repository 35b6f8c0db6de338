"""How groups are detected at each distance from the transects, and the integral of that over the covered area."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pymc as pm

from scr_models.data.distances import Distances
from scr_models.errors import listing
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import Vocabulary
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import RULES
from scr_models.model.classes import Classes
from scr_models.model.defaults import Default, beta, log_normal, slopes_only
from scr_models.model.notes import Quantity
from scr_models.model.observations import Observations, digest
from scr_models.model.protocols import Landmarks, ended
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import gauss_legendre
from scr_models.parameters.priors import Parameter
from scr_models.surveys.transects.adjustments import Cosines
from scr_models.surveys.transects.observers import TwoObservers
from scr_models.surveys.transects.sizes import GroupSizes, size_defaults

# Group sizes and sea states are a few numbers with no usual distribution, so each gets its own share.
GROUP_WORDS = Vocabulary((), n_nodes=65, most_levels=20, most_counts=100)
BETWEEN, SIZE_BIAS = "transect_factor", "size_factor"
FEW_PROFILES = 20  # with more, every node is dear


class Factor(NamedTuple):
    median: float
    sd: float  # of its log
    freedom: float = math.inf  # the degrees of freedom of that
    prior_sd: float = 0.0  # any wider one for `fit`, in place of those

    def parameter(self, name: str) -> Parameter:
        prior = partial(pm.LogNormal.dist, np.log(self.median), self.prior_sd or self.sd)
        return Parameter(
            name, "log", prior, self.median, spread=self.sd, from_elsewhere=True, freedom=self.freedom, unit="ratio"
        )


class _Nodes(NamedTuple):
    distance: np.ndarray
    probability: np.ndarray


class Possible(NamedTuple):
    """For each group, the profiles that it may have, padded with any of them."""

    places: np.ndarray
    real: np.ndarray  # 0 for the padding


class Seen(NamedTuple):
    """What is known of each detected group's chance of detection."""

    weights: np.ndarray  # P(each of its profiles | it was seen)
    chance: np.ndarray  # of seeing one like it
    by_profile: np.ndarray  # that chance, for every profile


class GroupTerms(NamedTuple):
    """The likelihood of each detected group."""

    distance: Array  # log P(its distance | its covariates, it was seen)
    who: list[Array]  # the chance of each of two independent observers' outcomes, given those too
    recorded: Array  # log P(its covariates, and that it was seen)
    by_profile: Array  # the chance of being seen, for every profile


@dataclass(frozen=True, eq=False)
class Strip:
    name: str  # of its survey
    data: Distances
    states: States  # whose classes are those of the groups
    detection: str  # the key
    predictors: dict[str, Predictor]  # by their roles, such as "sigma"
    settings: np.ndarray  # of each transect, or of all, as a column
    adjustments: tuple[int, ...] = ()  # the orders of the cosines
    independence: str | None = None  # of two observers: "point" or "full"
    multipliers: dict[str, tuple[float, float]] = field(default_factory=dict)  # each one's mean, and sd of its log
    factors: dict[str, tuple[float, ...]] = field(default_factory=dict)  # the allowances, each as a `Factor`

    @property
    def classes(self) -> Classes:
        return self.states.classes

    @cached_property
    def n_settings(self) -> int:
        return int(self.settings.max()) + 1

    @property
    def every_profile(self) -> np.ndarray:
        """As a column."""
        return np.arange(len(self.classes.kinds.table) * self.n_settings)[:, None]

    @cached_property
    def cosines(self) -> Cosines | None:
        return Cosines(self.adjustments, self.detection, self.data.width, self.name) if self.adjustments else None

    @cached_property
    def observers(self) -> TwoObservers | None:
        return TwoObservers(self.data, self.predictors["p0"], self.independence) if self.data.observers else None

    @cached_property
    def sizes(self) -> GroupSizes | None:
        size = self.predictors.get("size")
        return GroupSizes(self.data, self.classes, size, self.name) if size else None

    @property
    def trials(self) -> TwoObservers | None:
        return self.observers if self.observers and self.observers.observers.are_trials else None

    @property
    def fits_distances(self) -> bool:
        """Under full independence `p0` is fitted to who saw each group, given its distance."""
        return self.independence != "full"

    @property
    def defaults(self) -> dict[str, Default]:
        by_role = {
            "sigma": log_normal(self.data.width / 2, 1.25, slope_sd=1).measured_in(self.data.units),
            "shape": log_normal(3.0, 0.75, slope_sd=1),
            "p0": beta(1, 1, slope_sd=2.5).measured_in("probability that one observer sees a group"),
            "D": slopes_only(2),
        }
        defaults = {one.name: by_role[role] for role, one in self.predictors.items() if role in by_role}
        return defaults | (size_defaults(self.data, self.name) if self.sizes else {})

    @property
    def parameters(self) -> list[Parameter]:
        parameters = [self.cosines.parameter] if self.cosines else []
        for name, (mean, sd) in self.multipliers.items():
            parameters.append(replace(log_normal(mean, sd).parameter(name), from_elsewhere=True))
        return parameters + [Factor(*numbers).parameter(name) for name, numbers in self.factors.items()]

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        if not self.cosines:
            return {}
        weights = self.cosines.coefficients(values, self.theta(values, xp)[:, 0], xp)
        return {self.cosines.name: Quantity(weights, self.cosines.parameter.dims, "identity")}

    def divisor(self, values: Values) -> Array:
        """From what was counted to animals."""
        return math.prod((values[name] for name in self.multipliers), start=1.0)

    def size_bias(self, values: Values) -> Array:
        """The mean size of all groups over that of the groups seen, beyond what the detection function says."""
        return values.get(ended(SIZE_BIAS, self.name), 1.0)

    @cached_property
    def nodes(self) -> _Nodes:
        """Panels halve towards the transect, for any small sigma. Only a shoulder or a cosine needs many."""
        data = self.data
        panels = 24
        halvings = np.arange(5, 13)
        if "D" in self.predictors or len(self.every_profile) > FEW_PROFILES:
            panels = 12 if self.detection == "hazard_rate" or self.adjustments else 4
            halvings = np.arange(3, 8)
        shares = np.concatenate([np.linspace(0, 1, panels + 1), 2.0**-halvings])
        distance, widths = gauss_legendre(np.unique([*data.left + shares * (data.width - data.left), *data.bins]), 6)
        return _Nodes(distance, widths * data.availability(distance))

    def theta(self, values: Values, xp: Backend = np) -> Array:
        """Each profile's log key on the transect, log sigma and log shape. A uniform key is too wide to fall."""
        zeros = as_data(np.zeros(len(self.every_profile)), xp)
        sigma, shape = (self.predictors.get(role) for role in ("sigma", "shape"))
        log_sigma = sigma.linked(values, xp) if sigma else zeros + np.log(1e12 * self.data.width)
        return xp.stack([zeros, log_sigma, shape.linked(values, xp) if shape else zeros])

    def log_seen(
        self, values: Values, distance: np.ndarray, xp: Backend = np, profiles: np.ndarray | None = None
    ) -> Array:
        """The log of the detection function, as (profile, distance); or of each distance under its own `profiles`."""
        theta = self.theta(values, xp)
        chosen = theta[:, :, None] if profiles is None else theta[:, as_data(profiles, xp)]
        if self.detection == "halfnormal":  # with one product for each pair, and not five
            result = as_data(-(distance**2) / 2, xp) * xp.exp(-2 * chosen[1])
        else:
            result = RULES[self.detection].predictor(as_data(distance, xp), chosen, xp)
        if self.cosines:
            result = result + self.cosines.log_factor(values, theta[:, 0], distance, xp)
        if self.observers:
            of_rows = self.every_profile if profiles is None else profiles
            result = result + self.observers.log_factor(values, distance, of_rows, xp)
        return result

    def _by_bin(self, at_nodes: Array, xp: Backend) -> Array:
        """From (profile, node) to the integral over each bin; exact distances have one bin."""
        data = self.data
        edges = np.searchsorted(self.nodes.distance, data.bins if len(data.bins) else [data.left, data.width])
        spans = itertools.pairwise(edges.tolist())
        return xp.stack(
            [(at_nodes[:, low:high] * self.nodes.probability[low:high]).sum(axis=1) for low, high in spans], axis=1
        )

    def by_profile(self, values: Values, xp: Backend) -> Array:
        """The chance that a group in the covered area is seen, for every profile."""
        return self._by_bin(xp.exp(self.log_seen(values, self.nodes.distance, xp)), xp).sum(axis=1)

    def at_groups(
        self, values: Values, groups: np.ndarray, profiles: np.ndarray, xp: Backend
    ) -> tuple[Array, list[Array]]:
        """The chance of each group's distance and of being seen; and of that with each outcome of two observers.

        The groups and their profiles broadcast together.
        """
        data = self.data
        outcomes = self.observers.outcomes if self.observers and not self.trials else lambda *_: []
        if not len(data.bins):
            distance = data.distance[groups]
            there = xp.exp(self.log_seen(values, distance, xp, profiles)) * data.availability(distance)
            return there, [there * chance for chance in outcomes(values, distance, profiles, xp)]
        at_nodes = xp.exp(self.log_seen(values, self.nodes.distance, xp))
        own = as_data(profiles, xp), as_data(np.searchsorted(data.bins, data.distance[groups]) - 1, xp)
        each = outcomes(values, self.nodes.distance, self.every_profile, xp)
        return self._by_bin(at_nodes, xp)[own], [self._by_bin(at_nodes * chance, xp)[own] for chance in each]

    def of_who_saw(self, by_outcome: Sequence[Array], groups: np.ndarray | slice) -> Array:
        """From a value for each outcome of two observers to that of each group's own."""
        assert self.data.observers is not None
        return sum(part * (self.data.observers.outcome[groups] == k) for k, part in enumerate(by_outcome))

    def group_terms(self, values: Values, xp: Backend) -> GroupTerms:
        places = self.profiles.places
        shares = self.shares(values, xp)
        there, by_outcome = self.at_groups(values, np.arange(self.data.n)[:, None], places, xp)
        by_profile = self.by_profile(values, xp)
        total = (shares * there).sum(axis=1) + 1e-300
        recorded = xp.log((shares * by_profile[as_data(places, xp)]).sum(axis=1))
        who = [(shares * part).sum(axis=1) / total for part in by_outcome]
        return GroupTerms(xp.log(total) - recorded, who, recorded, by_profile)

    @cached_property
    def profiles(self) -> Possible:
        options = self.classes.kinds.of_animal
        sizes = np.array([len(kinds) for kinds in options], dtype=int)
        columns = np.arange(sizes.max(initial=1))
        every = np.concatenate([np.zeros(0, dtype=int), *options])
        kinds = every[(np.cumsum(sizes) - sizes)[:, None] + np.minimum(columns, sizes[:, None] - 1)]
        setting = self.settings[self.data.detections["transect"] if self.n_settings > 1 else [0]]
        return Possible(kinds * self.n_settings + setting, 1.0 * (columns < sizes[:, None]))

    def shares(self, values: Values, xp: Backend) -> Array:
        """The share of all groups that is of each class in `profiles`."""
        kinds = self.profiles.places // self.n_settings
        shares = xp.exp(self.classes.kind_weights(values, xp))[as_data(kinds, xp)] * self.profiles.real
        return shares * self.sizes.weights(values, kinds, self.sizes.on[:, None], xp) if self.sizes else shares

    def seen(self, values: Values) -> Seen:
        by_profile = self.by_profile(values, np)
        shares = self.shares(values, np)
        joint = shares * by_profile[self.profiles.places] + 1e-300
        return Seen(joint / joint.sum(axis=1, keepdims=True), joint.sum(axis=1) / shares.sum(axis=1), by_profile)

    def group_chances(self, values: Values, xp: Backend) -> Array:
        """The `chance` of `seen`, in either arithmetic."""
        shares = self.shares(values, xp)
        return (shares * self.by_profile(values, xp)[as_data(self.profiles.places, xp)]).sum(axis=1) / shares.sum(
            axis=1
        )

    def numbers_seen(self, values: Values) -> np.ndarray:
        """The expected number of detected groups with each set of detection parameters."""
        seen = self.seen(values)
        return np.bincount(self.profiles.places.ravel(), seen.weights.ravel(), len(seen.by_profile))

    def numbers_present(self, values: Values) -> np.ndarray:
        """The same of all groups, seen or not."""
        return self.numbers_seen(values) / np.maximum(self.seen(values).by_profile, 1e-300)

    def seen_shares(self, values: Values, edges: np.ndarray) -> np.ndarray:
        """The share of each profile's detections between each pair of fine edges."""
        middles = (edges[1:] + edges[:-1]) / 2
        log_seen = self.log_seen(values, middles)
        shares = (
            np.exp(log_seen - log_seen.max(axis=-1, keepdims=True)) * np.diff(edges) * self.data.availability(middles)
        )
        return shares / shares.sum(axis=-1, keepdims=True)

    def observations(self) -> Observations:
        data = self.data
        form = f"binned at {listing(f'{cut:g}' for cut in data.bins)}" if len(data.bins) else "exact"
        kind = f"distances to {data.transect}s from {data.left:g} to {data.width:g} {data.units}, {form}"
        records = [data.detections[["low", "high"]].to_numpy().tolist()]
        if two := data.observers:
            kind += f", with two observers ({two.design})"
            records += [two.saw.tolist(), two.trials.iloc[:, :3].to_numpy().tolist()]
        return Observations(kind, data.n, digest(*records), given="" if self.fits_distances else "the distances")

    def landmarks(self) -> Landmarks:
        xy = self.data.transect_xy
        return Landmarks("transect", np.zeros((0, 2)) if xy is None else xy)
