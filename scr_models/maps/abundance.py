"""Animals in each cell, draw by draw: what surfaces and regions are made of."""

from typing import Any

import numpy as np

from scr_models.data.counts import Counts
from scr_models.errors import DataError, choose
from scr_models.inference.fitted import Fitted
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import as_label

KINDS = ("realised", "expected")


class CellCounts:
    """For a choice of sessions and of a class. Each method returns one array for each session chosen."""

    def __init__(self, idata: Any, kind: str, session: Any = None, animal_class: Any = None) -> None:
        self.fitted = fitted = Fitted(idata)
        self.description = description = fitted.description
        if not description.spaces:
            raise DataError(
                f"{description.model} has no state-space, so it has no map. Its N is in scr.summary(idata)."
            )
        self.kind = choose("kind of surface", "realised" if kind == "realized" else kind, KINDS)
        names = description.sessions
        self.sessions = (
            list(range(len(names))) if session is None else [names.index(choose("session", as_label(session), names))]
        )
        self.starts = np.cumsum([0, *map(len, description.spaces)])
        self.unmarked = isinstance(description.data, Counts)
        self.cell = fitted.latent("cell")
        if self.unmarked:
            if animal_class is not None:
                raise DataError("Unmarked animals have no classes. Leave animal_class out.")
            return
        labels, member = description.classes
        self.chosen = (
            np.ones(len(member))
            if animal_class is None
            else member[:, labels.index(choose("class", as_label(animal_class), labels))]
        )
        self.animal_kind, self.undetected = fitted.latent("kind"), fitted.latent("undetected")
        self.engine = description.engine if self.kind == "realised" else None

    @property
    def spaces(self) -> list[StateSpace]:
        return [self.description.spaces[session] for session in self.sessions]

    def _by_session(self, counts: np.ndarray) -> list[np.ndarray]:
        return [counts[self.starts[session] : self.starts[session + 1]] for session in self.sessions]

    def _expected(self, draw: int) -> list[np.ndarray]:
        description, values = self.description, self.fitted.values(draw)
        share = (
            1
            if self.unmarked
            else np.exp(description.kind_weights(values, np)) @ (self.chosen * description.kinds.in_population)
        )
        weights = np.exp(description.support.cell_weights(values, np))
        return self._by_session(self.fitted.expected_total[draw] * share * weights)

    def undetected_shares(self, inputs: Any, result: Any, draw: int) -> list[tuple[slice, int, int, np.ndarray]]:
        """For each stratum with undetected animals: its cells, its kind, their number, and where one of them is."""
        found = []
        for session, kind in np.argwhere(self.undetected[draw]):
            cells = slice(self.starts[session], self.starts[session + 1])
            logs = inputs.cell_weights[cells] - self.description.engine.hazard(result, session, kind)
            shares = np.exp(logs - logs.max())
            found.append((cells, kind, self.undetected[draw, session, kind], shares / shares.sum()))
        return found

    def smooth(self, draw: int) -> list[np.ndarray]:
        """Realised counts are averaged over the exact distribution of every centre."""
        if self.unmarked or self.engine is None:
            return self.sampled(draw)
        inputs = self.fitted.inputs(draw)
        result, counts = self.engine.surface(inputs, self.chosen)
        for cells, kind, number, shares in self.undetected_shares(inputs, result, draw):
            counts[cells] += self.chosen[kind] * number * shares
        return self._by_session(counts)

    def sampled(self, draw: int) -> list[np.ndarray]:
        """Realised counts of one exact draw of every centre, which carry their full uncertainty."""
        if self.kind == "expected":
            return self._expected(draw)
        cells = self.cell[draw]
        if self.unmarked:
            return self._by_session(np.bincount(cells[cells >= 0], minlength=self.starts[-1]).astype(float))
        counts = np.bincount(cells, self.chosen[self.animal_kind[draw]], self.starts[-1])
        for cells, kind, numbers in self.undetected_cells(draw):
            counts[cells] += self.chosen[kind] * numbers
        return self._by_session(counts)

    def undetected_cells(self, draw: int) -> list[tuple[slice, int, np.ndarray]]:
        inputs, rng = self.fitted.inputs(draw), self.fitted.rng(draw)
        strata = self.undetected_shares(inputs, self.description.engine.forward(inputs), draw)
        return [(cells, kind, rng.multinomial(number, shares)) for cells, kind, number, shares in strata]
