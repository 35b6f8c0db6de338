"""Distance sampling. A cell is a distance from the transect: a quadrature node, or a measured distance."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from scr_models.errors import listing
from scr_models.likelihood.arrays import Backend
from scr_models.likelihood.encounters import Animal, Inputs
from scr_models.likelihood.sampling import pick
from scr_models.modelling.algebra import Values, as_data
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.replicates import detected_strata
from scr_models.modelling.support import NO_DISTANCES, Cells, Margin, Positions, Support
from scr_models.modelling.traits import gauss_legendre


class _Nodes(NamedTuple):
    distance: np.ndarray
    probability: np.ndarray


class Strip(Support):
    y_dtype = "float64"

    @property
    def areas(self) -> np.ndarray:
        return np.array([self.data.covered_area])

    @cached_property
    def nodes(self) -> _Nodes:
        """Panels halve towards the transect, for any small sigma."""
        data = self.data
        shares = np.concatenate([np.linspace(0, 1, 25), 2.0 ** -np.arange(5, 13)])
        distance, widths = gauss_legendre(np.unique([*data.left + shares * (data.width - data.left), *data.bins]), 6)
        return _Nodes(distance, widths * data.availability(distance))

    @cached_property
    def measured(self) -> np.ndarray:
        return np.zeros(0) if len(self.data.bins) else np.unique(self.data.distance)

    def positions(self) -> list[Positions]:
        distance = np.concatenate([self.nodes.distance, self.measured])
        return [Positions(np.column_stack([distance, 0 * distance]), len(self.nodes.distance))]

    def animals(self) -> list[Animal]:
        data, n_nodes = self.data, len(self.nodes.distance)
        if len(data.bins):
            ranges = np.searchsorted(self.nodes.distance, data.detections[["low", "high"]].to_numpy())
            return [self.seen_once(index, (low, high), 0.0) for index, (low, high) in enumerate(ranges)]
        # A measured distance has the first node's weight, which its own density then replaces.
        cells = n_nodes + np.searchsorted(self.measured, data.distance)
        units = np.log(data.availability(data.distance) / self.nodes.probability[0])
        return [
            self.seen_once(index, (cell, cell + 1), unit)
            for index, (cell, unit) in enumerate(zip(cells, units, strict=True))
        ]

    @cached_property
    def log_weights(self) -> np.ndarray:
        return np.log(np.concatenate([self.nodes.probability, np.full(len(self.measured), self.nodes.probability[0])]))

    def cells(self, values: Values, xp: Backend) -> Cells:
        return Cells(as_data(self.log_weights, xp), as_data(NO_DISTANCES, xp))

    def observed(self) -> np.ndarray:
        return self.data.distance

    def observations(self) -> Observations:
        data = self.data
        form = f"binned at {listing(f'{cut:g}' for cut in data.bins)}" if len(data.bins) else "exact"
        kind = f"distances to {data.transect}s from {data.left:g} to {data.width:g} {data.units}, {form}"
        return Observations(kind, data.n, digest(data.detections[["low", "high"]].to_numpy().tolist()))

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        return {"distance": Margin("individual", y)}

    def seen_shares(self, theta: np.ndarray, kind: int, edges: np.ndarray) -> np.ndarray:
        """The share of one kind's detections between each pair of fine edges."""
        middle = (edges[1:] + edges[:-1]) / 2
        log_seen = self.description.rule.predictor(middle, theta[:, kind])
        shares = np.exp(log_seen - log_seen.max()) * self.data.availability(middle) * np.diff(edges)
        return shares / shares.sum()

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        data = self.data
        kinds = detected_strata(self, inputs, self.engine.forward(inputs), rng).kind
        edges, distance = np.linspace(data.left, data.width, 1025), np.zeros(data.n)
        for kind in np.unique(kinds):
            size = np.sum(kinds == kind)
            place = pick(self.seen_shares(inputs.theta, kind, edges), rng, size)
            distance[kinds == kind] = edges[place] + rng.random(size) * (edges[1] - edges[0])
        if len(data.bins):
            return ((data.bins[1:] + data.bins[:-1]) / 2)[np.digitize(distance, data.bins[1:-1], right=True)]
        return distance
