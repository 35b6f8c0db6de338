"""How `scr0` chooses its buffer, and a grid fine enough to stand for continuous space."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scr_models.data.captures import Captures
from scr_models.errors import DataError, warn
from scr_models.model.notes import HomeRange
from scr_models.model.specification import Specification
from scr_models.space.lattice import Lattice
from scr_models.space.statespace import StateSpace
from scr_models.surveys.traps.movement import guess_sigma, spatial_recaptures
from scr_models.surveys.traps.reach import needed_buffer

TOLERANCE = 4e-4  # the change in log density that a finer grid may still make
FIRST_CELLS, MOST_CELLS = 40_000, 600_000
FINER = 1.6
AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=2)))


def _tiles(xy: np.ndarray, buffer: float) -> np.ndarray:
    """The squares, a buffer wide and numbered from the first trap, that hold a trap or touch one that does."""
    return np.unique((np.unique((xy - xy[0]) // buffer, axis=0)[:, None] + AROUND).reshape(-1, 2), axis=0).astype(int)


class _Extent(NamedTuple):
    """The land that is integrated over."""

    data: Captures
    buffer: float
    tiled: bool  # whether it is only the squares around the traps, and not their whole box

    def grounds(self) -> list[np.ndarray]:
        return [layout.as_points(self.buffer / 4).xy for layout in self.data.layouts]

    def area(self) -> float:
        if self.tiled:
            return sum(len(_tiles(xy, self.buffer)) for xy in self.grounds()) * self.buffer**2
        return float(sum(np.prod(np.ptp(xy, axis=0) + 2 * self.buffer) for xy in self.grounds()))

    def no_finer_than(self, spacing: float, cells: float) -> float:
        return max(spacing, np.sqrt(self.area() / cells))

    def _space(self, traps: np.ndarray, spacing: float) -> StateSpace:
        if not self.tiled:
            return StateSpace.box(traps, self.buffer, spacing, self.data.plane)
        across = math.ceil(self.buffer / spacing)
        within = np.indices((across, across)).reshape(2, -1).T
        index = (across * _tiles(traps, self.buffer)[:, None] + within).reshape(-1, 2)
        step = self.buffer / across
        lattice = Lattice(traps[0] + step / 2, step * np.eye(2), index)
        return StateSpace.on_lattice(lattice.origin + step * index, lattice, self.data.plane, buffer=self.buffer)

    def spaces(self, spacing: float) -> dict[str, StateSpace]:
        return {name: self._space(xy, spacing) for name, xy in zip(self.data.sessions, self.grounds(), strict=True)}


def _extent(data: Captures, buffer: float, sigma: float) -> _Extent:
    box = _Extent(data, buffer, False)
    tiles = _Extent(data, buffer, True)
    return tiles if box.area() / (0.6 * sigma) ** 2 > MOST_CELLS / 4 and tiles.area() < box.area() / 4 else box


def _profiles(spec: Specification) -> np.ndarray:
    """The pilot fit's detection parameters, for the kinds that detected animals may be."""
    classes = spec.states.classes
    values = spec.guess()
    theta = spec.notes(HomeRange)[0].theta(values).reshape(3, len(classes.kinds.table), -1)
    if any(trait.distribution != "categorical" for trait in classes.traits):
        weights = classes.kind_weights(values, np)
        theta = theta[:, np.unique([kinds[np.argmax(weights[kinds])] for kinds in classes.kinds.of_animal])]
    return theta.reshape(3, -1)


def _change(coarse: Specification, fine: Specification) -> float:
    """The relative change in density between two grids, or a third of that in sigma if it is more."""
    density, sigma = (abs(np.log(fine.start[name] / coarse.start[name])) for name in ("p_star", "typical_sigma"))
    return float(max(density, sigma / 3))


def _refined(
    extent: _Extent, spacing: float, start: dict[str, np.ndarray], fit_on: Callable[..., Specification]
) -> Specification:
    chosen = fit_on(extent.spaces(spacing), start)
    while True:
        finer = fit_on(extent.spaces(spacing / FINER), chosen.start)
        change = _change(chosen, finer)
        if change < TOLERANCE:
            return chosen
        chosen = finer
        spacing = spacing / FINER
        if extent.area() / (spacing / FINER) ** 2 > MOST_CELLS:
            notes = (
                [f"The finest grid that scr0 allows still changed density by {change:.2%}."]
                if change > 2.5 * TOLERANCE
                else []
            )
            if spacing > chosen.start["typical_sigma"]:
                notes.append("The finest grid that scr0 allows has cells wider than sigma, which distorts density.")
            return replace(chosen, doubts=tuple(notes))


def choose_grid(data: Captures, buffer: float | None, fit_on: Callable[..., Specification]) -> Specification:
    """`fit_on(spaces, start)` gives the model on those cells, with its pilot fit."""
    sigma = guess_sigma(data, (buffer or 0) / 4)
    if not sigma:
        raise DataError(
            "With traps at a single place, nothing shows how far animals range. Pass buffer=, and a prior on sigma."
        )
    extent = _extent(data, buffer or 5 * sigma, sigma)
    draft = fit_on(extent.spaces(extent.no_finer_than(0.6 * sigma, MOST_CELLS / 4)), {})
    # The grid and the buffer must also hold for the values of sigma around the estimate.
    doubt = np.exp(min(1.5 / np.sqrt(2 * spatial_recaptures(data) + 1), 0.7))
    for _ in range(0 if buffer else 3):
        intercept, log_sigma, log_shape = _profiles(draft)
        widest = np.array([intercept.max(), log_sigma.max() + np.log(doubt), log_shape.min()])
        needed = max(needed_buffer(layout, draft.notes(HomeRange)[0].rule, widest, 2e-4) for layout in data.layouts)
        settled = needed < 1.2 * extent.buffer
        extent = _extent(data, needed, sigma)
        if settled:
            break
        start = draft.start
        draft = fit_on(extent.spaces(extent.no_finer_than(0.6 * float(start["typical_sigma"]), FIRST_CELLS)), start)
    if extent.tiled:
        warn(
            "The traps stand in groups so far apart that their box is nearly all empty, so the state-space is only "
            "the land around each grid. Density is not affected, but N is of that land."
        )

    # An animal seen k times has a centre known to about sigma / sqrt(k).
    narrowest = np.exp(_profiles(draft)[1].min())
    most_seen = data.detections.groupby("animal")["count"].sum().max()
    spacing = min(extent.no_finer_than(2.1 * narrowest / np.sqrt(most_seen), FIRST_CELLS), 0.8 * narrowest / doubt)
    return _refined(extent, extent.no_finer_than(spacing, MOST_CELLS / FINER**2), draft.start, fit_on)
