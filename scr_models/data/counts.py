"""Counts of unmarked animals at traps."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from scr_models.data.layout import Layout
from scr_models.data.plane import Plane
from scr_models.data.plotting import Axes, legend_below, plot_survey
from scr_models.data.traps import AtTraps
from scr_models.errors import DataError
from scr_models.tables.reading import Reading


@dataclass(frozen=True, eq=False, repr=False)
class Counts(AtTraps):
    """Detections of unmarked animals. Make one with `read_counts`.

    Attributes:
        matrix: The count at each trap (row) on each occasion (column).

    Examples:
        >>> scr.read_counts({"trap": ["A1"], "count": [3]}, {"trap": ["A1"], "x": [0], "y": [0]}).matrix
        array([[3]])
    """

    layouts: tuple[Layout, ...]
    matrix: np.ndarray
    plane: Plane
    reading: Reading = field(default_factory=Reading, kw_only=True)

    def __post_init__(self) -> None:
        if len(self.layouts) != 1 or self.matrix.shape != self.layouts[0].effort.shape:
            raise DataError("Counts are of one session, with a row for each trap and a column for each occasion.")
        if (self.matrix < 0).any() or self.matrix[self.layouts[0].effort == 0].any():
            raise DataError("Counts cannot be negative, and must be 0 while a trap is off.")
        self.matrix.setflags(write=False)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the traps, their effort and their total counts; returns the axes."""
        totals = self.matrix.sum(axis=1)
        ax = plot_survey(self.layouts, self.units, f"{totals.sum()} detections of unmarked animals", pd.DataFrame(), ax)
        sizes = 400 * totals / max(totals.max(), 1)
        ax.scatter(
            *self.layouts[0].xy.T, s=sizes, fc="none", ec="crimson", label=f"count, by area (most: {totals.max()})"
        )
        legend_below(ax)
        return ax

    def __repr__(self) -> str:
        headline = f"Counts: {self.matrix.sum()} detections of unmarked animals; {self._design()}"
        return self.reading.beneath(headline, self._array())
