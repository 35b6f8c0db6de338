"""Traps and their effort, session by session."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.coordinates import Placed
from scr_models.data.layout import Layout
from scr_models.data.plane import Plane, strays
from scr_models.errors import DataError, listing, warn
from scr_models.limits import LIMITS, within_limit
from scr_models.readers.sessions import Occasions, occasion_numbers, session_labels, session_rows, stated_occasions
from scr_models.tables import labels, meanings
from scr_models.tables.covariates import read_covariates
from scr_models.tables.roles import key
from scr_models.tables.table import UNNAMED, Table

FEWER = "Use longer occasions, or totals, and check the dates and occasions for a slip."


class Usage(NamedTuple):
    """One session's effort, and the covariates beside it, each as (trap, occasion)."""

    effort: np.ndarray
    covariates: dict[str, np.ndarray]


class TrapTable(NamedTuple):
    layouts: list[Layout]
    plane: Plane
    problems: dict[str, str]
    in_total: bool  # whether effort is known only summed over occasions


type Effort = Table | Mapping[str, Usage] | None


def trap_names(table: Table, xy: np.ndarray) -> np.ndarray:
    """Names that are only alike are one trap where they stand at one place."""
    names = table.labels(table.need("trap", also=["id", "name"]), labels.same)
    alike = labels.spellings(pd.unique(names), labels.alike)
    for group in [group for group in alike if not np.ptp(xy[np.isin(names, group)], axis=0).any()]:
        warn(f"{table.name}: the traps {labels.spelt([group])} look alike and stand at one place, so they are one.")
        names = np.where(np.isin(names, group), group[0], names)
    return names


def trap_places(table: Table, names: np.ndarray, known: Sequence[str], source: str) -> np.ndarray:
    places, respelt = labels.match(names, known)
    if (places < 0).any():
        hint = labels.look_alike(names[places < 0][0], known)
        hint = hint or f" Add it there, or correct the name. Traps: {listing(known, 6)}."
        table.refuse(places < 0, f"trap {{}} is not in {source}.{hint}", names)
    if respelt:
        warn(
            f"{table.name} and {source} spell some traps differently, as in letter case or spaces. Each pair is read "
            f"as one: {labels.spelt(respelt)}."
        )
    return places


def effort_columns(table: Table) -> np.ndarray | None:
    """Effort from a column for each occasion, if the table has those."""
    columns = table.occasion_columns()
    if not columns:
        return None
    within_limit("occasions", len(columns), FEWER)
    if (years := table.occasion_years()) is not None and np.diff(years).max(initial=1) > 1:
        raise DataError(f"{table.name}: the occasion columns {listing(columns)} skip a year. Add it, with effort 0.")
    return np.column_stack([table.numbers(column, least=0) for column in columns])


def _read_effort(table: Table, traps: Sequence[str], source: str, problems: dict[str, str]) -> Usage:
    """One session's rows of an effort table. Faulty covariates are added to `problems`."""
    trap, occasion = table.find("trap"), table.find("occasion")
    if trap is None and occasion is None:
        table.need("trap")
    nowhere = np.zeros(len(table), dtype=int)
    rows = nowhere if trap is None else trap_places(table, table.labels(trap, labels.same), traps, source)
    columns = nowhere if occasion is None else occasion_numbers(table, occasion) - 1
    repeats = pd.Index(rows * LIMITS["occasions"] + columns).duplicated()
    table.refuse(repeats, f"it repeats an earlier row's trap and occasion. Keep one.{table.others}")
    shape = (len(traps), columns.max(initial=0) + 1)
    within_limit("trap-occasions", shape[0] * shape[1], FEWER)
    place = np.full((1 if trap is None else shape[0], shape[1]), -1, dtype=np.int32)
    place[rows, columns] = np.arange(len(table))
    if (place < 0).any():
        row, column = divmod(int(np.argmax(place < 0)), shape[1])
        raise DataError(
            f"{table.name} has no row for trap {traps[row]!r} on occasion {column + 1}, and lacks "
            f"{(place < 0).sum()} in all. Add them, with effort 0 where a trap was off."
        )
    if occasion is None and (wide := effort_columns(table)) is not None:
        return Usage(wide[place[:, 0]], {})
    place = np.broadcast_to(place, shape)
    effort = table.numbers(table.need("effort"), least=0)
    covariates = read_covariates(table, reserved=("effort", "trap", "occasion"), gaps=True)
    problems |= covariates.problems
    usable = {}
    for name, values in covariates.values.items():
        # A covariate need not be known while its trap is off.
        if len(gaps := np.flatnonzero(pd.isna(values) & (effort > 0))):
            problems[name] = f"{table.where(gaps[0])}: the covariate {name} is missing. Fill it in."
        else:
            usable[name] = values[place]
    return Usage(effort[place], usable)


def _usage_digits(traps: Table, column: str, last_capture: int | None) -> np.ndarray | None:
    """Effort from a string such as 0110, with a digit for each occasion; None if the column holds amounts."""
    texts = traps.cells(column).fillna("").str.replace(" ", "")
    length = texts.str.len().max()
    if length < 2 or not texts.str.fullmatch("[01]+").all() or traps.unit("effort"):
        return None
    certain = texts.str.match("0.").any() or traps.cells(column).str.fullmatch("[01]( [01])+").all()
    plausible = key(column) == "usage" and length > 2
    if not (certain or (plausible and last_capture is not None and last_capture <= length)):
        message = f"{column} is {{}}, which is read as an amount, and not as a digit for each occasion."
        traps.warn((texts.str.len() > 3) & plausible, message, texts)
        return None
    if not certain:
        warn(
            f"{traps.name}: {column} is read as a digit for each of {length} occasions. For an amount, name it effort."
        )
    within_limit("occasions", length, FEWER)
    # A spreadsheet drops the leading zeros.
    return np.array([list(text.zfill(length)) for text in texts], dtype=float)


def _unnumbered_usage(traps: Table) -> None:
    """Usage may be headed by dates. And spreadsheets made for secr often title only the first three columns."""
    if (dates := traps.date_columns) and all(traps.cells(column).isin(["0", "1"]).all() for column in dates):
        traps.take(dates, "occasions")
        warn(
            f"{traps.name}: its columns {dates[0]} to {dates[-1]} are read as the usage on occasions 1 to {len(dates)}."
        )
        return
    untitled = [column for column in traps.frame.columns[3:] if column.startswith(UNNAMED) and column in traps.spare]
    if len(untitled) > 1 and all(traps.cells(column).isin(["0", "1"]).all() for column in untitled):
        traps.take(untitled, "occasions")
        warn(f"{traps.name}: its {len(untitled)} columns of 0 and 1 with no header are read as each occasion's usage.")


def _point_out_usage(traps: Table) -> None:
    """Several columns of 0 and 1 whose headers are a word and a number."""
    suspects = [
        column
        for column in traps.taken("covariates")
        if re.search(r"\d", column) and traps.cells(column).isin(["0", "1"]).all()
    ]
    if len(suspects) > 1 and not traps.by_position:
        warn(
            f"{traps.name}: the columns {listing(suspects, 4)} look like each occasion's usage, but are read as "
            "covariates, and every trap runs throughout. If they are usage, name them 1, 2, 3 and so on."
        )


class _StatedEffort(NamedTuple):
    """What the table of traps itself says."""

    by_occasion: np.ndarray | None
    total: np.ndarray | None


def _stated_effort(traps: Table, given_elsewhere: bool, last_capture: int | None) -> _StatedEffort:
    if not (given_elsewhere or traps.occasion_columns()):
        _unnumbered_usage(traps)
    by_occasion = effort_columns(traps)
    chosen = "effort" in traps.roles
    column = traps.find("effort")
    if column is None:
        return _StatedEffort(by_occasion, None)
    if traps.unit("effort") and not chosen and (given_elsewhere or by_occasion is not None or last_capture):
        # A total in days need not be in occasions, and would sum captures that were given by occasion.
        del traps.roles["effort"]
        return _StatedEffort(by_occasion, None)
    if by_occasion is None and (digits := _usage_digits(traps, column, last_capture)) is not None:
        return _StatedEffort(digits, None)
    return _StatedEffort(by_occasion, traps.numbers(column, least=0))


def _point_out_strays(traps: Table, frame: pd.DataFrame, rows: list[np.ndarray], unit: str) -> None:
    xy, stray = frame[["x", "y"]].to_numpy(), np.zeros(len(traps), dtype=bool)
    for here in rows:
        stray[here] |= strays(xy[here])
    if stray.any():
        first = xy[np.argmax(stray)]
        gap = np.linalg.norm(xy[~stray] - first, axis=1).min()
        message = f"trap {{}} at ({first[0]:.7g}, {first[1]:.7g}) is {gap:,.0f} {unit} from the rest of the array."
        traps.warn(stray, f"{message} Check its coordinates.", frame["trap"])


def read_layouts(
    traps: Table,
    placed: Placed,
    effort: Effort,
    sessions: list[str],
    occasions: Occasions = None,
    *,
    fallback: int | None = None,
    last_capture: int | None = None,
    blanks_are_off: bool = False,
) -> TrapTable:
    """`fallback` is the number of occasions where nothing states it; `last_capture` is None for totals."""
    names, trap_sessions = trap_names(traps, placed.xy), session_labels(traps)
    keys = pd.MultiIndex.from_arrays([names, names if trap_sessions is None else trap_sessions])
    traps.refuse(
        keys.duplicated(), f"two traps are named {{}}. Give each its own name, or a session.{traps.others}", names
    )
    rows = session_rows(traps, sessions)
    within_limit("traps", sum(map(len, rows)), "Merge neighbouring detectors, or check the column of sessions.")
    wide, total = _stated_effort(traps, effort is not None, last_capture)
    if effort is not None and wide is not None:
        raise DataError(f"Effort is given twice: in its own table, and by occasion in {traps.name}. Keep one.")
    covariates, problems = read_covariates(traps, reserved=("trap", "x", "y", "session"))
    frame = pd.DataFrame({"trap": names, "x": placed.xy[:, 0], "y": placed.xy[:, 1], **covariates})
    in_total = effort is None and wide is None and total is not None
    if isinstance(effort, Table):
        if not effort.find("occasion"):
            effort.take_dates_for_occasions()
        in_total = not effort.find("occasion") and not effort.occasion_columns()
        effort_rows = dict(zip(sessions, session_rows(effort, sessions), strict=True))
    stated = {session: stated_occasions(occasions, session) for session in sessions}
    if effort is None and wide is None and total is None:
        sizes = (len(here) * (stated[session] or fallback or 0) for session, here in zip(sessions, rows, strict=True))
        within_limit("trap-occasions", sum(sizes), FEWER)
        meanings.judge(traps, *meanings.unused("no header", *["effort", "deployment"] * (not blanks_are_off)))
        _point_out_usage(traps)

    def usage_in(session: str, here: np.ndarray) -> Usage:
        if isinstance(effort, Table):
            if not len(effort_rows[session]):
                raise DataError(f"{effort.name} has no rows for session {session!r}. Add them.")
            return _read_effort(effort.rows(effort_rows[session]), list(names[here]), traps.name, problems)
        if effort is not None:
            return effort[session]
        if wide is not None:
            return Usage(wide[here], {})
        if total is not None:
            return Usage(total[here, None], {})
        if number := stated[session] or fallback:
            return Usage(np.ones((len(here), number)), {})
        raise DataError(
            f"Totals need the number of trials: add an effort column to {traps.name}, or pass occasions=.{traps.others}"
        )

    layouts: list[Layout] = []
    size = 0
    for session, here in zip(sessions, rows, strict=True):
        if not len(here):
            hint = labels.look_alike(session, set(() if trap_sessions is None else trap_sessions))
            raise DataError(f"{traps.name} has no traps for session {session!r}.{hint or ' Add them.'}")
        usage = usage_in(session, here)
        size += usage.effort.size
        within_limit("trap-occasions", size, FEWER)
        if total is not None:
            message = "effort is {}, which is not the sum of this trap's effort by occasion. Keep one."
            traps.rows(here).refuse(~np.isclose(usage.effort.sum(axis=1), total[here]), message, total[here])
        if stated[session] not in (None, usage.effort.shape[1]) and not in_total:
            raise DataError(
                f"occasions= is {stated[session]}, but the effort covers {usage.effort.shape[1]}. Leave occasions= out."
            )
        layouts.append(Layout(session, frame.iloc[here].reset_index(drop=True), *usage))
    _point_out_strays(traps, frame, rows[:1] if trap_sessions is None else rows, placed.plane.unit)
    return TrapTable(layouts, placed.plane, problems, in_total)
