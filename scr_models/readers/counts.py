"""Read counts of unmarked animals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scr_models.data.counts import Counts
from scr_models.data.layout import ONE_SESSION
from scr_models.errors import DataError, warn
from scr_models.readers import leftovers
from scr_models.readers.coordinates import Placed, read_coordinates
from scr_models.readers.sessions import last_occasion, occasion_numbers, session_labels, settle_sessions
from scr_models.readers.traps import Effort, read_layouts, trap_places
from scr_models.tables.labels import same
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reading_of
from scr_models.tables.table import Columns, Table


def counts_from(table: Table, traps: Table, placed: Placed, effort: Effort) -> Counts:
    """The survey in these tables, which every reader of counts ends with."""
    tables = [part for part in (table, traps, effort) if isinstance(part, Table)]
    settle_sessions(*tables)
    sessions = {name for names in map(session_labels, tables) if names is not None for name in names}
    if len(sessions) > 1:
        raise DataError("Counts take one session at a time. Keep the rows of one.")
    names, values = table.labels(table.need("trap"), same), table.numbers(table.need("count"), gaps=True, least=0)
    table.refuse((values % 1 > 0) | (values > 1e12), "the count is {}, but it must be a whole number.", values)
    values[~leftovers.detected_rows(table) & ~np.isnan(values)] = 0
    if not np.nansum(values):
        raise DataError(f"{table.name} has no detections. A density needs at least one; check the file.")
    by_occasion = table.find("occasion")
    occasion = np.ones(len(table), dtype=int) if by_occasion is None else occasion_numbers(table, by_occasion)

    fallback = last_occasion(table, occasion) if effort is None else None
    last_capture = int(occasion.max()) if by_occasion else None
    array = read_layouts(
        traps, placed, effort, list(sessions or [ONE_SESSION]), fallback=fallback, last_capture=last_capture
    )
    (layout,) = array.layouts
    row = trap_places(table, names, list(layout.traps["trap"]), traps.name)
    table.refuse(pd.MultiIndex.from_arrays([row, occasion]).duplicated(), "trap {} is counted twice. Keep one.", names)
    used = layout.effort.sum(axis=1, keepdims=True) if by_occasion is None else layout.effort.copy()
    column = np.zeros_like(occasion) if array.in_total else occasion - 1
    table.refuse(column >= used.shape[1], "occasion {} has no effort. Correct it, or extend the effort.", occasion)
    while_off = (values > 0) & (used[row, column] == 0)
    table.refuse(while_off, "trap {} has a count while it was off. Correct one or the other.", names)
    if not array.in_total:
        used[row, column] *= ~np.isnan(values)
    matrix, listed = np.zeros(used.shape, dtype=int), np.zeros(used.shape, dtype=bool)
    np.add.at(matrix, (row, column), np.nan_to_num(values).astype(int))
    listed[row, column] = True
    if effort is None and (unlisted := np.sum(~listed & (used > 0))):
        warn(f"{table.name} has no row for {unlisted} trap-occasions, which count as 0. Write NA where a trap was off.")
    leftovers.point_out(table, leftovers.SPECIES, leftovers.SESSIONS, *([leftovers.EFFORT] if effort is None else []))
    return Counts((replace(layout, effort=used, covariates={}),), matrix, array.plane, reading=reading_of(*tables))


def read_counts(
    counts: object,
    traps: object,
    *,
    effort: object = None,
    crs: object = None,
    units: str | None = None,
    columns: Columns = None,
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
    table = read_table(counts, columns=columns, name="counts")
    trap_table = read_table(traps, columns=columns, name="traps")
    effort_table = None if effort is None else read_table(effort, columns=columns, name="effort")
    check_columns(columns, table, trap_table, effort_table)
    return counts_from(table, trap_table, read_coordinates(trap_table, crs, units), effort_table)
