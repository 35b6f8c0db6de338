"""Animals in each cell, draw by draw: what surfaces and regions are made of."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from scr_models.errors import DataError, choose
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.engine import Evaluation
from scr_models.modelling.habitat import Habitat
from scr_models.parameters.algebra import Values, to_link
from scr_models.results.fitted import Estimated, Fitted
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import place_of

KINDS = ("realised", "expected")


class Unseen(NamedTuple):
    """The animals of one session and kind that were never detected."""

    cells: slice
    kind: int
    number: int
    shares: np.ndarray  # where one of them is


class Causes(NamedTuple):
    """What a map depends on, in each draw."""

    parameters: np.ndarray  # that a map depends on
    numbers: np.ndarray  # that it is linear in


class Counts(Protocol):
    """For a choice of sessions and of a class. `smooth` and `sampled` give one array for each session chosen."""

    fitted: Fitted
    kind: str
    sessions: list[int]

    @property
    def spaces(self) -> list[StateSpace]: ...

    def causes(self) -> Causes | None:
        """None where `smooth` is no smooth function of a few numbers."""

    def smooth(self, draw: int) -> list[np.ndarray]: ...

    def sampled(self, draw: int) -> list[np.ndarray]: ...


class CellCounts:
    """The numbers of animals in the cells of one fit's own state-space."""

    def __init__(self, fitted: Fitted, kind: str, session: object = None, animal_class: object = None) -> None:
        self.fitted, self.description, self.support = fitted, fitted.description, fitted.support
        self.kind = self.checked_kind(kind)
        names, classes = self.support.sessions, self.description.classes
        self.sessions = list(range(len(names))) if session is None else [place_of("session", session, names)]
        # Such a sampler draws every animal's centre, and not only those of the detected.
        self.all_drawn = fitted.family.sampler is not None
        self.chosen = np.ones(len(classes.members))
        if animal_class is not None:
            if not classes.labels:
                raise DataError("This fit's animals have no classes. Leave animal_class out.")
            self.chosen = classes.members[:, place_of("class", animal_class, classes.labels)]
        self.engine = None
        if self.kind == "realised" and self.description.spaces:
            # Built here once, and not by each thread.
            self.cell = fitted.family.distinct_cells(fitted)
            if not self.all_drawn:
                self.animal_kind, self.undetected = fitted.latent("kind"), fitted.latent("undetected")
                self.engine = self.support.engine

    def checked_kind(self, kind: str) -> str:
        kind = choose("kind of surface", "realised" if kind == "realized" else kind, KINDS)
        if kind == "realised" and isinstance(self.fitted, Estimated):
            raise DataError(
                "mle draws no animals, so it has no realised density. Pass kind='expected', or use scr.fit."
            )
        return kind

    @property
    def habitat(self) -> Habitat:
        return self.support.habitat

    @property
    def spaces(self) -> list[StateSpace]:
        return [self.habitat.spaces[session] for session in self.sessions]

    def of_chosen(self, values: Values, by_layer: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From each session's numbers as (layer, cell) to those of the class chosen that are present."""
        layer, presence = self.description.layer_of_kind, self.support.presence(values)[self.sessions]
        shares = [
            np.bincount(layer, by_kind) for by_kind in self.description.layer_shares(values) * self.chosen * presence
        ]
        return [(share[:, None] * numbers).sum(axis=0) for share, numbers in zip(shares, by_layer, strict=True)]

    def causes(self) -> Causes | None:
        if self.all_drawn or self.fitted.family.users_variables:
            return None
        fitted, columns = self.fitted, [np.zeros((self.fitted.size, 0))]
        for parameter in fitted.family.parameters:
            draws = fitted.parameters[parameter.name].reshape(fitted.size, -1)
            simplex = parameter.link == "simplex"
            columns.append(np.log(draws[:, 1:] / draws[:, :1]) if simplex else to_link(parameter.link, draws))
        numbers = fitted.expected_total if self.kind == "expected" else self.undetected
        return Causes(np.column_stack(columns), numbers.reshape(fitted.size, -1))

    def _by_session(self, counts: np.ndarray) -> list[np.ndarray]:
        return [counts[self.habitat.cells_of(session)] for session in self.sessions]

    def _expected(self, draw: int) -> list[np.ndarray]:
        values = self.fitted.values(draw)
        numbers = self.fitted.expected_total[draw] * np.exp(self.habitat.cell_weights(values, np))
        by_layer = numbers.reshape(self.habitat.n_layers, -1)
        return self.of_chosen(values, [by_layer[:, self.habitat.cells_of(session)] for session in self.sessions])

    def _unseen(self, inputs: Inputs, result: Evaluation, draw: int) -> Iterator[Unseen]:
        for session, kind in np.argwhere(self.undetected[draw]):
            cells, weights = (
                self.habitat.cells_of(session),
                inputs.cell_weights[self.support.survey.weights_of(session, kind)],
            )
            logs = weights - self.support.engine.hazard(result, session, kind)
            shares = np.exp(logs - logs.max())
            yield Unseen(cells, kind, self.undetected[draw, session, kind], shares / shares.sum())

    def smooth(self, draw: int) -> list[np.ndarray]:
        """Realised counts are averaged over the exact distribution of every centre."""
        if self.all_drawn or self.engine is None:
            return self.sampled(draw)
        inputs = self.fitted.inputs(draw)
        result, counts = self.engine.surface(inputs, self.chosen)
        for cells, kind, number, shares in self._unseen(inputs, result, draw):
            counts[cells] += self.chosen[kind] * number * shares
        return self._by_session(counts)

    def sampled(self, draw: int) -> list[np.ndarray]:
        """Realised counts of one exact draw of every centre, which carry their full uncertainty."""
        if self.kind == "expected":
            return self._expected(draw)
        drawn, n_cells = self.cell[draw], self.habitat.starts[-1]
        if self.all_drawn:
            kinds = self.fitted.latent("kind")[draw] if self.description.traits else 0 * drawn
            return self._by_session(np.bincount(drawn[drawn >= 0], self.chosen[kinds[drawn >= 0]], n_cells))
        counts = np.bincount(drawn, self.chosen[self.animal_kind[draw]], n_cells)
        for cells, kind, numbers in self.undetected_cells(draw):
            counts[cells] += self.chosen[kind] * numbers
        return self._by_session(counts)

    def undetected_cells(self, draw: int) -> list[tuple[slice, int, np.ndarray]]:
        """For each session and kind: its cells, the kind, and a draw of how many undetected animals each cell holds."""
        inputs, rng = self.fitted.inputs(draw), self.fitted.rng(draw)
        strata = self._unseen(inputs, self.support.engine.fields(inputs), draw)
        return [(cells, kind, rng.multinomial(number, shares)) for cells, kind, number, shares in strata]
