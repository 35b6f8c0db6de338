"""The chance that a group is seen at each distance, and the integral of that over the covered area."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scr_models.data.distances import Distances
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import RULES
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import gauss_legendre
from scr_models.surveys.transects.adjustments import Series
from scr_models.surveys.transects.observers import TwoObservers

FEW_PROFILES = 20  # with more, every node is dear
MOST_REMEMBERED = 200_000  # numbers


class _Nodes(NamedTuple):
    distance: np.ndarray
    probability: np.ndarray


@dataclass(frozen=True, eq=False)
class SightingCurve:
    data: Distances
    detection: str  # the key
    predictors: dict[str, Predictor]
    n_profiles: int
    adjusting: Series | None
    observers: TwoObservers | None

    @cached_property
    def every_profile(self) -> np.ndarray:
        """As a column."""
        return np.arange(self.n_profiles)[:, None]

    @cached_property
    def nodes(self) -> _Nodes:
        """Panels halve towards the transect, for any small sigma. Only a shoulder or a series needs many."""
        data = self.data
        panels = 24
        halvings = np.arange(5, 13)
        if "D" in self.predictors or len(self.every_profile) > FEW_PROFILES:
            panels = 12 if self.detection == "hazard_rate" or self.adjusting else 4
            halvings = np.arange(3, 8)
        shares = np.concatenate([np.linspace(0, 1, panels + 1), 2.0**-halvings])
        distance, widths = gauss_legendre(np.unique([*data.left + shares * (data.width - data.left), *data.bins]), 6)
        return _Nodes(distance, widths * data.availability(distance))

    @cached_property
    def _answers(self) -> dict[object, np.ndarray]:
        """Those of `by_profile`, since each test, estimate and plot of a draw asks again."""
        return {}

    def theta(self, values: Values, xp: Backend = np) -> Array:
        """Each profile's log key on the transect, log sigma and log shape. A uniform key is too wide to fall."""
        zeros = as_data(np.zeros(self.n_profiles), xp)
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
        if self.adjusting:
            result = result + self.adjusting.log_factor(values, theta[:, 0], distance, xp)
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
        if xp is not np:
            return (xp.exp(self.log_seen(values, self.nodes.distance, xp)) * self.nodes.probability).sum(axis=1)
        key = tuple((name, np.asarray(value).tobytes()) for name, value in values.items())
        if (chances := self._answers.get(key)) is None:
            if len(self._answers) * (self.n_profiles + sum(map(np.size, values.values()))) > MOST_REMEMBERED:
                self._answers.clear()
            at_nodes = np.exp(self.log_seen(values, self.nodes.distance))
            chances = np.einsum("ij,j->i", at_nodes, self.nodes.probability)
            self._answers[key] = chances
        return chances.copy()

    def at_groups(
        self, values: Values, groups: np.ndarray, profiles: np.ndarray, xp: Backend
    ) -> tuple[Array, list[Array]]:
        """The chance of each group's distance and of being seen; and of that with each outcome of two observers.

        The groups and their profiles broadcast together.
        """
        data = self.data
        outcomes = (
            self.observers.outcomes if self.observers and not self.observers.observers.are_trials else lambda *_: []
        )
        if not len(data.bins):
            distance = data.distance[groups]
            there = xp.exp(self.log_seen(values, distance, xp, profiles)) * data.availability(distance)
            return there, [there * chance for chance in outcomes(values, distance, profiles, xp)]
        at_nodes = xp.exp(self.log_seen(values, self.nodes.distance, xp))
        own = as_data(profiles, xp), as_data(np.searchsorted(data.bins, data.distance[groups]) - 1, xp)
        each = outcomes(values, self.nodes.distance, self.every_profile, xp)
        return self._by_bin(at_nodes, xp)[own], [self._by_bin(at_nodes * chance, xp)[own] for chance in each]

    def seen_shares(self, values: Values, edges: np.ndarray) -> np.ndarray:
        """The share of each profile's detections between each pair of fine edges."""
        middles = (edges[1:] + edges[:-1]) / 2
        log_seen = self.log_seen(values, middles)
        shares = (
            np.exp(log_seen - log_seen.max(axis=-1, keepdims=True)) * np.diff(edges) * self.data.availability(middles)
        )
        return shares / shares.sum(axis=-1, keepdims=True)
