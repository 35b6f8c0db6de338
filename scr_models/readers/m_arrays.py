"""Read an m-array, which says when the animals of each release were next met, and nothing more of them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from scr_models.data.histories import Histories
from scr_models.errors import DataError, whole
from scr_models.limits import within_limit
from scr_models.progress import shows_progress
from scr_models.readers.histories import read_histories
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader, reading_of
from scr_models.tables.roles import key
from scr_models.tables.table import Columns, Table

SESSIONS = ("year", "yr", "occasion", "cohort", "release", "releaseyear", "releaseoccasion")
OF_PAST_CAPTURES = ("time_since_marking", "newly_marked", "cohort", "marked")


def _releases(rows: Table, stated: Sequence[int] | None, met_again: np.ndarray) -> np.ndarray:
    column = rows.find("released", also=["marked", "ri"])
    never = rows.find("never", also=["notseen"])
    sources = [rows.integers(column)] if column else []
    sources += [met_again + rows.integers(never)] if never else []
    if stated is not None:
        if np.shape(stated) != (len(rows),):
            raise DataError(f"released= needs a number for each of the {len(rows)} rows of {rows.name}.")
        sources.append(np.array([whole("released", number, zero=True) for number in stated]))
    if not sources:
        raise DataError(
            f"{rows.name} does not say how many animals were released. Add a column `released`, or one of those "
            "`never` met again; or pass released=."
        )
    message = "the number released is not the sum of those met again and those never met. Correct the row."
    rows.refuse(np.ptp(sources, axis=0) > 0, message)
    rows.refuse(
        met_again > sources[0], "more animals were met again than the {} released. Correct the row.", sources[0]
    )
    totals = [one for one in rows.spare if np.array_equal(rows.parsed(one)[0], met_again)]
    rows.take([one for one in totals if key(one) in ("total", "sum", "r", "recaptured", "recovered")], "totals")
    return sources[0]


def _sessions(rows: Table, columns: Sequence[str], lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The number or the year of each row's release, and of each column."""
    of_columns = np.array([int(re.findall(r"\d+", column.removesuffix(".0"))[-1]) for column in columns])
    if column := rows.find("session", also=SESSIONS):
        return rows.integers(column), of_columns
    if len(rows) > len(columns) or (lag and np.ptp(of_columns) >= len(columns)):
        raise DataError(f"{rows.name} does not say when each row's animals were released. Add a column `session`.")
    of_columns = of_columns + (of_columns[0] == lag)
    return of_columns[: len(rows)] - lag, of_columns


@shows_progress
@reader
def read_m_array(
    table: object, *, released: Sequence[int] | None = None, recoveries: bool = False, columns: Columns = None
) -> Histories:
    """Read an m-array for `cjs`: how many of each session's releases were next caught in each later session.

    Each release counts as an animal of its own, which gives the likelihood of the whole histories as long as nothing
    depends on an animal's earlier captures. Terms that do are refused.

    Args:
        table: A row for each release, with its `session` or `year`, the number `released` or the number `never` met
            again, and a column for each session, headed by its number or year. Other columns are covariates, such as
            `sex` or `age_at_marking`. With no `session`, the rows follow one another from the first.
        released: The number of each row, for a matrix that has only the sessions' columns.
        recoveries: Whether the animals were found dead. A column is then of the interval that its session opens.
        columns: Your names for the columns, as in `{"session": "Cohort"}`.

    Returns:
        The histories.

    Examples:
        >>> scr.read_m_array({"session": [1, 2], "released": [20, 30], "2": [8, 0], "3": [2, 12]}).n
        50
    """
    rows = read_table(table, columns=columns, name="m-array")
    check_columns(columns, rows)
    if not len(rows):
        raise DataError(f"{rows.name} has no rows. It needs one for each release.")
    if not (later := rows.occasion_columns()):
        raise DataError(f"{rows.name} needs a column for each session, headed by its number or its year.")
    lag = 0 if recoveries else 1
    first, met_in = _sessions(rows, later, lag)
    counts = np.column_stack([rows.integers(column, gaps_as=0) for column in later])
    message = (
        "it has animals that were met again before their release in {} allows. Check the headers, and recoveries=."
    )
    rows.refuse(((met_in < first[:, None] + lag) & (counts > 0)).any(axis=1), message, first)
    rows.refuse(first > met_in[-1], "its release in {} comes after the last column. Correct it.", first)
    counts = np.column_stack([counts, _releases(rows, released, counts.sum(axis=1)) - counts.sum(axis=1)])

    sessions = np.union1d(first, met_in)
    within_limit("occasions", np.ptp(sessions), "Name the rows and the columns alike, by number or by year.")
    row, column = np.nonzero(counts)
    is_met = column < len(later)
    marks = np.zeros((len(row), len(sessions), 2), dtype=int)  # MARK's pairs
    marks[range(len(row)), np.searchsorted(sessions, first[row]), 0] = 1
    marks[is_met, np.searchsorted(sessions, met_in[column[is_met]]), 1 - lag] = 1
    histories = {
        "history": ["".join(map(str, one.ravel())) for one in (marks if recoveries else marks[..., 0])],
        "frequency": counts[row, column],
        "removed": is_met * lag,  # its next release is another row's
    }
    covariates = rows.frame[[one for one in rows.spare if not rows.holds_row_numbers(one)]]
    rows.take(covariates, "covariates")
    data = read_histories(
        covariates.iloc[row].assign(**histories),
        occasions=pd.DataFrame({"occasion": range(1, len(sessions) + 1), "year": sessions}),
        layout="live_dead" if recoveries else "live",
    )
    reason = "An m-array does not tell an animal's first release from its later ones. Read the whole histories."
    has_ages = any(re.search("^age|age$", key(name)) for name in data.animals.columns[2:])
    terms = () if recoveries else (*OF_PAST_CAPTURES, *["age"] * (not has_ages))
    unknown = {term: reason for term in terms if term not in data.animals}
    return replace(
        data, problems=data.problems | unknown, reading=reading_of(rows), of_releases=None if recoveries else True
    )
