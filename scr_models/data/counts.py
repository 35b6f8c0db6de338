"""Counts of unmarked animals at traps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.captures import AtTraps
from scr_models.data.coordinates import Plane, read_coordinates
from scr_models.data.layout import (
    ONE_SESSION,
    Layout,
    last_occasion,
    occasion_numbers,
    read_layouts,
    session_labels,
    trap_places,
)
from scr_models.data.plotting import legend_below, plot_survey
from scr_models.data.table import Columns, check_columns, read_table
from scr_models.errors import DataError, warn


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

    def __post_init__(self) -> None:
        if len(self.layouts) != 1 or self.matrix.shape != self.layouts[0].effort.shape:
            raise DataError("Counts are of one session, with a row for each trap and a column for each occasion.")
        if (self.matrix < 0).any() or self.matrix[self.layouts[0].effort == 0].any():
            raise DataError("Counts cannot be negative, and must be 0 while a trap is off.")
        self.matrix.setflags(write=False)

    def plot(self, ax: Any = None) -> Any:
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
        return f"<Counts: {self.matrix.sum()} detections of unmarked animals; {self._design()}>"


def read_counts(
    counts: Any, traps: Any, *, effort: Any = None, crs: Any = None, units: str | None = None, columns: Columns = None
) -> Counts:
    """Read counts of unmarked animals.

    Args:
        counts: `trap`, `count` and optionally `occasion`. A count of NA is a trap switched off.
        traps: `trap`, `x` and `y`, and optionally a total `effort`.
        effort: As for `read_captures`.
        crs: The coordinates' CRS.
        units: The coordinates' unit; metres unless this or the CRS says otherwise.
        columns: Your names for the columns.

    Examples:
        >>> traps = {"trap": ["A", "B"], "x": [0, 50], "y": [0, 0]}
        >>> scr.read_counts({"trap": ["A", "B"], "count": [3, 0]}, traps).matrix.ravel()
        array([3, 0])
    """
    table, traps = read_table(counts, columns=columns, name="counts"), read_table(traps, columns=columns, name="traps")
    effort = None if effort is None else read_table(effort, columns=columns, name="effort")
    tables = [table, traps] if effort is None else [table, traps, effort]
    check_columns(columns, *tables)
    sessions = {name for labels in map(session_labels, tables) if labels is not None for name in labels}
    if len(sessions) > 1:
        raise DataError("Counts take one session at a time. Keep the rows of one.")
    names, values = table.labels(table.need("trap")), table.numbers(table.need("count"), gaps=True, least=0)
    table.refuse(values % 1 > 0, "the count is {}, but it must be a whole number. Correct it.", values)
    if not np.nansum(values):
        raise DataError(f"{table.name} has no detections. A density needs at least one; check the file.")
    column = table.find("occasion")
    occasion = np.ones(len(table), dtype=int) if column is None else occasion_numbers(table, column)
    table.refuse(
        pd.MultiIndex.from_arrays([names, occasion]).duplicated(), "trap {} is counted twice. Keep one row.", names
    )

    xy, plane = read_coordinates(traps, crs, units)
    fallback = last_occasion(table, occasion) if effort is None else None
    (layout,), _, in_total = read_layouts(traps, xy, effort, list(sessions or [ONE_SESSION]), None, fallback)
    used = layout.effort.sum(axis=1, keepdims=True) if column is None else layout.effort.copy()
    where = trap_places(table, names, layout.traps["trap"], traps.name), occasion * (not in_total) - (not in_total)
    table.refuse(where[1] >= used.shape[1], "occasion {} has no effort. Correct it, or extend the effort.", occasion)
    table.refuse(
        (values > 0) & (used[where] == 0), "trap {} has a count while it was off. Correct one or the other.", names
    )
    if not in_total:
        used[where] *= ~np.isnan(values)
    matrix, listed = np.zeros(used.shape, dtype=int), np.zeros(used.shape, dtype=bool)
    np.add.at(matrix, where, np.nan_to_num(values).astype(int))
    listed[where] = True
    if effort is None and (unlisted := np.sum(~listed & (used > 0))):
        warn(f"{table.name} has no row for {unlisted} trap-occasions, which count as 0. Write NA where a trap was off.")
    return Counts((replace(layout, effort=used, covariates={}),), matrix, plane)
