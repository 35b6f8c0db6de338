"""Read captures, traps and effort from tidy tables."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.animals import read_animals
from scr_models.data.captures import DETECTORS, Captures
from scr_models.data.coordinates import read_coordinates
from scr_models.data.layout import (
    ONE_SESSION,
    Layout,
    last_occasion,
    occasion_numbers,
    read_layouts,
    session_labels,
    trap_places,
)
from scr_models.data.names import in_order, look_alike
from scr_models.data.table import Columns, Table, as_label, check_columns, read_table
from scr_models.errors import DataError, choose, warn


def _sessions(captures: Table, own: np.ndarray | None, others: list[Table], occasions: Any) -> list[str]:
    listed = [as_label(name) for name in occasions] if isinstance(occasions, dict) else []
    for labels in map(session_labels, others):
        listed += [] if labels is None else list(labels)
    if own is None and len(set(listed)) > 1:
        raise DataError(f"{captures.name} needs a session column, since the traps or the effort have several sessions.")
    if own is not None and listed and len(strays := own[~np.isin(own, listed)]):
        hint = look_alike(strays[0], set(listed)) or " Add the session there, or correct it here."
        captures.refuse(np.isin(own, strays), f"session {{}} has no traps or effort.{hint}", own)
    return in_order([*listed, *(() if own is None else own)]) or [ONE_SESSION]


def _in_total(layout: Layout) -> Layout:
    return replace(layout, effort=layout.effort.sum(axis=1, keepdims=True), covariates={})


def _with_session_covariates(layouts: list[Layout], table: Table, problems: dict[str, str]) -> list[Layout]:
    """They are kept with the traps, where formulas of both detection and density look."""
    names = pd.Index(table.labels(table.need("session")))
    table.refuse(names.duplicated(), "session {} is listed twice. Keep one row.", names)
    covariates, faulty = table.covariates()
    problems |= faulty
    rows = [names.get_loc(choose(f"session in {table.name}", layout.session, names)) for layout in layouts]
    own = [{name: values[row] for name, values in covariates.items()} for row in rows]
    return [replace(layout, traps=layout.traps.assign(**values)) for layout, values in zip(layouts, own, strict=True)]


def _merge_repeats(table: Table, rows: pd.DataFrame, *, once: bool) -> pd.DataFrame:
    """One row for each animal, trap and occasion, indexed by the first of its rows in the table."""
    keys = ["animal", "trap", "occasion"]
    repeats = rows.index[rows.duplicated(keys)]
    if once and len(repeats):
        warn(
            f"{table.where(repeats[0])} repeats a capture ({len(repeats)} such rows). A proximity detector records an "
            "animal once an occasion, so each repeat counts once. To count them all, use detector='count'."
        )
    how = {"row": "first", "count": "max" if once else "sum", "removed": "any"}
    return rows.assign(row=rows.index).groupby(keys, as_index=False).agg(how).set_index("row").rename_axis(None)


def read_captures(
    captures: Any,
    traps: Any,
    *,
    effort: Any = None,
    occasions: int | dict[Any, int] | None = None,
    detector: str = "proximity",
    crs: Any = None,
    units: str | None = None,
    sessions: Any = None,
    columns: Columns = None,
) -> Captures:
    """Read a spatial survey of marked animals. Each table is a path, a DataFrame or a GeoDataFrame.

    Args:
        captures: `individual`, `trap` and `occasion`, then optionally `session`, `count`, `removed` and
            the animal's covariates. Without `occasion`, the rows are totals over occasions.
        traps: `trap`, `x` and `y`, then optionally `session`, a total `effort` and covariates.
        effort: `trap`, `occasion` and `effort`, then optionally `session` and covariates; or `trap` and
            a column for each occasion. 0 is a trap switched off. By default it is 1 throughout.
        occasions: Their number, or one for each session. By default, the last with effort or a capture.
        detector: `"proximity"` (once per trap and occasion), `"count"` or `"multi"` (one trap per occasion).
        crs: The coordinates' CRS. Longitude and latitude are projected to metres.
        units: The coordinates' unit, such as `"km"`; metres unless this or the CRS says otherwise.
        sessions: A table of `session` and its covariates, for formulas such as `"D ~ rainfall"`.
        columns: Your names for the columns, as in `{"individual": "Tiger"}`.

    Examples:
        >>> scr.read_captures(folder / "captures.csv", folder / "traps.csv", effort=folder / "effort.csv").detector
        'proximity'
    """
    choose("detector", detector, DETECTORS)
    table, traps = (
        read_table(captures, columns=columns, name="captures"),
        read_table(traps, columns=columns, name="traps"),
    )
    effort = None if effort is None else read_table(effort, columns=columns, name="effort")
    by_session = None if sessions is None else read_table(sessions, columns=columns, name="sessions")
    others = [other for other in (traps, effort, by_session) if other is not None]
    check_columns(columns, table, *others)
    if not len(table):
        raise DataError(f"{table.name} has no captures. A density needs at least one animal; check the file.")
    individuals, trap_names = table.labels(table.need("individual")), table.labels(table.need("trap"))
    own_sessions = session_labels(table)
    names = _sessions(table, own_sessions, others, occasions)
    own_sessions = np.full(len(table), names[0], dtype=object) if own_sessions is None else own_sessions
    occasion, count, removed = (table.find(role) for role in ("occasion", "count", "removed"))
    if occasion is None and count is None and (dated := table.find("date") or table.find("time")):
        raise DataError(f"{table.name} has {dated} but no occasion. For dated records, use read_records.")
    rows = pd.DataFrame(index=range(len(table)))
    rows["occasion"] = 0 if occasion is None else occasion_numbers(table, occasion) - 1
    rows["count"] = 1 if count is None else table.integers(count)
    rows["removed"] = False if removed is None else table.flags(removed)

    xy, plane = read_coordinates(traps, crs, units)
    fallback = 1 if detector == "count" else None
    if occasion and occasions is None and effort is None and not traps.find("effort") and not traps.numbered():
        fallback = last_occasion(table, rows["occasion"].to_numpy() + 1)
        if rows["occasion"].groupby(own_sessions).max().nunique() > 1:
            warn(f"Every session is taken to have {fallback} occasions. If not, pass occasions={{session: number}}.")
    layouts, problems, effort_in_total = read_layouts(traps, xy, effort, names, occasions, fallback)
    if by_session is not None:
        layouts = _with_session_covariates(layouts, by_session, problems)
    rows["trap"] = 0
    for layout in layouts:
        here, last = own_sessions == layout.session, layout.effort.shape[1]
        source = traps.name + (f" for session {layout.session}" if len(layouts) > 1 else "")
        rows.loc[here, "trap"] = trap_places(table.subset(here), trap_names[here], layout.traps["trap"], source)
        late = here & (rows["occasion"] >= last) & (not effort_in_total)
        table.refuse(
            late, f"occasion {{}} is after the last, {last}. Correct it, or extend the effort.", rows["occasion"] + 1
        )

    animals, rows["animal"], faulty = read_animals(
        table, pd.DataFrame({"session": own_sessions, "individual": individuals})
    )
    never = rows["count"].groupby(rows["animal"]).transform("sum") == 0
    table.refuse(
        never, "animal {} has no captures, only counts of 0. Delete its rows; the model adds the unseen.", individuals
    )
    table.refuse(
        rows["removed"] & (rows["count"] == 0), "a removal has a count of 0. Mark it on the animal's last capture."
    )
    rows = _merge_repeats(table, rows[rows["count"] > 0], once=detector == "proximity" and occasion is not None)
    totals = occasion is None or effort_in_total
    if occasion and totals and detector != "multi":
        warn("Effort is given only in total for each trap, so the captures were summed over occasions too.")
        rows = _merge_repeats(table, rows.assign(occasion=0), once=False)
    if totals:
        problems |= {name: f"{name} varies by occasion, but the captures are totals." for name in layouts[0].covariates}
        layouts = [_in_total(layout) for layout in layouts]
    return Captures(tuple(layouts), animals, rows, detector, totals, plane, problems | faulty, table.where)
