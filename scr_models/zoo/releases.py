"""What capture histories show with no model: their m-array, and the chi-square tests of Cormack-Jolly-Seber."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, choose, expect, silenced
from scr_models.parts.open.linking import without_places
from scr_models.progress import shows_progress
from scr_models.tables.labels import as_label
from scr_models.tables.roles import key

FEWEST_EXPECTED = 2  # in a cell of a table, for Pearson's statistic
TESTS = ("3.SR", "3.Sm", "2.CT", "2.CL")
type Groups = str | Sequence[str] | None


def _lives(data: Histories | Captures) -> Seasons:
    expect("The data", data, (Histories, Captures), "read_histories or read_captures")
    with silenced():
        return without_places(data, None, marked_only=True)


def _groups(lives: Seasons, by: Groups) -> dict[tuple[str, ...], np.ndarray]:
    """The rows of each group's animals. Those whose covariate is unknown are a group too."""
    if not by:
        return {(): np.arange(lives.n)}
    columns = {key(name): name for name in lives.animals.columns[2:]}
    names = [columns[choose("covariate in by=", key(name), columns)] for name in ([by] if isinstance(by, str) else by)]
    labels = lives.animals[names].astype(object).map(lambda value: "" if pd.isna(value) else as_label(value))
    return {group: rows.index.to_numpy() for group, rows in labels.groupby(names)}  # type: ignore[misc]


def _next_captures(caught: np.ndarray) -> np.ndarray:
    """As (animal, session): the session of its next capture, or the number of sessions if it has none."""
    n_sessions = caught.shape[1]
    later = np.where(np.pad(caught[:, 1:], [(0, 0), (0, 1)]), np.arange(1, n_sessions + 1), n_sessions)
    return np.minimum.accumulate(later[:, ::-1], axis=1)[:, ::-1]


@shows_progress
def m_array(data: Histories | Captures, *, by: Groups = None) -> pd.DataFrame:
    """How many of the animals that were released in each session were next caught in each later one.

    Args:
        data: Capture histories, or captures in several sessions. States and dead recoveries are not shown.
        by: A covariate of the animals, or several, whose groups each get their own rows.

    Returns:
        A table that `read_m_array` reads: the `session`, the number `released`, a column for each later session, and
        the number `never` caught again.

    Examples:
        >>> scr.m_array(scr.read_histories(["110", "101", "100", "011"]))
          session  released  2  3  never
        0       1         3  1  1      1
        1       2         2  0  1      1
    """
    lives = _lives(data)
    n_sessions = len(lives.sessions)
    released = lives.caught & ~lives.removed
    following = _next_captures(lives.caught)
    tables = []
    for group, rows in _groups(lives, by).items():
        animal, session = np.nonzero(released[rows, :-1])
        counts = np.zeros((n_sessions - 1, n_sessions), dtype=int)
        np.add.at(counts, (session, following[rows][animal, session] - 1), 1)
        labels = dict(zip([by] if isinstance(by, str) else by or (), group, strict=True))
        releases = pd.DataFrame(labels | {"session": lives.sessions[:-1], "released": counts.sum(axis=1)})
        tables.append(releases.join(pd.DataFrame(counts, columns=[*lives.sessions[1:], "never"])))
    return pd.concat(tables, ignore_index=True)


def _pooled(table: np.ndarray) -> np.ndarray:
    """With its emptiest columns joined, until each cell expects enough or two columns are left."""
    table = table[:, table.any(axis=0)]
    while table.shape[1] > 2 and stats.contingency.expected_freq(table).min() < FEWEST_EXPECTED:
        first, second, *others = np.argsort(table.sum(axis=0), kind="stable")
        table = np.column_stack([table[:, first] + table[:, second], table[:, others]])
    return table


def _statistic(table: np.ndarray) -> tuple[float, int, float]:
    """The chi-square of a table of two rows, its degrees of freedom, and the sign of its first cell's excess."""
    if not table.any(axis=1).all() or (table := _pooled(table)).shape[1] < 2:
        return 0.0, 0, 0.0
    expected = stats.contingency.expected_freq(table)
    value = np.sum((table - expected) ** 2 / expected)
    if expected.min() < FEWEST_EXPECTED:
        value = stats.chi2.isf(min(stats.fisher_exact(table).pvalue, 1), 1)
    return float(value), table.shape[1] - 1, float(np.sign(table[0, 0] - expected[0, 0]))


def _tables(caught: np.ndarray, removed: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each test's table for each session: two sets of animals, by when they were next caught."""
    n_sessions = caught.shape[1]
    following = _next_captures(caught)
    for session in range(1, n_sessions - 1):
        was_marked = caught[:, :session].any(axis=1)
        released = caught[:, session] & ~removed[:, session]
        missed = was_marked & ~caught[:, session]
        new, old, missed, released = (
            np.bincount(following[among, session], minlength=n_sessions + 1)[session + 1 :]
            for among in (released & ~was_marked, released & was_marked, missed, released)
        )
        yield "3.SR", np.array([[one[-1], one[:-1].sum()] for one in (new, old)])
        yield "3.Sm", np.array([new[:-1], old[:-1]])
        yield "2.CT", np.array([[one[0], one[1:-1].sum()] for one in (released, missed)])
        yield "2.CL", np.array([released[1:-1], missed[1:-1]])


@shows_progress
def chi_square_tests(data: Histories | Captures, *, by: Groups = None) -> pd.DataFrame:
    """Test the Cormack-Jolly-Seber model with `phi ~ session` and `p ~ session`, as RELEASE and U-CARE do.

    3.SR asks whether newly marked animals are as likely to be caught again as others, and 3.Sm whether as soon. 2.CT
    asks whether a capture changes the chance of one in the next session, and 2.CL in later ones. A sparse table is
    pooled, and then gets Fisher's exact test. Occasions within a session count as one.

    Args:
        data: Capture histories with no states or recoveries, or captures in several sessions.
        by: A covariate of the animals, or several, by which the rates may differ too.

    Returns:
        A row for each test and for their `total`, with `chi2`, `df`, `p_value`, and `c_hat`, which is `chi2 / df`.
        `z` is above 0 for transients in 3.SR, and for animals that seek the traps in 2.CT.

    Examples:
        >>> birds = scr.simulate_open_histories({"p": 0.5, "phi": 0.7}, sessions=6, releases=[80] * 6, seed=1)
        >>> list(scr.chi_square_tests(birds).index)
        ['3.SR', '3.Sm', '2.CT', '2.CL', 'total']
    """
    lives = _lives(data)
    if lives.states or lives.recoveries or lives.fates:
        raise DataError(
            "The chi-square tests are of live captures in one state. With states, recoveries or fates, fit the model "
            "and use goodness_of_fit."
        )
    tables = [one for rows in _groups(lives, by).values() for one in _tables(lives.caught[rows], lives.removed[rows])]
    parts = pd.DataFrame([(test, *_statistic(table)) for test, table in tables], columns=["test", "chi2", "df", "sign"])
    if not parts["df"].any():
        raise DataError("These histories have too few sessions or recaptures for any of the chi-square tests.")
    sums = parts.assign(z=parts["sign"] * np.sqrt(parts["chi2"])).groupby("test").sum().loc[list(TESTS)]
    result = sums[["chi2", "df"]].copy()
    result.loc["total"] = result.sum()
    freedom = result["df"].where(result["df"] > 0)
    signed = (sums["z"] / np.sqrt(freedom))[["3.SR", "2.CT"]]
    return result.astype({"df": int}).assign(
        p_value=stats.chi2.sf(result["chi2"], freedom), c_hat=result["chi2"] / freedom, z=signed
    )
