"""Read capture histories, in any of their usual forms."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.fates import KnownFates
from scr_models.data.histories import SESSION, SESSION_TIME, Histories
from scr_models.data.layout import ONE_SESSION
from scr_models.data.recoveries import Recoveries
from scr_models.errors import DataError, choose, listing, warn
from scr_models.limits import within_limit
from scr_models.readers.history_forms import Caught, Coding, read_caught
from scr_models.readers.sessions import (
    occasion_numbers,
    point_out_empty_occasions,
    settle_sessions,
    stated_occasions,
)
from scr_models.readers.states import state_codes
from scr_models.tables import meanings, signs
from scr_models.tables.animals import identified_rows, read_animals, read_individuals
from scr_models.tables.covariates import read_covariate, read_covariates
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader, reading_of
from scr_models.tables.roles import key
from scr_models.tables.several import parts_of
from scr_models.tables.table import Columns, Table

FEWER = "Check the frequencies, or use longer occasions."
LIKELY_DEATHS, CERTAINLY_DEATHS = 5, 15  # animals whose histories end in an even column


def _from_captures(data: Captures) -> Histories:
    if data.flanks:
        warn(
            "Each left flank and each right flank gets a history, so one animal may have two. Keep those of one flank."
        )
    if data.totals:
        raise DataError("Totals do not say on which occasions an animal was caught. Read the captures by occasion.")
    if data.telemetry:
        warn("Capture histories have no places, so the telemetry is not used. To use it, fit a spatial model.")
    if len(data.layouts) > 1:
        raise DataError(
            f"Histories are made of one session. Choose one of {listing(data.sessions)} with data.session(...), or "
            "give the captures themselves to the model."
        )
    layout, rows = data.layouts[0], data.detections
    within_limit("animal-occasions", data.n * layout.effort.shape[1], "Use longer occasions.")
    matrix = np.zeros((data.n, layout.effort.shape[1]), dtype=int)
    matrix[rows["animal"], rows["occasion"]] = 1
    shared = {name: values[0] for name, values in layout.covariates.items() if (values == values[0]).all()}
    occasions = pd.DataFrame({"effort": layout.effort.sum(axis=0), **shared})
    removed = rows.groupby("animal")["removed"].any().to_numpy()
    staged: dict[str, Any] = {"states": data.states, "unknown_state": data.unknown_state}
    if data.states:
        staged["state"] = np.zeros(matrix.shape, dtype=np.int16)
        least = rows.groupby(["animal", "occasion"])["state"].transform("min")
        staged["state"][rows["animal"], rows["occasion"]] = least
    return Histories(data.animals, matrix, removed, occasions, data.problems, reading=data.reading, **staged)


def _read_occasions(table: Table) -> tuple[pd.DataFrame, dict[str, str]]:
    numbers, effort = occasion_numbers(table, table.need("occasion")), table.find("effort")
    if sorted(numbers) != list(range(1, len(table) + 1)):
        raise DataError(f"{table.name} needs one row for each occasion, numbered from 1.")
    used = np.ones(len(table)) if effort is None else table.numbers(effort, least=0)
    covariates, problems = read_covariates(table, reserved=["effort"], gaps=True)
    for name in (name for name in problems if re.fullmatch(rf"{SESSION}|year|yr", key(name))):
        raise DataError(problems[name])  # the models use these with no formula to name them
    return pd.DataFrame({"effort": used, **covariates}).iloc[np.argsort(numbers)].reset_index(drop=True), problems


def _with_stated(caught: Caught, stated: pd.DataFrame | int | None, name: str) -> pd.DataFrame:
    """The occasions as the histories show them, with what `occasions=` adds."""
    shown = caught.occasions
    if stated is None:
        return shown
    number, surveyed = stated if isinstance(stated, int) else len(stated), np.flatnonzero(shown["effort"])
    if number == len(surveyed) < len(shown) and "year" in shown:  # it speaks of the years that have columns
        stated = len(shown) if isinstance(stated, int) else stated.set_axis(surveyed).reindex(shown.index)
    elif number != len(shown):
        raise DataError(f"occasions= gives {number}, but the histories in {name} have {len(shown)}.")
    if isinstance(stated, int):
        return shown
    return shown.assign(**dict(stated.items())).assign(effort=stated["effort"].where(shown["effort"] > 0, 0))


def _as_table(source: object, columns: Columns, states: Sequence[str]) -> Table:
    are_files = any(
        not isinstance(part, str) or not set(part) <= {*"01. ", *"".join(states)} for part in parts_of(source)
    )
    are_files &= any(not isinstance(part, str) or Path(part).suffix[1:].isalpha() for part in parts_of(source))
    if isinstance(source, list | tuple | np.ndarray | pd.Series) and not are_files and np.ndim(source[:1]) < 3:
        try:
            strings = [
                row if np.isscalar(row) else "".join(one if isinstance(one, str) else f"{one:g}" for one in row)
                for row in source
            ]
        except (TypeError, ValueError):
            raise DataError("Each history must be a string such as '0101', or a row of 0 and 1.") from None
        source = pd.DataFrame({"history": strings})
    table = read_table(source, columns=columns, name="histories")
    if states and table.delimiter and set(table.frame.columns) <= {"0", *states}:
        raise DataError(f"{table.name}: its first row could be a history or a header. Head the columns t1, t2, t3.")
    if table.array and table.array.values.ndim != 2:
        raise DataError(f"{table.name} is not a matrix of animal by occasion. With traps, use read_captures.")
    if not len(table):
        raise DataError(f"{table.name} has no captures. An estimate needs at least one animal; check the file.")
    settle_sessions(table)
    return table


def _point_out_oddities(name: str, matrix: np.ndarray, occasions: pd.DataFrame, *, effort_is_stated: bool) -> None:
    after = np.cumsum(matrix[:, ::-1], axis=1)[:, ::-1] - matrix
    deaths, first = matrix[:, 1::2] > 0, matrix.argmax(axis=1)
    if matrix.shape[1] % 2 == 0 and not (first % 2).any() and not after[:, 1::2][deaths].any():
        message = (
            f"{name} looks like MARK's live-dead pairs (LDLD): no animal is first seen in an even column, or seen "
            "after one. If they are of dead recoveries, pass layout='live_dead'; if of collars, layout='known_fate'."
        )
        # The last column proves nothing, since nothing can follow it.
        if (evidence := deaths[:, :-1].sum()) >= CERTAINLY_DEATHS:
            raise DataError(message)
        if evidence >= LIKELY_DEATHS:
            warn(message)
    if not effort_is_stated:
        fix = "If it was not surveyed, write a dot for it in every history, or give it effort 0 in occasions=."
        point_out_empty_occasions(name, matrix.sum(axis=0), occasions["effort"].to_numpy(), fix)


def _coding(states: Sequence[object] | str | None, unknown_state: object, layout: str) -> Coding:
    coding = Coding(state_codes(states, unknown_state), choose("layout", layout, ("live", "live_dead", "known_fate")))
    if coding.layout == "known_fate" and coding.states:
        raise DataError("Known fates are pairs of 0 and 1, with no states. Leave states= out.")
    return coding


def _with_intervals(
    frame: pd.DataFrame, intervals: Sequence[float] | None, coding: Coding
) -> tuple[pd.DataFrame, float]:
    """The occasions with the sessions that MARK's intervals imply; and the last interval over the one before it."""
    if intervals is None:
        return frame, 1.0
    gaps = pd.to_numeric(pd.Series(np.ravel(intervals)), errors="coerce").to_numpy(dtype=float)
    between, after = np.split(gaps, [len(frame) - 1])
    if len(between) < len(frame) - 1 or len(after) > coding.has_pairs or not (gaps >= 0).all() or 0 in after:
        raise DataError(
            f"The intervals must be {len(frame) - 1} numbers, one between each occasion and the next, and 0 within a "
            f"session; there are {len(gaps)}. Live-dead pairs may have one more, above 0, for the last interval."
        )
    last = float(after[0] / between[between > 0][-1]) if len(after) and between.any() else 1.0
    if (between == 1).all() or not between.any():
        return frame, last
    if any(re.fullmatch(SESSION, key(name)) for name in frame):
        raise DataError("The occasions have sessions, and so do the intervals. Give one of them.")
    times = (1 + np.append(0, between.cumsum())).round(9)
    return frame.assign(session=times, **{SESSION_TIME: times}), last


def _state_matrix(
    rows: Table, caught: Caught, of_row: np.ndarray, names: np.ndarray, shape: tuple[int, ...], n_states: int
) -> np.ndarray:
    assert caught.state is not None
    state, places = np.zeros(shape, dtype=np.int16), (of_row[caught.row], caught.occasion)
    # A row that records the state outweighs one of the same capture that does not.
    order = np.argsort(-caught.state, kind="stable")
    state[places[0][order], places[1][order]] = caught.state[order]
    clashes = np.isin(np.arange(len(rows)), caught.row[(state[places] != caught.state) & (caught.state < n_states)])
    rows.refuse(clashes, "animal {} is in two states on one occasion. Keep one.", names)
    return state


def _ages(rows: Table, caught: Caught, of_row: np.ndarray, changing: Sequence[str]) -> dict[str, np.ndarray]:
    """The ages at marking, under the name of the column that has the age at each capture."""
    period = caught.occasion
    if "session" in caught.occasions:
        period = pd.factorize(caught.occasions["session"])[0][period]
    for name in (name for name in changing if "occasion" in rows.roles and rows.uses.get(name) != "unused"):
        with suppress(DataError, KeyError):
            values = read_covariate(rows, name, may_be_unknown=True)[caught.row]
            if (ages := signs.ages_at_marking(name, values, of_row[caught.row], period)) is not None:
                return {name: ages}
    return {}


def _by_period(rows: Table, caught: Caught, of_row: np.ndarray, changing: Sequence[str]) -> pd.DataFrame:
    """Covariates that change, as a column for each period. Rows of no capture give them where an animal was missed."""
    columns: dict[str, np.ndarray] = {}
    for name in changing if "occasion" in rows.roles and len(caught.row) < len(rows) else ():
        with suppress(DataError, KeyError):
            period = rows.cells(rows.roles.get("session", rows.roles["occasion"])).to_numpy()
            values = pd.Series(read_covariate(rows, name, may_be_unknown=True)).groupby([of_row, period])
            if values.nunique().max() == 1:
                columns |= {f"{name}_{label}": one for label, one in values.first().unstack().items()}
    return pd.DataFrame(columns, index=range(of_row.max() + 1))


@reader
def read_histories(
    table: object,
    *,
    occasions: object = None,
    states: Sequence[object] | None = None,
    unknown_state: object = None,
    layout: str = "live",
    intervals: Sequence[float] | None = None,
    columns: Columns = None,
) -> Histories:
    """Read capture histories without locations.

    Args:
        table: A row for each capture (`individual` with `occasion`, `year`, or `session` and `occasion`); or a row for
            each animal, with a 0/1 column for each occasion or year, or a `history` such as `0101`; or a list of such
            strings, a 0/1 array, or `Captures`. An occasion with a dot or NA for every animal was not surveyed.
            `removed` and `frequency` are optional, and other columns are covariates.
        occasions: Their number, or a table of `occasion` and optionally `effort`, `session`, `year` and covariates.
            By default, the last seen.
        states: The codes of the sites or stages, such as `["A", "B"]`, which then stand in place of 1. A table with a
            row for each capture gives them in a `state` column.
        unknown_state: The code, such as `"U"`, of a capture whose state was not recorded.
        layout: `"live_dead"` for MARK's pairs of marks: seen on the occasion, and found dead in the interval after it.
            `"known_fate"` for those of collared animals: watched over the interval, and died in it.
        intervals: The time from each occasion to the next, as in MARK. A 0 joins two occasions into one session.
        columns: Your names for the columns, as in `{"individual": "Bear"}`.

    Returns:
        The histories. Print them to see how the table was understood.

    Examples:
        >>> scr.read_histories(["0110", "1000", "0011"]).n
        3
    """
    coding = _coding(states, unknown_state, layout)
    if isinstance(table, Histories | Captures):
        if occasions is not None or intervals is not None or coding != Coding():
            raise DataError("This survey has been read already. Leave occasions=, states=, layout= and intervals= out.")
        return table if isinstance(table, Histories) else _from_captures(table)
    rows, by_occasion, problems = _as_table(table, columns, coding.states), None, dict[str, str]()
    stated: pd.DataFrame | int | None
    if occasions is None or isinstance(occasions, int | float | np.number):
        stated = stated_occasions(occasions, ONE_SESSION)  # type: ignore[arg-type]
    else:
        by_occasion = read_table(occasions, columns=columns, name="occasions")
        stated, problems = _read_occasions(by_occasion)
    check_columns(columns, rows, by_occasion)
    individual = rows.find("individual")
    if not rows.find("history") and rows.find("occasion") and individual:
        meanings.judge(rows, meanings.SESSIONS_OF_CAPTURES._replace(signs=meanings.SESSIONS_OF_CAPTURES.signs[:-1]))
        meanings.judge(rows, meanings.DETECTED)
        settle_sessions(rows)
    for role in ("frequency", "removed"):
        rows.find(role)
    if individual is not None:
        rows = rows.subset(identified_rows(rows, individual))
        if not len(rows):
            raise DataError(f"{rows.name} has no captures of an identified animal. An estimate needs at least one.")
    caught = read_caught(rows, stated if isinstance(stated, int | None) else len(stated), coding)
    frame, last_interval = _with_intervals(_with_stated(caught, stated, rows.name), intervals, coding)

    meanings.judge(rows, meanings.REMOVAL, *[meanings.FREQUENCY] * ("occasion" not in rows.roles))
    frequency, removal = rows.roles.get("frequency"), rows.roles.get("removed")

    numbered = np.arange(1, len(rows) + 1).astype(str).astype(object)
    names = numbered if individual is None else read_individuals(rows, individual)
    times = np.ones(len(rows), dtype=int)
    if "occasion" not in rows.roles:
        rows.refuse(pd.Index(names).duplicated(), "animal {} has two histories. Merge or rename them.", names)
        times = times if frequency is None else rows.integers(frequency, least=None)
    lost, times = times < 0, np.abs(times)  # MARK's way to write a loss on capture
    animals, of_row, faulty = read_animals(rows, ONE_SESSION, names)
    copies = pd.Series(times).groupby(of_row).first().to_numpy()
    within_limit("animals", copies.sum(), "Check the frequencies.")
    within_limit("animal-occasions", max(copies.sum(), len(animals)) * len(frame), FEWER)
    if not copies.sum():
        raise DataError(f"{rows.name} has no captures: every frequency is 0. Check the file.")
    matrix = np.zeros((len(animals), len(frame)), dtype=int)
    matrix[of_row[caught.row], caught.occasion] = 1
    if caught.found is not None:
        message = "animal {} was found dead but never marked. Write 1 for its marking, or use with_recoveries."
        rows.refuse(~matrix.any(axis=1)[of_row] & (caught.found >= 0), message, names)
        late = np.isin(
            range(len(rows)), caught.row[caught.occasion > np.where(caught.found < 0, np.inf, caught.found)[caught.row]]
        )
        rows.refuse(late, "animal {} was seen after it was found dead. Correct its history.", names)
    message = "the history of animal {} is all zero. Delete it; the model adds the animals never caught."
    rows.refuse(~matrix.any(axis=1)[of_row] & (times > 0), message, names)
    removed = lost if removal is None else lost | signs.deaths(rows, removal)
    last = pd.Series(caught.occasion).groupby(caught.row).max().reindex(range(len(rows)))
    late = last > last.where(removed).groupby(of_row).transform("min")
    rows.refuse(late, "animal {} was caught after its removal. Correct the row.", names)
    meanings.judge(rows, meanings.SESSIONS, *meanings.unused("species", "no header"))

    chosen = np.repeat(np.arange(len(animals)), copies)
    for name, ages in _ages(rows, caught, of_row, list(faulty) * ("age_at_marking" not in animals)).items():
        animals["age_at_marking"] = ages
        rows.take([name], "age at each capture")
        del faulty[name]
    by_period = _by_period(rows, caught, of_row, list(faulty))
    animals = animals.join(by_period.drop(columns=animals.columns, errors="ignore")).iloc[chosen].reset_index(drop=True)
    numbers = animals.groupby("individual").cumcount() + 1
    pairs = zip(animals["individual"], numbers, strict=True)
    animals["individual"] = [name if number == 1 else f"{name}#{number}" for name, number in pairs]
    if "year" in animals and by_occasion is None:  # the animals' own keeps the name
        frame = frame.drop(columns="year", errors="ignore")
    recoveries = None
    fates = None
    if caught.found is None:
        effort_is_stated = bool(by_occasion and by_occasion.find("effort"))
        _point_out_oddities(rows.name, matrix[chosen], frame, effort_is_stated=effort_is_stated)
    elif caught.watched is not None:
        animal, occasion = np.nonzero(caught.watched[np.argsort(of_row)][chosen])
        survived = occasion != caught.found[np.argsort(of_row)][chosen][animal]
        of_fates = {
            "individual": animals["individual"].to_numpy()[animal],
            "occasion": occasion + 1,
            "survived": survived,
        }
        fates = KnownFates(pd.DataFrame(of_fates), True, last_interval)
    else:
        found = caught.found[np.argsort(of_row)][chosen]
        dead = pd.DataFrame({"individual": animals["individual"], "occasion": found + 1})[found >= 0]
        recoveries = Recoveries(dead.reset_index(drop=True), last_interval=last_interval)
    state = (
        _state_matrix(rows, caught, of_row, names, matrix.shape, len(coding.codes.names))[chosen]
        if coding.states
        else None
    )
    removed, reading = np.bincount(of_row, removed)[chosen] > 0, reading_of(rows, by_occasion)
    return Histories(
        animals,
        matrix[chosen],
        removed,
        frame,
        problems | faulty,
        reading=reading,
        states=coding.codes.names,
        state=state,
        recoveries=recoveries,
        unknown_state=coding.codes.unknown,
        fates=fates,
    )
