"""One session's traps and effort, and how they are read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.names import look_alike
from scr_models.data.table import Table, as_label
from scr_models.errors import DataError, listing, whole
from scr_models.limits import LIMITS, within_limit

ONE_SESSION = "1"


@dataclass(frozen=True, eq=False)
class Layout:
    session: str
    traps: pd.DataFrame  # trap, x, y, then covariates
    effort: np.ndarray  # (trap, occasion)
    covariates: dict[str, np.ndarray] = field(default_factory=dict)  # each (trap, occasion)

    def __post_init__(self) -> None:
        shapes = {array.shape for array in (self.effort, *self.covariates.values())}
        if len(shapes) > 1 or self.effort.ndim != 2 or len(self.effort) != len(self.traps):
            raise DataError("Effort and its covariates need a row for each trap and a column for each occasion.")
        if not (np.isfinite(self.xy).all() and np.isfinite(self.effort).all() and (self.effort >= 0).all()):
            raise DataError("Coordinates and effort must be numbers, and effort cannot be negative.")
        if not self.effort.any():
            raise DataError(
                f"Every trap is off throughout session {self.session}. Check the effort, or drop the session."
            )
        self.effort.setflags(write=False)

    @property
    def xy(self) -> np.ndarray:
        return self.traps[["x", "y"]].to_numpy(dtype=float)

    @property
    def active_xy(self) -> np.ndarray:
        return self.xy[self.effort.any(axis=1)]


def session_labels(table: Table) -> np.ndarray | None:
    column = table.find("session")
    return None if column is None else table.labels(column)


def in_session(labels: np.ndarray | None, session: str, size: int) -> np.ndarray:
    """A table with no session column holds for every session."""
    return np.ones(size, dtype=bool) if labels is None else labels == session


def occasion_numbers(table: Table, column: str) -> np.ndarray:
    fix = "Number the occasions 1, 2, 3 and so on; for dated records, use read_records."
    try:
        numbers = table.integers(column, least=1)
    except DataError as error:
        raise DataError(f"{error} {fix}") from None
    limit = LIMITS["occasions"]
    table.refuse(numbers > limit, f"occasion {{}} is past the limit of {limit:,}, and may be a date. {fix}", numbers)
    return numbers


def last_occasion(table: Table, numbers: np.ndarray) -> int:
    """The number of occasions where only the captures tell."""
    if numbers.min() >= 100 and numbers.min() > np.ptp(numbers):
        table.refuse(
            numbers == numbers.min(),
            "the first occasion is {}, which looks like a year or a day of the year. Number the occasions from 1, "
            "or pass occasions= if all the earlier ones were run.",
            numbers,
        )
    return int(numbers.max())


def trap_places(table: Table, names: np.ndarray, known: Any, source: str) -> np.ndarray:
    places = pd.Index(known).get_indexer(names)
    if (places < 0).any():
        hint = (
            look_alike(names[places < 0][0], known)
            or f" Add it there, or correct the name. Traps: {listing(known, 6)}."
        )
        table.refuse(places < 0, f"trap {{}} is not in {source}.{hint}", names)
    return places


def stated_occasions(occasions: Any, session: str) -> int | None:
    if isinstance(occasions, Mapping):
        by_session = {as_label(name): value for name, value in occasions.items()}
        if session not in by_session:
            raise DataError(f"occasions= has no entry for session {session}; it has {listing(by_session)}.")
        occasions = by_session[session]
    if occasions is not None:
        within_limit("occasions", whole("occasions", occasions), "Use longer occasions.")
    return None if occasions is None else int(occasions)


def constant_effort(n_traps: int, n_occasions: int) -> np.ndarray:
    within_limit("trap-occasions", n_traps * n_occasions, "Use longer occasions, or totals.")
    return np.ones((n_traps, n_occasions))


def wide_effort(table: Table) -> np.ndarray | None:
    """Effort from a column for each occasion, if the table has those."""
    columns = table.numbered()
    return np.column_stack([table.numbers(column, least=0) for column in columns]) if columns else None


def read_effort(table: Table, traps: Any, source: str) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, str]]:
    """One session's effort, the covariates beside it, and those that are faulty."""
    trap, occasion = table.find("trap"), table.find("occasion")
    if trap is None and occasion is None:
        table.need("trap")
    rows = np.zeros(len(table), dtype=int) if trap is None else trap_places(table, table.labels(trap), traps, source)
    wide = wide_effort(table) if occasion is None else None
    columns = np.zeros(len(table), dtype=int) if occasion is None else occasion_numbers(table, occasion) - 1
    table.refuse(
        pd.Index(rows * LIMITS["occasions"] + columns).duplicated(),
        "it repeats an earlier row's trap and occasion. Keep one.",
    )
    shape = constant_effort(len(traps), columns.max(initial=0) + 1).shape
    place = np.full((1 if trap is None else len(traps), shape[1]), -1)
    place[rows, columns] = np.arange(len(table))
    if (place < 0).any():
        row, column = np.argwhere(place < 0)[0]
        raise DataError(
            f"{table.name} has no row for trap {list(traps)[row]!r} on occasion {column + 1}, and lacks "
            f"{(place < 0).sum()} in all. Add them, with effort 0 where a trap was off."
        )
    if wide is not None:
        return wide[place[:, 0]], {}, {}
    place = np.broadcast_to(place, shape)
    effort = table.numbers(table.need("effort"), least=0)
    covariates, problems = table.covariates(gaps=True)
    # A covariate need not be known while its trap is off.
    for name in list(covariates):
        if len(gaps := np.flatnonzero(pd.isna(covariates[name]) & (effort > 0))):
            problems[name] = f"{table.where(gaps[0])}: the covariate {name} is missing. Fill it in."
            del covariates[name]
    return effort[place], {name: values[place] for name, values in covariates.items()}, problems


def read_layouts(
    traps: Table, xy: np.ndarray, effort: Table | None, sessions: list[str], occasions: Any, fallback: int | None
) -> tuple[list[Layout], dict[str, str], bool]:
    """Each session's layout, the faulty covariates, and whether effort is known only in total.

    `fallback` is the number of occasions to assume where neither effort nor `occasions` is given.
    """
    names, trap_sessions = traps.labels(traps.need("trap", also=["id", "name"])), session_labels(traps)
    keys = pd.MultiIndex.from_arrays([names, names if trap_sessions is None else trap_sessions])
    traps.refuse(keys.duplicated(), "two traps are named {}. Give each trap its own name.", names)
    within_limit("traps", len(names), "Merge neighbouring detectors.")
    column, wide = traps.find("effort"), wide_effort(traps)
    total = None if column is None else traps.numbers(column, least=0)
    covariates, problems = traps.covariates()
    frame = pd.DataFrame({"trap": names, "x": xy[:, 0], "y": xy[:, 1], **covariates})
    effort_sessions = None if effort is None else session_labels(effort)
    if effort is not None and wide is not None:
        raise DataError(
            f"Effort is given twice: in {effort.name}, and in the numbered columns of {traps.name}. Keep one."
        )
    in_total = (effort is None and wide is None and total is not None) or (
        effort is not None and not effort.find("occasion") and not effort.numbered()
    )

    layouts = []
    for session in sessions:
        here, stated = in_session(trap_sessions, session, len(traps)), stated_occasions(occasions, session)
        if not here.any():
            hint = look_alike(session, set(() if trap_sessions is None else trap_sessions))
            raise DataError(f"{traps.name} has no traps for session {session!r}.{hint or ' Add them.'}")
        by_occasion: dict[str, np.ndarray] = {}
        if effort is not None:
            part = effort.subset(in_session(effort_sessions, session, len(effort)))
            if not len(part):
                raise DataError(f"{effort.name} has no rows for session {session!r}. Add them.")
            used, by_occasion, faulty = read_effort(part, names[here], traps.name)
            problems |= faulty
        elif wide is not None:
            used = wide[here]
        elif total is not None:
            used = total[here, None]
        elif stated or fallback:
            used = constant_effort(here.sum(), stated or fallback or 0)
        else:
            raise DataError(
                f"Totals need the number of trials: add an effort column to {traps.name}, or pass occasions=."
            )
        if total is not None:
            differs = np.zeros(len(traps), dtype=bool)
            differs[here] = ~np.isclose(used.sum(axis=1), total[here])
            traps.refuse(
                differs, "effort is {}, which is not the sum of this trap's effort by occasion. Keep one.", total
            )
        if stated and not in_total and stated != used.shape[1]:
            raise DataError(f"occasions= is {stated}, but the effort covers {used.shape[1]}. Leave occasions= out.")
        layouts.append(Layout(session, frame[here].reset_index(drop=True), np.array(used), by_occasion))
    return layouts, problems, in_total
