"""Distance sampling. A cell is a distance from the transect: a quadrature node, or a measured distance."""

import itertools
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scr_models.errors import listing
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.encounters import Animal
from scr_models.likelihood.sampling import pick
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.support import (
    NO_DISTANCES,
    Cells,
    HistoryTerms,
    Landmarks,
    Margin,
    Observed,
    Positions,
    Support,
)
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import gauss_legendre
from scr_models.zoo.distance.adjustments import log_adjustment
from scr_models.zoo.distance.observers import TwoObservers
from scr_models.zoo.distance.options import DistanceOptions
from scr_models.zoo.distance.strata import class_areas

FEWEST_MERGED = 200  # groups, from which those that are alike are computed once


class _Nodes(NamedTuple):
    distance: np.ndarray
    probability: np.ndarray


class Profiles(NamedTuple):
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


class Strip(Support):
    y_dtype = "float64"
    panels, halvings = 24, range(5, 13)

    @cached_property
    def class_areas(self) -> np.ndarray:
        return class_areas(self.description)[None]

    @property
    def areas(self) -> np.ndarray:
        return np.array([self.data.covered_area])

    @cached_property
    def nodes(self) -> _Nodes:
        """Panels halve towards the transect, for any small sigma."""
        data = self.data
        shares = np.concatenate([np.linspace(0, 1, self.panels + 1), 2.0 ** -np.array(self.halvings)])
        distance, widths = gauss_legendre(np.unique([*data.left + shares * (data.width - data.left), *data.bins]), 6)
        return _Nodes(distance, widths * data.availability(distance))

    @cached_property
    def measured(self) -> np.ndarray:
        return np.zeros(0) if len(self.data.bins) else np.unique(self.data.distance)

    def positions(self) -> list[Positions]:
        distance = np.concatenate([self.nodes.distance, self.measured])
        return [Positions(np.column_stack([distance, 0 * distance]), len(self.nodes.distance))]

    @cached_property
    def _records(self) -> np.ndarray | None:
        """A group of unknown kind needs a draw of its own."""
        kinds = [
            int(options[0]) if len(options) == 1 else -1 - group
            for group, options in enumerate(self.description.kinds.of_animal)
        ]
        records = np.unique(np.column_stack([self.data.distance, kinds]), axis=0, return_inverse=True)[1].ravel()
        return records if len(records) >= max(FEWEST_MERGED, 2 * int(records.max()) + 2) else None

    @property
    def record_of_animal(self) -> np.ndarray | None:
        return self._records

    def animals(self) -> list[Animal]:
        data, n_nodes = self.data, len(self.nodes.distance)
        _, groups, copies = np.unique(
            np.arange(data.n) if self._records is None else self._records, return_index=True, return_counts=True
        )
        if len(data.bins):
            ranges, units = (
                np.searchsorted(self.nodes.distance, data.detections[["low", "high"]].to_numpy()),
                np.zeros(data.n),
            )
        else:
            # A measured distance has the first node's weight, which its own density then replaces.
            ranges = n_nodes + np.searchsorted(self.measured, data.distance)[:, None] + [0, 1]
            units = np.log(data.availability(data.distance) / self.nodes.probability[0])
        return [
            replace(self.seen_once(group, tuple(ranges[group]), units[group]), copies=int(number))
            for group, number in zip(groups, copies, strict=True)
        ]

    @cached_property
    def observers(self) -> TwoObservers | None:
        return TwoObservers(self.description) if self.data.observers else None

    def theta(self, values: Values, xp: Backend = np) -> Array:
        """Every key is 1 on the transect, and the uniform key is a half-normal too wide to fall."""
        predictors, zeros = self.description.predictors, as_data(np.zeros(int(np.prod(self.profile_shape))), xp)
        log_sigma = (
            predictors["sigma"].linked(values, xp) if "sigma" in predictors else zeros + np.log(1e12 * self.data.width)
        )
        return xp.stack([zeros, log_sigma, predictors["shape"].linked(values, xp) if "shape" in predictors else zeros])

    def log_seen(
        self, values: Values, distance: np.ndarray, xp: Backend = np, profiles: np.ndarray | None = None
    ) -> Array:
        """The log of the detection function, as (profile, distance); or of each distance under its own `profiles`."""
        theta = self.theta(values, xp)
        chosen = theta[:, :, None] if profiles is None else theta[:, as_data(profiles, xp)]
        result = self.description.rule.predictor(as_data(distance, xp), chosen, xp)
        if DistanceOptions.of(self.description).adjustments:
            result = result + log_adjustment(self.description, values, theta[:, 0], distance, xp)
        if self.observers:
            result = result + self.observers.log_factor(
                values, distance, self.every_profile if profiles is None else profiles, xp
            )
        return result

    @property
    def every_profile(self) -> np.ndarray:
        """As a column."""
        return np.arange(np.prod(self.profile_shape))[:, None]

    def _by_bin(self, at_nodes: Array, xp: Backend) -> Array:
        """From (profile, node) to the integral over each bin; exact distances have one bin."""
        data = self.data
        edges = np.searchsorted(self.nodes.distance, data.bins if len(data.bins) else [data.left, data.width])
        spans = itertools.pairwise(edges.tolist())
        return xp.stack(
            [(at_nodes[:, low:high] * self.nodes.probability[low:high]).sum(axis=1) for low, high in spans], axis=1
        )

    def group_terms(self, values: Values, xp: Backend) -> GroupTerms:
        """In plain array arithmetic, for the models that the kernel does not serve."""
        data, places, shares = self.data, self.profiles.places, self.shares(values, xp)
        at_nodes = xp.exp(self.log_seen(values, self.nodes.distance, xp))
        by_bin = self._by_bin(at_nodes, xp)
        outcomes = self.observers.outcomes if self.observers and not data.observers.are_trials else lambda *_: []
        if len(data.bins):
            own = as_data(places, xp), as_data(np.searchsorted(data.bins, data.distance)[:, None] - 1, xp)
            there, each = by_bin[own], outcomes(values, self.nodes.distance, self.every_profile, xp)
            by_outcome = [self._by_bin(at_nodes * chance, xp)[own] for chance in each]
        else:
            distance = data.distance[:, None]
            there = xp.exp(self.log_seen(values, distance, xp, places)) * data.availability(distance)
            by_outcome = [there * chance for chance in outcomes(values, distance, places, xp)]
        by_profile, total = by_bin.sum(axis=1), (shares * there).sum(axis=1) + 1e-300
        recorded = xp.log((shares * by_profile[as_data(places, xp)]).sum(axis=1))
        who = [(shares * part).sum(axis=1) / total for part in by_outcome]
        return GroupTerms(xp.log(total) - recorded, who, recorded, by_profile)

    @property
    def fits_distances(self) -> bool:
        """Under full independence `p0` is fitted to who saw each group, given its distance."""
        return not (self.observers and self.observers.are_fully_independent)

    def log_p_of_groups(self, terms: GroupTerms, xp: Backend) -> Array:
        log_p = terms.distance * float(self.fits_distances)
        if terms.who:
            log_p += xp.log(
                sum(chance * (self.data.observers.outcome == k) for k, chance in enumerate(terms.who)) + 1e-300
            )
        return log_p

    def unfitted_log_p(self, values: Values) -> float:
        return 0.0 if self.fits_distances else float(self.group_terms(values, np).distance.sum())

    @property
    def trials(self) -> TwoObservers | None:
        return self.observers if self.observers and self.data.observers.are_trials else None

    def further_observed(self) -> dict[str, Observed]:
        return (
            {"trials": Observed(("trial",), self.data.observers.trials["seen"].to_numpy("int32"))}
            if self.trials
            else {}
        )

    def further_log_p(self, values: Values, xp: Backend) -> dict[str, Array]:
        return {"trials": self.trials.log_p_of_trials(values, xp)} if self.trials else {}

    def further_animals(self) -> dict[str, list[str]]:
        return {"trials": [f"trial {k + 1}" for k in self.data.observers.trials.index]} if self.trials else {}

    def further_replicate(self, name: str, values: Values, rng: np.random.Generator) -> np.ndarray:
        assert self.trials is not None
        return np.array(rng.binomial(1, self.trials.of_trials(values, np).seen), dtype="int32")

    @cached_property
    def profiles(self) -> Profiles:
        options = self.description.kinds.of_animal
        sizes = np.array([len(kinds) for kinds in options], dtype=int)
        columns, every = np.arange(sizes.max(initial=1)), np.concatenate([np.zeros(0, dtype=int), *options])
        kinds = every[(np.cumsum(sizes) - sizes)[:, None] + np.minimum(columns, sizes[:, None] - 1)]
        setting = self.description.settings[0][self.data.detections["transect"] if self.n_settings > 1 else [0]]
        return Profiles(kinds * self.n_settings + setting, 1.0 * (columns < sizes[:, None]))

    def shares(self, values: Values, xp: Backend) -> Array:
        """The share of all groups that is of each class in `profiles`."""
        return (
            xp.exp(self.description.kind_weights(values, xp))[as_data(self.profiles.places // self.n_settings, xp)]
            * self.profiles.real
        )

    def seen(self, values: Values) -> Seen:
        by_profile, shares = (
            np.exp(self.log_seen(values, self.nodes.distance)) @ self.nodes.probability,
            self.shares(values, np),
        )
        joint = shares * by_profile[self.profiles.places] + 1e-300
        return Seen(joint / joint.sum(axis=1, keepdims=True), joint.sum(axis=1) / shares.sum(axis=1), by_profile)

    def group_chances(self, values: Values, xp: Backend) -> Array:
        """That of `seen`, in either arithmetic."""
        by_profile = self._by_bin(xp.exp(self.log_seen(values, self.nodes.distance, xp)), xp).sum(axis=1)
        shares = self.shares(values, xp)
        return (shares * by_profile[as_data(self.profiles.places, xp)]).sum(axis=1) / shares.sum(axis=1)

    def mean_chance(self, values: Values) -> np.ndarray:
        """That a group in the covered area is seen."""
        return self.seen(values).by_profile @ self.description.kind_shares(values)

    def numbers_seen(self, values: Values) -> np.ndarray:
        """The expected number of detected groups with each set of detection parameters."""
        seen = self.seen(values)
        return np.bincount(self.profiles.places.ravel(), seen.weights.ravel(), len(seen.by_profile))

    def numbers_present(self, values: Values) -> np.ndarray:
        """The same of all groups, seen or not."""
        return self.numbers_seen(values) / np.maximum(self.seen(values).by_profile, 1e-300)

    def seen_shares(self, values: Values, edges: np.ndarray) -> np.ndarray:
        """The share of each profile's detections between each pair of fine edges."""
        return self._normalised(self.log_seen(values, (edges[1:] + edges[:-1]) / 2), edges)

    def _normalised(self, log_seen: np.ndarray, edges: np.ndarray) -> np.ndarray:
        shares = (
            np.exp(log_seen - log_seen.max(axis=-1, keepdims=True))
            * np.diff(edges)
            * self.data.availability((edges[1:] + edges[:-1]) / 2)
        )
        return shares / shares.sum(axis=-1, keepdims=True)

    @cached_property
    def log_weights(self) -> np.ndarray:
        return np.log(np.concatenate([self.nodes.probability, np.full(len(self.measured), self.nodes.probability[0])]))

    def cells(self, values: Values, xp: Backend) -> Cells:
        weights = as_data(self.log_weights, xp)
        # Adjustments are the same for every class of group, so they can weigh the cells.
        if DistanceOptions.of(self.description).adjustments:
            weights = weights + log_adjustment(
                self.description, values, self.theta(values, xp)[:, 0], self.positions()[0].xy[:, 0], xp
            )
        return Cells(weights, as_data(NO_DISTANCES, xp))

    def observed(self) -> np.ndarray:
        return self.data.distance

    def observations(self) -> Observations:
        data = self.data
        form = f"binned at {listing(f'{cut:g}' for cut in data.bins)}" if len(data.bins) else "exact"
        kind = f"distances to {data.transect}s from {data.left:g} to {data.width:g} {data.units}, {form}"
        records = [data.detections[["low", "high"]].to_numpy().tolist()]
        if two := data.observers:
            kind += f", with two observers ({two.design})"
            records += [two.saw.tolist(), two.trials.iloc[:, :3].to_numpy().tolist()]
        return Observations(kind, data.n, digest(*records), given="" if self.fits_distances else "the distances")

    def landmarks(self, session: int) -> Landmarks:
        xy = self.data.transect_xy
        return Landmarks("transect", np.zeros((0, 2)) if xy is None else xy)

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        return {"distance": Margin("individual", y)}

    def replicate_at(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        data, seen = self.data, self.seen(values)
        edges, distance = np.linspace(data.left, data.width, 1025), np.zeros(data.n)
        profiles, shares = self.drawn_profiles(seen, rng), self.seen_shares(values, edges)
        for profile in np.unique(profiles):
            size = np.sum(profiles == profile)
            distance[profiles == profile] = edges[pick(shares[profile], rng, size)] + rng.random(size) * (
                edges[1] - edges[0]
            )
        if len(data.bins):
            return ((data.bins[1:] + data.bins[:-1]) / 2)[np.digitize(distance, data.bins[1:-1], right=True)]
        return distance

    def drawn_profiles(self, seen: Seen, rng: np.random.Generator) -> np.ndarray:
        """Each group's, where a covariate was not recorded."""
        option = (seen.weights.cumsum(axis=1)[:, :-1] < rng.random((self.data.n, 1))).sum(axis=1)
        return self.profiles.places[np.arange(self.data.n), option]


class SeenByTwo(Strip):
    """One density over the covered area. Its detection function may differ in form between groups, so has no kernel."""

    uses_kernel = False

    @property
    def has_histories(self) -> bool:
        return True

    @property
    def is_plain(self) -> bool:
        return False

    @property
    def record_of_animal(self) -> None:
        return None

    @property
    def copies(self) -> np.ndarray:
        return np.ones(self.data.n)

    def history_terms(self, values: Values, xp: Backend) -> HistoryTerms:
        terms, description = self.group_terms(values, xp), self.description
        shares = xp.exp(description.kind_weights(values, xp)) * description.kinds.in_population
        log_p_star = xp.log((shares * terms.by_profile).sum())
        return HistoryTerms(self.log_p_of_groups(terms, xp), terms.recorded - log_p_star, log_p_star)

    def detectable(self, values: Values) -> np.ndarray:
        return self.seen(values).by_profile[None]
