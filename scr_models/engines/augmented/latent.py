"""Every detector as a counter of visits, by drawing the visits that its records hide.

A record of presence hides any after the first. A count of photographs hides how many bursts they came in. A trap that
holds its animal hides when in the occasion it did.
"""

from typing import NamedTuple

import numpy as np

from scr_models.engines.augmented.columns import Columns, Grid
from scr_models.likelihood import bursts


class Held(NamedTuple):
    """The parts of occasions that known animals spent in multi-catch traps, out of reach of the others."""

    grid: Grid
    animal: np.ndarray
    occasion: np.ndarray
    share: np.ndarray


class Visits(NamedTuple):
    counts: np.ndarray  # (row, column): a row for each known animal, and then one for each pool
    by_setting: np.ndarray
    of_marks: np.ndarray  # at the cameras: those that were not identified, and those that were
    held: list[Held]


class Stream(NamedTuple):
    """The records above 0 of a pool or of a stage."""

    detector: str
    grid: Grid
    row: np.ndarray
    trap: np.ndarray
    occasion: np.ndarray
    number: np.ndarray
    share: int  # its place among the shares of an animal's visits: not identified, identified, or all


def at_least_one(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts, given that each is above 0: the first visit, and those in the time that it leaves."""
    return 1 + rng.poisson(np.maximum(mean + np.log1p(rng.random(len(mean)) * np.expm1(-mean)), 0))


class Records:
    def __init__(self, columns: Columns) -> None:
        survey = columns.survey
        self.columns = columns
        self.n_known = survey.data.n
        self.has_bursts = bool(survey.array.dispersion)
        self.streams = []
        for pool, counts in survey.pools.items():
            trap, occasion = np.nonzero(counts.matrix)
            row = np.full(len(trap), self.n_known + pool)
            count = counts.matrix[trap, occasion]
            share = 0 if pool else 2
            self.streams.append(Stream(counts.detector, columns.grids[0], row, trap, occasion, count, share))
        for number, (stage, grid) in enumerate(zip(survey.stages, columns.grids, strict=False)):
            animal, trap, occasion, count = stage.marked.rows.to_numpy(dtype=int).T
            self.streams.append(Stream(stage.marked.detector, grid, animal, trap, occasion, count, 1 + number))
        self.n_photographs = sum(one.number.sum() for one in self.streams if one.grid is columns.grids[0])
        self.hides_visits = self.has_bursts or {stream.detector for stream in self.streams} != {"count"}
        self._plain: Visits | None = None

    def visits(
        self, rates: np.ndarray, near: np.ndarray, shares: np.ndarray, shape: float, rng: np.random.Generator
    ) -> Visits:
        """`near` has the rows of `Visits`, and `shares` are those of visits not identified and identified."""
        if self._plain:
            return self._plain
        visits = Visits(np.zeros(near.shape), np.zeros(len(rates)), np.zeros(3), [])
        for detector, grid, row, trap, occasion, numbers, share in self.streams:
            column = grid.column[trap, occasion]
            setting = grid.setting[trap, occasion]
            mean = grid.effort[trap, occasion] * rates[setting] * near[row, column] * np.append(shares, 1)[share]
            if detector in ("presence", "proximity"):
                numbers = at_least_one(mean, rng)
            elif detector == "multi":
                at_each = (grid.effort * rates[grid.setting]).T[occasion] * near[row[:, None], grid.column.T[occasion]]
                total = np.maximum(at_each.sum(axis=1), 1e-300)
                held = 1 + np.log1p(rng.random(len(total)) * np.expm1(-total)) / total
                visits.held.append(Held(grid, row, occasion, held))
            elif self.has_bursts and grid is self.columns.grids[0]:
                numbers = bursts.draw_visits(numbers, shape * mean, rng)
            np.add.at(visits.counts, (row, column), numbers)
            np.add.at(visits.by_setting, setting, numbers)
            visits.of_marks[share] += numbers.sum()
        visits = visits._replace(of_marks=visits.of_marks[:2])
        self._plain = None if self.hides_visits else visits
        return visits

    def effort(self, rates: np.ndarray, visits: Visits) -> np.ndarray:
        """The rates summed over the time at large, of each known animal and then of any other."""
        effort = np.tile(self.columns.effort(rates), (self.n_known + 1, 1))
        for grid, animal, occasion, share in visits.held:
            lost = share[:, None] * (grid.effort * rates[grid.setting]).T[occasion]
            np.subtract.at(effort, (animal[:, None], grid.column.T[occasion]), lost)
        return np.maximum(effort, 0) if visits.held else effort

    def exposure(self, near: np.ndarray, visits: Visits) -> np.ndarray:
        """Effort times nearness, for each setting."""
        exposure = self.columns.exposure(near[self.n_known :].sum(axis=0))
        for grid, animal, occasion, share in visits.held:
            lost = share[:, None] * grid.effort.T[occasion] * near[animal[:, None], grid.column.T[occasion]]
            np.subtract.at(exposure, grid.setting.T[occasion], lost)
        return exposure
