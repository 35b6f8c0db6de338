"""Non-spatial models. A cell is a node of the animal's random effect, which lowers logit p as a distance would."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from scr_models.data.histories import Histories
from scr_models.data.layout import Layout
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import softplus
from scr_models.likelihood.encounters import Animal, Inputs
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.replicates import replicate_detections
from scr_models.modelling.support import NO_DISTANCES, Cells, Positions, Support, one_trap
from scr_models.parameters.algebra import Values, logsumexp, to_link
from scr_models.zoo.closed.options import ClosedOptions

MIXTURES = ("logit_normal", "beta", "finite")


def history_layout(data: Histories) -> Layout:
    columns = {name: values.to_numpy() for name, values in data.occasions.items()}
    return one_trap(columns["effort"] > 0, **columns)


def history_layouts(data: Histories, has_sessions: bool) -> list[Layout]:
    if not has_sessions:
        return [history_layout(data)]
    layouts = []
    for name, occasions in data.occasions.groupby("session", sort=False):
        columns = {column: values.to_numpy() for column, values in occasions.drop(columns="session").items()}
        layouts.append(replace(one_trap(columns["effort"] > 0, **columns), session=name))
    return layouts


class RandomEffects(Support):
    y_dims = ("individual", "occasion")

    @property
    def distances(self) -> str:
        return "moving" if ClosedOptions.of(self.description).mixture else "straight"

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return history_layouts(self.data, len(self.description.settings) > 1)

    @cached_property
    def _first_occasions(self) -> np.ndarray:
        """Where each session begins among the occasions of all."""
        return np.cumsum([0, *(layout.effort.shape[1] for layout in self.layouts)])

    def detected_in(self, session: int) -> np.ndarray:
        return np.flatnonzero(self.data.matrix[:, slice(*self._first_occasions[session : session + 2])].any(axis=1))

    def session_shares(self, values: Values, xp: Backend) -> Array:
        return values["session_share"] if len(self.layouts) > 1 else xp.ones(1)

    def kind_sessions(self, cell_weights: Array, xp: Backend) -> Array:
        if len(self.layouts) == 1:
            return xp.ones((1, 1))
        return xp.exp(cell_weights).reshape((len(self.layouts), -1)).sum(axis=1, keepdims=True)

    @cached_property
    def steps(self) -> np.ndarray:
        """Even steps whose sinh gives the nodes: fine near the middle, and reaching far into the tails.

        The step shrinks with the number of occasions, as the peak of each animal's likelihood does.
        """
        end = 11 if ClosedOptions.of(self.description).mixture == "beta" else 6
        return np.linspace(-end, end, 2 * round(end * max(20, 7 * np.sqrt(np.diff(self._first_occasions).max()))))

    def positions(self) -> list[Positions]:
        size = {None: 1, "finite": 2}.get(ClosedOptions.of(self.description).mixture) or len(self.steps)
        return [Positions(np.zeros((size, 2)), size)] * len(self.layouts)

    def animals(self) -> list[Animal]:
        animals = []
        for row, removed, kinds in zip(
            self.data.matrix, self.data.removed, self.description.kinds.of_animal, strict=False
        ):
            session = int(np.searchsorted(self._first_occasions, row.argmax(), side="right")) - 1
            first, end = self._first_occasions[session : session + 2]
            occasion = np.flatnonzero(row) - first
            present = occasion[-1] + 1 if removed else end - first
            animals.append(Animal(session, 0 * occasion, occasion, np.ones(len(occasion)), present, kinds))
        return animals

    def cells(self, values: Values, xp: Backend) -> Cells:
        weights, effects = self._nodes(values, xp)
        if len(self.layouts) == 1:
            return Cells(weights, effects)
        by_session = (xp.log(values["session_share"])[:, None] + weights).ravel()
        return Cells(by_session, xp.concatenate([effects] * len(self.layouts), axis=1))

    def _nodes(self, values: Values, xp: Backend) -> Cells:
        """The weights and the effects of one session's nodes."""
        mixture = ClosedOptions.of(self.description).mixture
        if mixture is None:
            return Cells(as_data(np.zeros(1), xp), as_data(NO_DISTANCES, xp))
        sigma = values["sigma_p"]
        if mixture == "finite":
            return Cells(xp.log(xp.stack([1 - values["share"], values["share"]])), xp.stack([sigma, -sigma])[None])
        # The nodes follow sigma_p while it is small, and then the logistic curve's own scale.
        effect = as_data(np.sinh(self.steps), xp) * sigma / xp.sqrt(1 + sigma**2)
        weights = as_data(np.log(np.cosh(self.steps)), xp)
        if mixture == "logit_normal":
            weights = weights - (effect / sigma) ** 2 / 2
        else:
            mean = values[self.description.predictors["p0"].anchor]
            logit = to_link("logit", mean, xp) + effect
            weights = weights - (softplus(-logit, xp) / (1 - mean) + softplus(logit, xp) / mean) / sigma**2
        return Cells(weights - logsumexp(weights, xp), -effect[None])

    def coords(self) -> dict[str, ArrayLike]:
        return super().coords() | {"occasion": np.arange(1, len(self.data.occasions) + 1)}

    def observed(self) -> np.ndarray:
        return self.data.matrix

    def observations(self) -> Observations:
        data = self.data
        content = digest(list(data.animals["individual"]), data.matrix.tolist(), data.removed.tolist())
        return Observations(
            "capture histories without locations",
            data.n,
            content,
            digest(*(layout.effort.tolist() for layout in self.layouts)),
        )

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        rows, matrix = replicate_detections(self, inputs, rng), np.zeros_like(self.data.matrix)
        matrix[rows.animal, self._first_occasions[rows.trap] + rows.occasion] = 1  # each session has one trap
        return matrix
