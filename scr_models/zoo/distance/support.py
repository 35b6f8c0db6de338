"""Distance sampling. A cell is a distance from the transect: a quadrature node, or a measured distance."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scr_models.errors import listing
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.encounters import Animal, Inputs
from scr_models.likelihood.sampling import pick
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.replicates import detected_strata
from scr_models.modelling.support import NO_DISTANCES, Cells, Margin, Positions, Support
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import gauss_legendre
from scr_models.zoo.distance.adjustments import log_adjustment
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

    def theta(self, values: Values, xp: Backend = np) -> Array:
        theta = super().theta(values, xp)
        return (
            theta + np.array([[0], [np.log(1e12 * self.data.width)], [0]])
            if self.description.detection == "uniform"
            else theta
        )

    def log_seen(
        self, values: Values, distance: np.ndarray, xp: Backend = np, profiles: np.ndarray | None = None
    ) -> Array:
        """The log of the detection function, as (profile, distance); or of each distance under its own `profiles`."""
        theta = self.theta(values, xp)
        chosen = theta[:, :, None] if profiles is None else theta[:, as_data(profiles, xp)]
        log_key = self.description.rule.predictor(as_data(distance, xp), chosen, xp)
        return (
            log_key + log_adjustment(self.description, values, theta[:, 0], distance, xp)
            if DistanceOptions.of(self.description).adjustments
            else log_key
        )

    @cached_property
    def profiles(self) -> Profiles:
        options = self.description.kinds.of_animal
        sizes = np.array([len(kinds) for kinds in options])
        columns = np.arange(sizes.max())
        kinds = np.concatenate(options)[(np.cumsum(sizes) - sizes)[:, None] + np.minimum(columns, sizes[:, None] - 1)]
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

    def mean_chance(self, values: Values) -> np.ndarray:
        """That a group in the covered area is seen."""
        return self.seen(values).by_profile @ self.description.kind_shares(values)

    def numbers_seen(self, values: Values) -> np.ndarray:
        """The expected number of detected groups with each set of detection parameters."""
        seen = self.seen(values)
        return np.bincount(self.profiles.places.ravel(), seen.weights.ravel(), len(seen.by_profile))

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
        if DistanceOptions.of(
            self.description
        ).adjustments:  # they are the same for every kind, so they can weigh the cells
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
        return Observations(kind, data.n, digest(data.detections[["low", "high"]].to_numpy().tolist()))

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        return {"distance": Margin("individual", y)}

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        data = self.data
        kinds = detected_strata(self, inputs, self.engine.forward(inputs), rng).kind
        edges, distance = np.linspace(data.left, data.width, 1025), np.zeros(data.n)
        middle, nodes = (edges[1:] + edges[:-1]) / 2, self.nodes.distance
        adjustment = np.interp(middle, nodes, (inputs.cell_weights - self.log_weights)[: len(nodes)])
        for kind in np.unique(kinds):
            size = np.sum(kinds == kind)
            place = pick(
                self._normalised(self.description.rule.predictor(middle, inputs.theta[:, kind]) + adjustment, edges),
                rng,
                size,
            )
            distance[kinds == kind] = edges[place] + rng.random(size) * (edges[1] - edges[0])
        if len(data.bins):
            return ((data.bins[1:] + data.bins[:-1]) / 2)[np.digitize(distance, data.bins[1:-1], right=True)]
        return distance
