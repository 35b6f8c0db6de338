"""Animals in each cell, draw by draw: what surfaces and regions are made of."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from scr_models.errors import DataError, choose
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.engine import Evaluation
from scr_models.modelling.algebra import to_link
from scr_models.results.fitted import Fitted
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import place_of

KINDS = ("realised", "expected")


class Unseen(NamedTuple):
    """The animals of one session and kind that were never detected."""

    cells: slice
    kind: int
    number: int
    shares: np.ndarray  # where one of them is


class CellCounts:
    """For a choice of sessions and of a class. Each method returns one array for each session chosen."""

    def __init__(self, idata: xr.DataTree, kind: str, session: object = None, animal_class: object = None) -> None:
        self.fitted = Fitted(idata)
        self.description, self.support, self.habitat = (
            self.fitted.description,
            self.fitted.support,
            self.fitted.support.habitat,
        )
        self.kind = choose("kind of surface", "realised" if kind == "realized" else kind, KINDS)
        names, classes = self.support.sessions, self.description.classes
        self.sessions = list(range(len(names))) if session is None else [place_of("session", session, names)]
        self.cell = self.fitted.latent("cell")
        # Such a sampler draws every animal's centre, and not only those of the detected.
        self.all_drawn = self.fitted.family.sampler is not None
        self.chosen = np.ones(len(classes.members))
        if animal_class is not None:
            if not classes.labels:
                raise DataError("This fit's animals have no classes. Leave animal_class out.")
            self.chosen = classes.members[:, place_of("class", animal_class, classes.labels)]
        if not self.all_drawn:
            self.animal_kind, self.undetected = self.fitted.latent("kind"), self.fitted.latent("undetected")
            # Built here once, and not by each thread.
            self.engine = self.support.engine if self.kind == "realised" else None

    @property
    def spaces(self) -> list[StateSpace]:
        return [self.description.spaces[session] for session in self.sessions]

    def causes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each draw, the parameters that `smooth` depends on, and the numbers that it is linear in."""
        fitted, columns = self.fitted, [np.zeros((self.fitted.size, 0))]
        for parameter in fitted.family.parameters:
            draws = fitted.parameters[parameter.name].reshape(fitted.size, -1)
            simplex = parameter.link == "simplex"
            columns.append(np.log(draws[:, 1:] / draws[:, :1]) if simplex else to_link(parameter.link, draws))
        numbers = fitted.expected_total if self.kind == "expected" else self.undetected
        return np.column_stack(columns), numbers.reshape(fitted.size, -1)

    def _by_session(self, counts: np.ndarray) -> list[np.ndarray]:
        return [counts[self.habitat.cells_of(session)] for session in self.sessions]

    def _expected(self, draw: int) -> list[np.ndarray]:
        values = self.fitted.values(draw)
        share = self.description.kind_shares(values) @ self.chosen
        return self._by_session(
            self.fitted.expected_total[draw] * share * np.exp(self.habitat.cell_weights(values, np))
        )

    def _unseen(self, inputs: Inputs, result: Evaluation, draw: int) -> Iterator[Unseen]:
        for session, kind in np.argwhere(self.undetected[draw]):
            cells = self.habitat.cells_of(session)
            logs = inputs.cell_weights[cells] - self.support.engine.hazard(result, session, kind)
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
            return self._by_session(np.bincount(drawn[drawn >= 0], minlength=n_cells).astype(float))
        counts = np.bincount(drawn, self.chosen[self.animal_kind[draw]], n_cells)
        for cells, kind, numbers in self.undetected_cells(draw):
            counts[cells] += self.chosen[kind] * numbers
        return self._by_session(counts)

    def undetected_cells(self, draw: int) -> list[tuple[slice, int, np.ndarray]]:
        """For each session and kind: its cells, the kind, and a draw of how many undetected animals each cell holds."""
        inputs, rng = self.fitted.inputs(draw), self.fitted.rng(draw)
        strata = self._unseen(inputs, self.support.engine.forward(inputs), draw)
        return [(cells, kind, rng.multinomial(number, shares)) for cells, kind, number, shares in strata]
