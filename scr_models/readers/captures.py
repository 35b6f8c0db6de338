"""Read captures, traps and effort from tidy tables."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import DETECTORS, USE_THEM, Captures
from scr_models.data.coordinates import Placed, read_coordinates
from scr_models.data.counts import Counts
from scr_models.data.layout import ONE_SESSION, Layout, stacked
from scr_models.data.plane import Plane, strays
from scr_models.data.searches import Searches
from scr_models.errors import DataError, choose, listing, warn
from scr_models.readers import arrays
from scr_models.readers.flanks import flanks_of, read_sides
from scr_models.readers.sessions import (
    Occasions,
    last_occasion,
    occasion_numbers,
    point_out_empty_occasions,
    session_labels,
    session_rows,
    sessions_in,
    settle_sessions,
    stated_order,
)
from scr_models.readers.states import StateCodes, state_codes, with_states
from scr_models.readers.traps import Effort, TrapTable, read_layouts, trap_places
from scr_models.readers.wide import long_captures
from scr_models.tables import meanings, signs
from scr_models.tables.animals import identified_rows, read_animals, read_individuals
from scr_models.tables.covariates import read_covariates
from scr_models.tables.labels import in_order, look_alike, same
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader, reading_of
from scr_models.tables.table import Columns, Table

FARTHEST_MOVE = 100_000  # metres, to a trap that stands apart from all the others


class Located(NamedTuple):
    """One session's detections in a search."""

    layout: Layout  # with what was searched
    trap: np.ndarray
    xy: np.ndarray


type Locate = Callable[[Table, Layout, np.ndarray], Located]  # from a session's rows and their occasions


def _find_sessions(captures: Table, other: Table) -> None:
    """A column of the traps or the effort that has the captures' sessions, and each of their traps in its own."""
    if not captures.find("session") or other.find("session") or not (traps := other.candidates("trap")):
        return
    caught = set(zip(*(captures.cells(captures.need(role)) for role in ("session", "trap")), strict=True))

    def has_them(table: Table, column: str) -> bool:
        is_complete = caught <= set(zip(table.cells(column), table.cells(traps[0]), strict=True))
        return column != traps[0] and len({session for session, _ in caught}) > 1 and is_complete

    meanings.judge(
        other, meanings.ColumnMeaning("session", "the session", (meanings.Sign(r"\w*", has_them, meanings.USE),))
    )


def survey_sessions(captures: Table, others: list[Table], occasions: Occasions) -> list[str]:
    for other in others if "trap" in captures.roles else ():
        _find_sessions(captures, other)
    order = stated_order(*others, captures)
    listed = set(settle_sessions(captures, *others, listed=sessions_in(occasions)))
    for names in map(session_labels, others):
        listed.update(() if names is None else names)
    caught_in = session_labels(captures)
    if caught_in is None:
        if len(listed) > 1 and len(captures):
            raise DataError(
                f"{captures.name} needs a session column, since the traps or the effort have several.{captures.others}"
            )
        return in_order(listed) or [ONE_SESSION]
    unlisted = ~pd.Index(caught_in).isin(listed)
    if listed and unlisted.any():
        hint = look_alike(caught_in[unlisted][0], listed) or " Add the session there, or correct it here."
        captures.refuse(unlisted, f"session {{}} has no traps or effort.{hint}", caught_in)
    sessions = in_order({*listed, *caught_in}) or [ONE_SESSION]
    if set(sessions) <= set(order):
        return sorted(sessions, key=order.index)
    if len(sessions) > 1 and len({re.sub(r"\d+", "", name) for name in sessions}) > 1:
        captures.doubts["session_trend"] = (
            f"session_trend follows the sessions in the order {listing(sessions, 40)}. If time does not, number them."
        )
    return sessions


def with_session_covariates(array: TrapTable, table: Table) -> TrapTable:
    """They are kept with the traps, where formulas of both detection and density look."""
    names = pd.Index(table.labels(table.need("session")))
    table.refuse(names.duplicated(), "session {} is listed twice. Keep one row.", names)
    covariates = read_covariates(table, reserved=("trap", "x", "y"))
    layouts = []
    for layout in array.layouts:
        row = names.get_loc(choose(f"session in {table.name}", layout.session, names))
        values = {name: column[row] for name, column in covariates.values.items()}
        layouts.append(replace(layout, traps=layout.traps.assign(**values)))
    return array._replace(layouts=layouts, problems=array.problems | covariates.problems)


def _merge_repeats(rows: pd.DataFrame, *, once: bool) -> pd.DataFrame:
    """One row for each animal, trap and occasion, indexed by the first of its rows in the table."""
    if "x" in rows:  # each detection of a search has its own place
        return rows.loc[rows.index.repeat(rows["count"])].assign(count=1)
    how = {"row": "first", "count": "max" if once else "sum", "removed": "any"}
    how |= {"state": "min"} if "state" in rows else {}
    keys = ["animal", "trap", "occasion", *rows.columns.intersection(["side"])]
    merged = rows.assign(row=rows.index).groupby(keys, as_index=False).agg(how)
    return merged.set_index("row").rename_axis(None)


def _refuse_leaps(table: Table, layout: Layout, rows: pd.DataFrame, metres: float) -> None:
    """One animal at a stray trap and at the others would make sigma as large as the slip."""
    stray = strays(layout.xy)
    stray &= np.linalg.norm(layout.xy - np.median(layout.xy, axis=0), axis=1) * metres > FARTHEST_MOVE
    at_stray = stray[rows["trap"]]
    table.refuse(
        at_stray & rows["animal"].isin(rows["animal"][~at_stray]),
        f"trap {{}} is over {FARTHEST_MOVE // 1000} km from the array, where this animal was also caught. "
        "Correct the trap's coordinates.",
        layout.traps["trap"].to_numpy()[rows["trap"]],
    )


def _trap_xy(layouts: list[Layout], animals: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    starts = pd.Series(np.cumsum([0, *(len(one.traps) for one in layouts[:-1])]), [one.session for one in layouts])
    first = starts[animals["session"]].to_numpy()[rows["animal"]]
    return np.vstack([one.xy for one in layouts])[first + rows["trap"].to_numpy()]


def _detections(table: Table) -> pd.DataFrame:
    occasion, count, removed = (table.find(role) for role in ("occasion", "count", "removed"))
    if occasion is None and count is None and (dated := table.find("date") or table.find("time")):
        raise DataError(f"{table.name} has {dated} but no occasion. For dated records, use read_records.")
    rows = pd.DataFrame(index=range(len(table)))
    rows["occasion"] = 0 if occasion is None else occasion_numbers(table, occasion) - 1
    rows["count"] = 1 if count is None else table.integers(count)
    rows["removed"] = False if removed is None else signs.deaths(table, removed)
    return rows


def _find_meanings(table: Table, traps: Table, effort: Effort, detector: str, occasions: Occasions) -> None:
    """Give roles to the columns whose headers name none, wherever that would change the answer."""
    for role in ("occasion", "session"):
        table.find(role)
    has_trials = effort is not None or occasions is not None or bool(traps.occasion_columns())
    if has_trials and not table.candidates("date"):
        meanings.judge(table, meanings.OCCASIONS)
    meanings.judge(table, meanings.SESSIONS_OF_CAPTURES, meanings.DETECTED, meanings.REMOVAL)
    if detector == "count" or "occasion" not in table.roles:
        meanings.judge(table, meanings.COUNT)
    if "occasion" not in table.roles and effort is None and not traps.occasion_columns():
        meanings.judge(traps, *[meanings.TOTAL_EFFORT] * (occasions is None))


def _point_out_unused(table: Table, traps: Table, effort: Effort, sessions: list[str]) -> None:
    has_effort = effort is not None or traps.occasion_columns() or "effort" in traps.roles
    meanings.judge(table, *meanings.unused("species", *["effort"] * (not has_effort)))
    for other in (traps, effort) if len(sessions) == 1 else ():
        if isinstance(other, Table):
            meanings.judge(other, meanings.SESSIONS)


def _point_out_empty_occasions(name: str, layout: Layout, occasions: pd.Series, several: bool) -> None:
    caught, effort = np.bincount(occasions, minlength=layout.effort.shape[1]), layout.effort.sum(axis=0)
    if caught.any():
        name += f", in session {layout.session}," * several
        usual = effort * (effort > np.median(effort[caught > 0]) * 0.75)  # little effort may well catch nothing
        usual[occasions.max() + 1 :] = 0  # these count only where the user stated them
        point_out_empty_occasions(name, caught * (usual > 0), usual, "If it was not, give it an effort of 0.")


def _as_counts(table: Table, rows: pd.DataFrame, layouts: list[Layout], plane: Plane, totals: bool) -> Counts | None:
    """The rows that name no individual; None if any of them is not at a running trap."""
    matrices = [np.zeros(layout.effort.shape, dtype=int) for layout in layouts]
    occasion, count = rows["occasion"].to_numpy() * (not totals), rows["count"].to_numpy()
    with suppress(DataError, IndexError):
        names, sessions = table.labels(table.need("trap"), same), [layout.session for layout in layouts]
        for layout, matrix, here in zip(layouts, matrices, session_rows(table, sessions), strict=True):
            trap = trap_places(table.rows(here), names[here], list(layout.traps["trap"]), "the traps")
            np.add.at(matrix, (trap, occasion[here]), count[here])
        return Counts(tuple(layouts), stacked(matrices), plane)
    return None


def captures_from(
    table: Table,
    traps: Table,
    placed: Placed,
    effort: Effort,
    *,
    detector: str,
    occasions: Occasions = None,
    by_session: Table | None = None,
    expect_repeats: bool = False,
    locate: Locate | None = None,
    codes: StateCodes | None = None,
) -> Captures:
    """The survey in these tables, which every reader of captures ends with."""
    choose("detector", detector, DETECTORS)
    individual, trap = table.need("individual"), table.find("trap") if locate else table.need("trap")
    codes = codes or StateCodes()
    if codes.names:
        table.need("state")
    _find_meanings(table, traps, effort, detector, occasions)
    others = [other for other in (traps, effort, by_session) if isinstance(other, Table)]
    sessions, rows = survey_sessions(table, others, occasions), _detections(table)
    by_occasion = "occasion" in table.roles

    # Rows that are set aside still show how long the survey ran.
    numbers, fallback = rows["occasion"].to_numpy() + 1, 1 if detector == "count" and not by_occasion else None
    unstated = occasions is None and effort is None and not traps.occasion_columns()
    if by_occasion and unstated and len(table):
        fallback = last_occasion(table, numbers) if not traps.candidates("effort") else int(numbers.max())
    last_capture = int(numbers.max(initial=1)) if by_occasion else None
    if unstated and not fallback and not traps.candidates("effort") and "effort" not in traps.roles:
        raise DataError(
            f"{table.name} does not show the number of trials: add an effort column to {traps.name}, or pass "
            f"occasions=.{table.others}{traps.others}"
        )
    array = read_layouts(traps, placed, effort, sessions, occasions, fallback=fallback, last_capture=last_capture)
    lasts = {numbers[here].max() for here in session_rows(table, sessions) if len(here)}
    if unstated and len(lasts) > 1 and "effort" not in traps.roles and not traps.occasion_columns():
        warn(f"Every session is taken to have {fallback} occasions. If not, pass occasions={{session: number}}.")
    if by_session is not None:
        array = with_session_covariates(array, by_session)

    kept = meanings.detected_rows(table)
    nameless = kept.copy()
    kept[kept] = identified_rows(table.subset(kept), individual, "" if locate else USE_THEM)
    unnamed = table.subset(nameless & ~kept), rows[nameless & ~kept]
    table, rows = table.subset(kept), rows[kept].reset_index(drop=True)
    if len(unnamed[0]) and not len(table):
        raise DataError(f"{table.name} has no captures of an identified animal. For counts, use read_counts.")
    individuals, caught_in = read_individuals(table, individual), session_labels(table)
    sides = None if locate else read_sides(table)
    roster = read_animals(table, sessions[0] if caught_in is None else caught_in, individuals, sessions)
    rows = rows.assign(animal=roster.of_row, trap=0)
    rows = rows.assign(x=np.nan, y=np.nan) if locate else rows
    trap_labels = table.labels(trap, same) if trap and not locate else individuals
    for index, (layout, here) in enumerate(zip(array.layouts, session_rows(table, sessions), strict=True)):
        part, last = table.rows(here), layout.effort.shape[1]
        listed_in = traps.name + (f" for session {layout.session}" if len(sessions) > 1 else "")
        number = rows["occasion"].to_numpy()[here] + 1
        if locate:
            array.layouts[index], rows.loc[here, "trap"], rows.loc[here, ["x", "y"]] = locate(part, layout, number - 1)
        else:
            rows.loc[here, "trap"] = trap_places(part, trap_labels[here], list(layout.traps["trap"]), listed_in)
        late = (number > last) & (not array.in_total)
        part.refuse(late, f"occasion {{}} is after the last, {last}. Correct it, or extend the effort.", number)
        _refuse_leaps(part, layout, rows.iloc[here], array.plane.metres)
    never = rows["count"].groupby(rows["animal"]).transform("sum") == 0
    message = "animal {} has no captures, only counts of 0. Delete its rows; the model adds the unseen."
    table.refuse(never, message, individuals)
    table.refuse(rows["removed"] & (rows["count"] == 0), "a removal has a count of 0. Mark it on the last capture.")
    rows, once = rows[rows["count"] > 0], detector == "proximity" and by_occasion
    rows = with_states(table, rows, codes, individuals) if codes.names else rows
    flanks = sides and flanks_of(table, sides, rows, roster.animals, _trap_xy(array.layouts, roster.animals, rows))
    _point_out_unused(table, traps, effort, sessions)

    records = ["animal", "trap", "occasion"]
    repeats = rows.index[flanks.rows.duplicated([*records, "side"]) if flanks else rows.duplicated(records)]
    if once and len(repeats) and not expect_repeats:
        warn(
            f"{table.where(repeats[0])} repeats a capture ({len(repeats)} such rows). A proximity detector records an "
            "animal once an occasion, so each repeat counts once. To count them all, use detector='count'."
        )
    rows = _merge_repeats(rows, once=once)
    layouts, problems, totals = array.layouts, array.problems, not by_occasion or array.in_total
    if by_occasion and totals and detector not in ("multi", "single"):
        source = effort if isinstance(effort, Table) else traps
        warn(
            f"{source.name}: {source.roles['effort']} is effort only in total for each trap, so the captures were "
            "summed over occasions too."
        )
        rows = _merge_repeats(rows.assign(occasion=0), once=False)
    if totals:
        problems |= {name: f"{name} varies by occasion, but the captures are totals." for name in layouts[0].covariates}
        layouts = [replace(one, effort=one.effort.sum(axis=1, keepdims=True), covariates={}) for one in layouts]
    problems, reading = problems | roster.problems, reading_of(table, *others)
    animals, uncertain = roster.animals, dict[str, Any]()
    if flanks:
        by_side = _merge_repeats(flanks.rows, once=once)
        by_side = _merge_repeats(by_side.assign(occasion=0), once=False) if totals else by_side
        uncertain["flanks"] = replace(flanks, rows=by_side.drop(columns="removed").reset_index(drop=True))
    if len(unnamed[0]) and not locate:
        uncertain["set_aside"] = _as_counts(*unnamed, layouts, array.plane, totals)
    survey = (Searches if locate else Captures)(
        tuple(layouts),
        animals,
        rows,
        detector,
        totals,
        array.plane,
        problems,
        table.where,
        reading=reading,
        states=codes.names,
        unknown_state=codes.unknown,
        **uncertain,
    )
    for index, layout in enumerate(layouts if not totals else ()):
        here = survey.animal_sessions[rows["animal"]] == index
        _point_out_empty_occasions(table.name, layout, rows["occasion"][here], len(layouts) > 1)
    if detector == "single":
        shared = pd.DataFrame({"trap": survey.trap_rows, "occasion": rows["occasion"].to_numpy()}).duplicated()
        table.rows(rows.index).warn(
            shared,
            "its single-catch trap already holds an animal on this occasion. Correct it, or use detector='multi'.",
        )
    return survey


@reader
def read_captures(
    captures: object,
    traps: object,
    *,
    effort: object = None,
    occasions: Occasions = None,
    detector: str = "proximity",
    crs: object = None,
    units: str | None = None,
    sessions: object = None,
    states: Sequence[object] | None = None,
    unknown_state: object = None,
    columns: Columns = None,
) -> Captures:
    """Read a spatial survey of marked animals. Each table is a path, a DataFrame or a GeoDataFrame.

    Args:
        captures: `individual`, `trap` and `occasion`, then optionally `session`, `count`, `detected`, `removed` and the
            animal's covariates. Without `occasion`, the rows are totals over occasions. Or a column for each occasion,
            which holds the trap, or beside a `trap` column the count. From single cameras, `flank` is `left`, `right`
            or `both`, and `both_flanks_known` marks an animal whose two sides were matched otherwise. Or an array of
            animal by trap by occasion, or of totals by animal and trap.
        traps: `trap`, `x` and `y`, then optionally `session`, a total `effort` and covariates; or a matrix of x and y.
        effort: `trap`, `occasion` and `effort`, then optionally `session` and covariates; or `trap` and a column for
            each occasion. 0 is a trap switched off. By default it is 1 throughout.
        occasions: Their number, or one for each session. By default, the last with effort or a capture.
        detector: `"proximity"` (once per trap and occasion), `"count"`, `"multi"` (one trap per occasion), or
            `"single"` for traps that hold one animal, which are fitted as `"multi"`.
        crs: The coordinates' CRS. Longitude and latitude are projected to metres.
        units: The coordinates' unit, such as `"km"`; metres unless this or the CRS says otherwise.
        sessions: A table of `session` and its covariates, for formulas such as `"D ~ rainfall"`.
        states: For an open model, the codes in the captures' column `state`, such as `["healthy", "infected"]`. An
            animal's state is the same throughout a session.
        unknown_state: The code, such as `"U"`, of a capture whose state was not recorded. A blank is read as that too.
        columns: Your names for the columns, as in `{"individual": "Tiger"}`. `{"count": None}` says that none is one.

    Returns:
        The `Captures`. Print them to see what was understood.

    Examples:
        >>> scr.read_captures(folder / "captures.csv", folder / "traps.csv", effort=folder / "effort.csv").detector
        'proximity'
    """
    codes = state_codes(states, unknown_state)
    table = read_table(captures, columns=columns, name="captures")
    trap_table = read_table(traps, columns=columns, name="traps")
    trap_table = arrays.named_traps(trap_table, table)
    table, running = arrays.captures_in(table, trap_table)
    if running is not None and effort is None:
        effort, occasions = None if running.all() else running, occasions or running.shape[1]
    effort_table = None if effort is None else read_table(effort, columns=columns, name="effort")
    effort_table = None if effort_table is None else arrays.by_trap(effort_table, trap_table, "effort")
    by_session = None if sessions is None else read_table(sessions, columns=columns, name="sessions")
    check_columns(columns, table, trap_table, effort_table, by_session)
    table.need("individual")  # the first thing to say of two files passed in the wrong order
    placed, table = read_coordinates(trap_table, crs, units), long_captures(table, trap_table)
    return captures_from(
        table,
        trap_table,
        placed,
        effort_table,
        detector=detector,
        occasions=occasions,
        by_session=by_session,
        codes=codes,
    )
