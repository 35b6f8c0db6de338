"""Sessions and occasions, which several tables of one survey must agree on."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing, warn, whole
from scr_models.limits import LIMITS, within_limit
from scr_models.tables import labels
from scr_models.tables.table import Table

BUSY = 12  # captures on an occasion, beside which none at all has a chance of about 1 in 100,000

type Occasions = int | Mapping[Any, int] | None


def settle_sessions(*tables: Table | None, listed: Iterable[str] = ()) -> list[str]:
    """Spell each session one way in all the tables. Returns the spellings of those `listed` elsewhere."""
    named = [table for table in tables if table is not None and table.find("session")]
    columns = [table.labels(table.roles["session"]) for table in named]
    columns.append(np.array(list(listed), dtype=object))
    unified, joined = labels.unify(np.concatenate(columns), labels.alike)
    if joined:
        warn(f"Some sessions have spellings that look alike, and each set is read as one: {labels.spelt(joined)}.")
    *parts, others = np.split(unified, np.cumsum([len(column) for column in columns[:-1]], dtype=int))
    for table, names in zip(named, parts, strict=True):
        table.frame = table.frame.assign(**{table.roles["session"]: pd.Series(names, table.frame.index, dtype=object)})
        unknown = table.coded(table.roles["session"]).each(labels.is_unknown, False, bool)
        table.warn(unknown, "the session is {}, which is read as a session of its own. Correct it.", names)
    return list(others)


def stated_order(*tables: Table) -> list[str]:
    """The sessions in the order of an ordered factor, as R's objects give them; none if no table has one."""
    kinds = [table.frame[column].dtype for table in tables if (column := table.find("session"))]
    ordered = [kind for kind in kinds if isinstance(kind, pd.CategoricalDtype) and kind.ordered]
    return [labels.as_label(name) for name in ordered[0].categories] if ordered else []


def session_labels(table: Table) -> np.ndarray | None:
    """After `settle_sessions`."""
    return table.frame[table.roles["session"]].to_numpy(dtype=object) if "session" in table.roles else None


def session_rows(table: Table, sessions: list[str]) -> list[np.ndarray]:
    """The positions of each session's rows. A table with no session column holds for every session."""
    names = session_labels(table)
    if names is None:
        return [np.arange(len(table))] * len(sessions)
    rows = pd.Series(names).groupby(names).indices
    return [rows.get(session, np.zeros(0, dtype=int)) for session in sessions]


def sessions_in(occasions: Occasions) -> list[str]:
    return [labels.as_label(name) for name in occasions] if isinstance(occasions, Mapping) else []


def stated_occasions(occasions: Occasions, session: str) -> int | None:
    if isinstance(occasions, Mapping):
        by_session = {labels.as_label(name): number for name, number in occasions.items()}
        if (name := labels.find_label(session, by_session)) not in by_session:
            raise DataError(f"occasions= has no entry for session {session}; it has {listing(by_session)}.")
        occasions = by_session[name]
    if occasions is None:
        return None
    within_limit("occasions", whole("occasions", occasions), "Use longer occasions.")
    return int(occasions)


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
    last, earlier = numbers.max(), numbers[numbers < numbers.max()]
    if len(earlier) >= 10 and last > 3 * earlier.max():
        table.warn(
            numbers == last,
            f"occasion {{}} comes long after all the others, which end at {earlier.max()}, and every occasion up to "
            "it is taken to have been run. Correct it, or pass occasions=.",
            numbers,
        )
    return int(last)


def point_out_empty_occasions(name: str, caught: np.ndarray, effort: np.ndarray, fix: str) -> None:
    """An occasion with no captures, where the others have so many that this is no chance, was likely not surveyed."""
    surveyed = np.flatnonzero(effort)
    busy, empty = surveyed[caught[surveyed] > 0], surveyed[caught[surveyed] == 0]
    if not len(busy):
        return
    # Judged by its neighbours, since catches may dwindle, as under removal.
    nearest = np.clip(np.searchsorted(busy, empty)[:, None] + [-1, 0], 0, len(busy) - 1)
    if len(odd := empty[caught[busy[nearest]].min(axis=1) >= BUSY]):
        warn(
            f"{name} has no captures on occasion {listing(odd + 1)}, beside occasions with many. It is taken to have "
            f"been surveyed, and to have missed every animal. {fix}"
        )
