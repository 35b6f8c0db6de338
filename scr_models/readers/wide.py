"""Counts and captures that have a column for each occasion or year, as a row for each."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing, warn
from scr_models.tables.table import Table

COUNT, TRAP, PERIOD = "(count)", "(trap)", "(column)"


def _columns(table: Table) -> list[str]:
    """None if the table has a row for each occasion already, or is of totals."""
    if table.by_position or table.find("occasion") or table.candidates("date") or table.candidates("time"):
        return []
    if stated := table.roles.get("count"):
        others = replace(table, roles={role: one for role, one in table.roles.items() if role != "count"}, uses={})
        if stated in (run := others.date_columns or others.occasion_columns()) and len(run) > 1:
            warn(
                f"{table.name}: of the columns {listing(run, 4)}, only {stated} is read, as the total over all "
                "occasions. To read each as an occasion, leave count out of columns=."
            )
    if table.find("count"):
        return []
    table.take_dates_for_occasions()
    return table.occasion_columns()


def _long(table: Table, columns: list[str], role: str, title: str) -> Table:
    """The cells of those columns go to one, which has this role. Years are sessions: no population stays closed."""
    years = table.occasion_years()
    if years is not None:
        if table.find("session"):
            raise DataError(f"{table.name} has both a session column and a column for each year. Keep one.")
        warn(f"{table.name}: each of the columns {listing(columns, 4)} is read as a session, of one occasion.")
    periods = np.arange(1, len(columns) + 1) if years is None else years
    frame = table.frame.drop(columns=columns).iloc[np.repeat(np.arange(len(table)), len(columns))]
    cells = table.frame[columns].to_numpy(dtype=object).ravel()
    frame = frame.assign(**{title: cells, PERIOD: np.tile(periods, len(table))})
    table.roles |= {role: title} | ({"occasion": PERIOD} if years is None else {"session": PERIOD, "occasion": "(1)"})
    return replace(table, frame=frame if years is None else frame.assign(**{"(1)": 1}))


def long_counts(table: Table, *, presence: bool) -> Table:
    if presence and table.find("count", also=["presence", "present", "detected", "detection"]):
        return table
    return _long(table, columns, "count", COUNT) if (columns := _columns(table)) else table


def long_captures(table: Table, traps: Table) -> Table:
    """A cell holds a count, beside a trap column; or else the trap that the animal was caught at."""
    if not (columns := _columns(table)):
        return table
    if table.find("removed"):
        raise DataError(f"{table.name} has removals and a column for each occasion. Give a row for each capture.")
    of_years = table.occasion_years() is not None
    if table.find("trap"):
        table = _long(table, columns, "count", COUNT)
        counts = table.integers(COUNT, gaps_as=0)
    else:
        table = _long(table, columns, "trap", TRAP)
        known = traps.copy()
        zero_is_a_trap = "0" in known.coded(known.need("trap", also=["id", "name"])).texts
        names = table.cells(TRAP).where(lambda cells: zero_is_a_trap | (cells != "0"))
        counts, rows = 1 * names.notna().to_numpy(), np.arange(len(table)) // len(columns)
        # A row of no capture stays, at any of the animal's traps, to show how long the survey ran.
        table.frame[TRAP] = names.fillna(names.groupby(rows).transform("first")).to_numpy(dtype=object)
        table.refuse(pd.isna(table.frame[TRAP]), "this animal has no captures. Delete its row.")
    table.frame[COUNT], table.roles["count"] = counts, COUNT
    return table.subset(counts > 0) if of_years else table
