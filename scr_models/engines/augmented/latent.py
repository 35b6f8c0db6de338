"""Every detector as a counter of visits, by drawing the visits that its records hide.

A record of presence hides any after the first. A count of photographs hides how many bursts they came in. A trap that
holds its animal hides when in the occasion it did.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scr_models.compiled.lanes import WIDTH
from scr_models.data.counts import Counts
from scr_models.data.resightings import Resightings
from scr_models.engines.augmented.columns import Columns, Grid
from scr_models.likelihood import bursts
from scr_models.surveys.counts.visits import UNIDENTIFIED, UNMARKED

type Nearness = Callable[[np.ndarray, np.ndarray], np.ndarray]  # at rows and columns


class Held(NamedTuple):
    """The parts of occasions that known animals spent in multi-catch traps, out of reach of the others."""

    grid: Grid
    animal: np.ndarray
    occasion: np.ndarray
    lost: np.ndarray  # the effort of each trap in that part


class Visits(NamedTuple):
    of_records: np.ndarray  # the known animals', in the order of `Records.animal`
    pooled: np.ndarray  # (pool, column)
    is_counted: np.ndarray  # 1 where those have any, as (pool, block)
    by_setting: np.ndarray
    of_marks: np.ndarray  # (2, setting): those that were not identified, and those that were
    held: list[Held]


class Stream(NamedTuple):
    """The records above 0 of a pool or of a stage. A *row* is a known animal, or after those a pool."""

    detector: str
    grid: Grid
    row: np.ndarray
    trap: np.ndarray
    occasion: np.ndarray
    number: np.ndarray
    share: int  # its place among the shares of an animal's visits: not identified, identified, or all
    survey: int | None  # None for the marking
    of_both_pools: bool = False  # whether it counts the marked and the unmarked together


def at_least_one(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts, given that each is above 0: the first visit, and those in the time that it leaves."""
    return 1 + rng.poisson(np.maximum(mean + np.log1p(rng.random(len(mean)) * np.expm1(-mean)), 0))


class Records:
    def __init__(self, columns: Columns) -> None:
        lead, *others = columns.surveys
        self.columns = columns
        self.n_known = lead.data.n
        self.streams = [
            self._of_pool(0, pool, counts, 0 if pool == UNIDENTIFIED else 2) for pool, counts in lead.pools.items()
        ]
        for number, survey in enumerate(others, 1):
            stream = self._of_pool(number, UNIDENTIFIED if lead.all_have_marks else UNMARKED, survey.counts, 2)
            self.streams.append(stream._replace(of_both_pools=isinstance(lead.data, Resightings)))
        for stage, place, share, number in zip(lead.stages, (0, -1), (1, 2), (0, None), strict=False):  # type: ignore[assignment]
            records = stage.marked.rows.to_numpy(dtype=int).T
            self.streams.append(Stream(stage.marked.detector, columns.grids[place], *records, share, number))  # type: ignore[call-arg]
        self.n_photographs = [
            sum(one.number.sum() for one in self.streams if one.survey == number) for number in range(1 + len(others))
        ]
        self.hides_visits = any(
            one.detector != "count" or one.of_both_pools or self._has_bursts(one) for one in self.streams
        )
        self.plain: Visits | None = None  # once they are counted, where the records hide none
        self._of_known = self.streams[len(self.streams) - len(lead.stages) :]
        none = np.zeros(0, dtype=int)
        animal = np.concatenate([none, *(one.row for one in self._of_known)])
        self._order = np.argsort(animal, kind="stable")
        self.animal = animal[self._order]
        self.column = np.concatenate([none, *(one.grid.column[one.trap, one.occasion] for one in self._of_known)])[
            self._order
        ]

    def _of_pool(self, survey: int, pool: int, counts: Counts, share: int) -> Stream:
        trap, occasion = np.nonzero(counts.matrix)
        row = np.full(len(trap), self.n_known + pool)
        grid = self.columns.grids[survey]
        return Stream(counts.detector, grid, row, trap, occasion, counts.matrix[trap, occasion], share, survey)

    def _has_bursts(self, stream: Stream) -> bool:
        return stream.survey is not None and bool(self.columns.surveys[stream.survey].array.dispersion)

    def _in_session(self, grid: Grid, animal: np.ndarray) -> np.ndarray:
        """Whether each trap is of each of these known animals' session."""
        return self.columns.surveys[0].marked_session[animal, None] == self.columns.session[grid.column[:, 0]]

    def visits(
        self, rates: np.ndarray, near: Nearness, shares: np.ndarray, shapes: np.ndarray, rng: np.random.Generator
    ) -> Visits:
        """`shares` has the rows of `of_marks`, and `shapes` are of each survey's bursts."""
        pooled = np.zeros((2, len(self.columns)))
        by_setting = np.zeros(len(rates))
        of_marks = np.zeros(shares.shape)
        of_known = [np.zeros(0)]
        all_held = []
        for stream in self.streams:
            detector, grid, row, trap, occasion, numbers, share, survey, of_both_pools = stream
            column = grid.column[trap, occasion]
            setting = grid.setting[trap, occasion]
            nearness = near(row, column) + (near(row + 1, column) if of_both_pools else 0)
            mean = grid.effort[trap, occasion] * rates[setting] * nearness
            mean *= shares[share, setting] if share < 2 else 1
            if detector in ("presence", "proximity"):
                numbers = at_least_one(mean, rng)
            elif detector == "multi":
                effort = grid.effort.T[occasion] * self._in_session(grid, row)
                at_each = effort * rates[grid.setting.T[occasion]] * near(row[:, None], grid.column.T[occasion])
                total = np.maximum(at_each.sum(axis=1), 1e-300)
                held = 1 + np.log1p(rng.random(len(total)) * np.expm1(-total)) / total
                all_held.append(Held(grid, row, occasion, held[:, None] * effort))
            elif self._has_bursts(stream):
                numbers = bursts.draw_visits(numbers, shapes[survey] * mean, rng)
            here = np.bincount(setting, numbers, len(rates))
            by_setting += here
            if share < 2:
                of_marks[share] += here[: of_marks.shape[1]]
            if of_both_pools:
                of_marked = rng.binomial(numbers.astype(int), near(row + 1, column) / np.maximum(nearness, 1e-300))
                np.add.at(pooled[UNIDENTIFIED], column, of_marked)
                numbers = numbers - of_marked
            if any(stream is one for one in self._of_known):
                of_known.append(numbers)
            else:
                np.add.at(pooled, (row - self.n_known, column), numbers)
        is_counted = pooled.reshape(-1, WIDTH).any(axis=1).astype(np.int64)
        visits = Visits(np.concatenate(of_known)[self._order], pooled, is_counted, by_setting, of_marks, all_held)
        self.plain = None if self.hides_visits else visits
        return visits

    def effort(self, rates: np.ndarray, visits: Visits) -> np.ndarray:
        """The rates summed over the time at large. Where traps held animals, each known one then has its own row."""
        effort = np.tile(self.columns.effort(rates), (1 + self.n_known * bool(visits.held), 1))
        for grid, animal, occasion, lost in visits.held:
            np.subtract.at(
                effort, (1 + animal[:, None], grid.column.T[occasion]), lost * rates[grid.setting.T[occasion]]
            )
        return np.maximum(effort, 0)

    def exposure(self, total: np.ndarray, near: Nearness, visits: Visits) -> np.ndarray:
        """Effort times nearness, for each setting. `total` is each pool's nearness."""
        exposure = self.columns.exposure(total.sum(axis=0))
        for grid, animal, occasion, lost in visits.held:
            np.subtract.at(exposure, grid.setting.T[occasion], lost * near(animal[:, None], grid.column.T[occasion]))
        return exposure
