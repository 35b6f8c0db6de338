"""Animals in each cell, draw by draw: what surfaces and regions are made of."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from scr_models.errors import DataError, choose
from scr_models.model.facts import NO_ABUNDANCE, habitat_of, presence
from scr_models.model.habitat import Habitat
from scr_models.parameters.algebra import Values, to_link
from scr_models.results.fitted import Estimated, Fitted
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import place_of

KINDS = ("realised", "expected")


class Causes(NamedTuple):
    """What a map depends on, in each draw."""

    parameters: np.ndarray  # that a map depends on
    numbers: np.ndarray  # that it is linear in


class MapCounts(Protocol):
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
        self.fitted = fitted
        self.spec = fitted.specification
        if fitted.states.habitat and not self.spec.population.extent.bounded:
            raise DataError(NO_ABUNDANCE)
        self.kind = self.checked_kind(kind)
        names = fitted.states.sessions
        classes = fitted.states.classes
        self.sessions = list(range(len(names))) if session is None else [place_of("session", session, names)]
        self.chosen = np.ones(len(classes.members))
        if animal_class is not None:
            if not classes.labels:
                raise DataError("This fit's animals have no classes. Leave animal_class out.")
            self.chosen = classes.members[:, place_of("class", animal_class, classes.labels)]
        if self.kind == "realised" and fitted.states.habitat:
            # What the draws share is built here once, and not by each thread.
            self.spec.engines.lead.in_cells(fitted, 0, self.chosen, None)

    def checked_kind(self, kind: str) -> str:
        kind = choose("kind of surface", "realised" if kind == "realized" else kind, KINDS)
        if kind == "realised" and isinstance(self.fitted, Estimated):
            habitat_of(self.fitted.specification)  # a model that has no map at all says so first
            raise DataError(
                "mle draws no animals, so it has no realised density. Pass kind='expected', or use scr.fit."
            )
        return kind

    @property
    def habitat(self) -> Habitat:
        return habitat_of(self.spec)

    @property
    def spaces(self) -> list[StateSpace]:
        return [self.habitat.spaces[session] for session in self.sessions]

    def of_chosen(self, values: Values, by_layer: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From each session's numbers as (layer, cell) to those of the class chosen that are present."""
        classes = self.fitted.states.classes
        present = classes.layer_shares(values) * self.chosen * presence(self.spec, values)[self.sessions]
        shares = [np.bincount(classes.layer_of_kind, by_kind) for by_kind in present]
        return [(share[:, None] * numbers).sum(axis=0) for share, numbers in zip(shares, by_layer, strict=True)]

    def causes(self) -> Causes | None:
        if self.spec.engines.lead.sampler or self.spec.borrowed or self.spec.population.timeline:
            return None
        fitted = self.fitted
        columns = [np.zeros((self.fitted.size, 0))]
        for parameter in fitted.specification.parameters:
            draws = fitted.parameters[parameter.name].reshape(fitted.size, -1)
            simplex = parameter.link == "simplex"
            columns.append(np.log(draws[:, 1:] / draws[:, :1]) if simplex else to_link(parameter.link, draws))
        numbers = fitted.expected_total if self.kind == "expected" else fitted.latent("undetected")
        return Causes(np.column_stack(columns), numbers.reshape(fitted.size, -1))

    def _by_session(self, counts: np.ndarray) -> list[np.ndarray]:
        return [counts[self.habitat.cells_of(session)] for session in self.sessions]

    def _expected(self, draw: int) -> list[np.ndarray]:
        values = self.fitted.values(draw)
        total = self.fitted.expected_total[draw]
        timeline = self.spec.population.timeline
        if timeline and (counts := timeline.in_cells(total, values, self.chosen)) is not None:
            return self._by_session(counts)
        numbers = total * np.exp(self.habitat.cell_weights(values, np))
        by_layer = numbers.reshape(self.habitat.n_layers, -1)
        return self.of_chosen(values, [by_layer[:, self.habitat.cells_of(session)] for session in self.sessions])

    def _counts(self, draw: int, *, is_drawn: bool) -> list[np.ndarray]:
        if self.kind == "expected":
            return self._expected(draw)
        rng = self.fitted.rng(draw) if is_drawn else None
        return self._by_session(self.spec.engines.lead.in_cells(self.fitted, draw, self.chosen, rng))

    def smooth(self, draw: int) -> list[np.ndarray]:
        """Realised counts are averaged over the exact distribution of every centre."""
        return self._counts(draw, is_drawn=False)

    def sampled(self, draw: int) -> list[np.ndarray]:
        """Realised counts of one exact draw of every centre, which carry their full uncertainty."""
        return self._counts(draw, is_drawn=True)
