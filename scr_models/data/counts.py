"""Counts of unmarked animals at traps."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from scr_models.data.fixes import WithTelemetry
from scr_models.data.layout import Layout, stacked
from scr_models.data.plane import Plane
from scr_models.data.plotting import Axes, legend_below, plot_survey
from scr_models.data.telemetry import Telemetry
from scr_models.data.traps import AtTraps
from scr_models.errors import DataError, choose
from scr_models.tables.reading import Reading

COUNT_DETECTORS = ("count", "presence")


@dataclass(frozen=True, eq=False, repr=False)
class Counts(AtTraps, WithTelemetry):
    """Detections of unmarked animals. Make one with `read_counts`.

    Attributes:
        matrix: The count at each trap (row) on each occasion (column). The sessions' traps follow one another.
        detector: `"count"`, or `"presence"` where the matrix says only whether any animal was detected.

    Examples:
        >>> scr.read_counts({"trap": ["A1"], "count": [3]}, {"trap": ["A1"], "x": [0], "y": [0]}).matrix
        array([[3]])
    """

    layouts: tuple[Layout, ...]
    matrix: np.ndarray
    plane: Plane
    reading: Reading = field(default_factory=Reading, kw_only=True)
    detector: str = field(default="count", kw_only=True)
    problems: dict[str, str] = field(default_factory=dict, kw_only=True)
    telemetry: Telemetry | None = field(default=None, kw_only=True)

    n = 0  # animals told apart
    totals = False

    def __post_init__(self) -> None:
        effort = stacked([layout.effort for layout in self.layouts])
        if self.matrix.shape != effort.shape:
            raise DataError("Counts need a row for each trap of each session, and a column for each occasion.")
        if (self.matrix < 0).any() or self.matrix[effort == 0].any():
            raise DataError("Counts cannot be negative, and must be 0 while a trap is off.")
        if choose("detector of counts", self.detector, COUNT_DETECTORS) == "presence" and (self.matrix > 1).any():
            raise DataError("Presence is 0 or 1.")
        self.matrix.setflags(write=False)

    @property
    def animals(self) -> pd.DataFrame:
        """None can be told apart."""
        return pd.DataFrame(columns=["session", "individual"], dtype=object)

    def of_session(self, index: int) -> "Counts":
        """The counts of the session at this place alone."""
        layout, first = self.layouts[index], sum(len(one.traps) for one in self.layouts[:index])
        matrix = self.matrix[first : first + len(layout.traps), : layout.effort.shape[1]]
        fixes = self.telemetry and self.telemetry.in_session(layout.session)
        return replace(self, layouts=(layout,), matrix=matrix, telemetry=fixes)

    def in_turn(self, sessions: list[str]) -> "Counts":
        """The counts with their sessions in this order, if they have the same ones."""
        if sessions == self.sessions or sorted(sessions) != sorted(self.sessions):
            return self
        parts = [self.of_session(self.sessions.index(name)) for name in sessions]
        return replace(
            self, layouts=tuple(one.layouts[0] for one in parts), matrix=stacked([one.matrix for one in parts])
        )

    def in_plane(self, target: Plane) -> "Counts":
        """The counts with their coordinates converted."""
        moved = partial(self.plane.convert, target=target)
        fixes = self.telemetry and replace(self.telemetry, xy=moved(self.telemetry.xy))
        return replace(
            self, layouts=tuple(layout.moved(moved) for layout in self.layouts), plane=target, telemetry=fixes
        )

    @property
    def _headline(self) -> str:
        return (
            f"{self.matrix.sum()} {'detections of' if self.detector == 'count' else 'trap-occasions with'} unmarked "
            "animals"
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the traps, their effort and their total counts.

        Args:
            ax: The axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        by_place = (
            self.traps[["x", "y"]].assign(total=self.matrix.sum(axis=1)).groupby(["x", "y"], as_index=False).sum()
        )
        totals = by_place["total"].to_numpy()
        ax = plot_survey(self.layouts, self.units, self._headline, pd.DataFrame(), ax)
        sizes = 400 * totals / max(totals.max(), 1)
        ax.scatter(
            by_place["x"],
            by_place["y"],
            s=sizes,
            fc="none",
            ec="crimson",
            label=f"count, by area (most: {totals.max()})",
        )
        legend_below(ax)
        return ax

    def __repr__(self) -> str:
        headline = f"Counts: {self._headline}; {self._design()}"
        return self.reading.beneath(headline, self._array(), *self._collars(self.animals, self.units))
