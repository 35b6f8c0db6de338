"""Read counts of unmarked animals."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.coordinates import Placed, read_coordinates
from scr_models.data.counts import COUNT_DETECTORS, Counts
from scr_models.data.layout import Layout, stacked
from scr_models.errors import DataError, choose, warn
from scr_models.readers import arrays
from scr_models.readers.captures import survey_sessions, with_session_covariates
from scr_models.readers.sessions import last_occasion, occasion_numbers, session_rows
from scr_models.readers.traps import Effort, read_layouts, trap_places
from scr_models.readers.wide import long_counts
from scr_models.tables import meanings
from scr_models.tables.labels import same
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader, reading_of
from scr_models.tables.table import Columns, Table

MOST_BLANK = 0.1  # the share of blanks, past which a table with no 0 may have them for 0


def _one_session(
    table: Table, values: np.ndarray, occasion: np.ndarray, layout: Layout, source: str, in_total: bool, unstated: bool
) -> tuple[Layout, np.ndarray]:
    """Its layout, with the traps off where a count is NA, and its counts."""
    names, by_occasion = table.labels(table.need("trap"), same), "occasion" in table.roles
    row = trap_places(table, names, list(layout.traps["trap"]), source)
    message = f"trap {{}} is counted twice. Keep one, or give each an occasion or a session.{table.others}"
    table.refuse(pd.MultiIndex.from_arrays([row, occasion]).duplicated(), message, names)
    used = layout.effort.copy() if by_occasion else layout.effort.sum(axis=1, keepdims=True)
    column = np.zeros_like(occasion) if in_total else occasion - 1
    table.refuse(column >= used.shape[1], "occasion {} has no effort. Correct it, or extend the effort.", occasion)
    table.refuse(
        (values > 0) & (used[row, column] == 0),
        "trap {} has a count while it was off. Correct one or the other.",
        names,
    )
    if not in_total:
        used[row, column] *= ~np.isnan(values)
    matrix, listed = np.zeros(used.shape, dtype=int), np.zeros(used.shape, dtype=bool)
    np.add.at(matrix, (row, column), np.nan_to_num(values).astype(int))
    listed[row, column] = True
    if unstated and (unlisted := np.sum(~listed & (used > 0))):
        warn(f"{table.name} has no row for {unlisted} trap-occasions, which count as 0. Write NA where a trap was off.")
    return replace(
        layout, effort=used, covariates=layout.covariates if used.shape == layout.effort.shape else {}
    ), matrix


def _values(table: Table, detector: str) -> np.ndarray:
    presence = detector == "presence"
    column = table.need("count", also=["presence", "present", "detected", "detection"] * presence)
    if presence and table.holds_flags(column):
        values = np.where(table.coded(column).codes < 0, np.nan, table.flags(column))
    else:
        values = table.numbers(column, gaps=True, least=0)
    table.refuse((values % 1 > 0) | (values > 1e12), "the count is {}, but it must be a whole number.", values)
    values[~meanings.detected_rows(table) & ~np.isnan(values)] = 0
    if not (values == 0).any() and np.isnan(values).sum() > MOST_BLANK * len(values):
        warn(
            f"{table.name}: {column} has {np.isnan(values).sum()} blanks and no 0. A blank is read as a trap that was "
            "off, so nothing was ever missed, and density will be far too high. Write 0 where a trap ran and saw none."
        )
    if presence and not table.find("occasion"):
        table.refuse(values > 1, "the count is {}, but presence is 0 or 1. Give a row for each occasion.", values)
    table.warn(
        presence & (values > 1), "the count is {}, which is read as presence. To use it, pass detector='count'.", values
    )
    return np.minimum(values, 1) if presence else values


def counts_from(
    table: Table,
    traps: Table,
    placed: Placed,
    effort: Effort,
    detector: str = "count",
    by_session: Table | None = None,
) -> Counts:
    """The survey in these tables, which every reader of counts ends with."""
    others = [part for part in (traps, effort, by_session) if isinstance(part, Table)]
    table.need("trap")
    sessions, values = (
        survey_sessions(table, others, None),
        _values(table, choose("detector of counts", detector, COUNT_DETECTORS)),
    )
    column, rows = table.find("occasion"), session_rows(table, sessions)
    occasion = np.ones(len(table), dtype=int) if column is None else occasion_numbers(table, column)
    fallback, last_capture = (
        last_occasion(table, occasion) if effort is None and len(table) else None,
        int(occasion.max(initial=1)) if column else None,
    )
    # With no word on effort, a session ends with its last row.
    unstated = effort is None and not traps.occasion_columns() and not traps.candidates("effort") and len(sessions) > 1
    lengths = (
        {name: occasion[here].max(initial=1) for name, here in zip(sessions, rows, strict=True)} if unstated else None
    )
    if column is None and effort is None and not traps.occasion_columns():
        meanings.judge(traps, meanings.TOTAL_EFFORT)
    known: dict[str, Any] = {"fallback": fallback, "last_capture": last_capture}
    array = read_layouts(traps, placed, effort, sessions, lengths, blanks_are_off=bool(np.isnan(values).any()), **known)
    if detector == "presence" and array.in_total and column:
        raise DataError(
            "Presence by occasion needs effort by occasion, and not a total for each trap. Give an effort table."
        )
    array = with_session_covariates(array, by_session) if by_session is not None else array
    parts = [
        _one_session(table.rows(here), values[here], occasion[here], layout, traps.name, array.in_total, effort is None)
        for layout, here in zip(array.layouts, rows, strict=True)
    ]
    meanings.judge(table, *meanings.unused("species", *["effort"] * (effort is None)))
    meanings.judge(table, *[meanings.SESSIONS] * (len(sessions) == 1))
    layouts, matrices = zip(*parts, strict=True)
    reading = reading_of(table, *others)
    if blanks := np.isnan(values).sum():
        reading = replace(reading, lines=(*reading.lines, f"blank counts, each read as a trap that was off: {blanks}"))
    return Counts(
        layouts,
        stacked(matrices),
        array.plane,
        reading=reading,
        detector=detector,
        problems=array.problems,
    )


@reader
def read_counts(
    counts: object,
    traps: object,
    *,
    effort: object = None,
    detector: str = "count",
    crs: object = None,
    units: str | None = None,
    sessions: object = None,
    columns: Columns = None,
) -> Counts:
    """Read counts of unmarked animals.

    Args:
        counts: `trap`, `count` and optionally `occasion` and `session`. Or `trap`, and a column for each occasion, date
            or year. A count of NA is a trap switched off.
        traps: `trap`, `x` and `y`, and optionally `session`, a total `effort` and covariates.
        effort: `trap`, `occasion` and `effort`, then optionally `session` and covariates; or `trap` and a column for
            each occasion. 0 is a trap switched off. By default it is 1 throughout.
        detector: `"count"`, or `"presence"` where a count says only whether any animal was detected.
        crs: The coordinates' CRS.
        units: The coordinates' unit; metres unless this or the CRS says otherwise.
        sessions: A table of `session` and its covariates, for formulas such as `"D ~ rainfall"`.
        columns: Your names for the columns.

    Returns:
        The `Counts`. Print them to see what was understood.

    Examples:
        >>> traps = {"trap": ["A", "B"], "x": [0, 50], "y": [0, 0]}
        >>> scr.read_counts({"trap": ["A", "B"], "count": [3, 0]}, traps).matrix.ravel()
        array([3, 0])
    """
    table = read_table(counts, columns=columns, name="counts")
    trap_table = read_table(traps, columns=columns, name="traps")
    trap_table = arrays.named_traps(trap_table, table)
    table = arrays.by_trap(table, trap_table, "count")
    effort_table = None if effort is None else read_table(effort, columns=columns, name="effort")
    effort_table = None if effort_table is None else arrays.by_trap(effort_table, trap_table, "effort")
    by_session = None if sessions is None else read_table(sessions, columns=columns, name="sessions")
    check_columns(columns, table, trap_table, effort_table, by_session)
    table = long_counts(table, presence=detector == "presence")
    return counts_from(table, trap_table, read_coordinates(trap_table, crs, units), effort_table, detector, by_session)
