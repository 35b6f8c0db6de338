"""From a survey of several sessions to animals that are followed through them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.fates import KnownFates
from scr_models.data.histories import Histories
from scr_models.data.layout import ONE_SESSION, Layout
from scr_models.data.plane import Plane
from scr_models.data.recoveries import Recoveries
from scr_models.data.seasons import Seasons
from scr_models.data.surveys import Surveys
from scr_models.errors import DataError, listing, warn
from scr_models.formulas.cells import session_covariates
from scr_models.parts.open.times import Times, session_times
from scr_models.tables import labels, signs
from scr_models.tables.dates import YEARS


def nonspatial_layout(
    session: str, effort: np.ndarray, by_occasion: Mapping[str, np.ndarray], of_session: Mapping[str, object]
) -> Layout:
    """A session of captures with no places, all of which are listed at one trap."""
    trap = pd.DataFrame({"trap": ["all"], "x": [0.0], "y": [0.0]})
    layout = Layout(
        session, trap, np.array([effort > 0], dtype=float), {name: row[None] for name, row in by_occasion.items()}
    )
    kept = {name: value for name, value in of_session.items() if name not in layout.traps}
    return replace(layout, traps=layout.traps.assign(**kept))


class _Staged(NamedTuple):
    """Captures, with how lives were seen to end, and the states that each of their records was in."""

    captures: Captures | Surveys
    recoveries: Recoveries | None = None
    fates: KnownFates | None = None
    states: tuple[str, ...] = ()
    state: np.ndarray | None = None
    classified: np.ndarray | None = None


def _staged(captures: Captures | Surveys, rows: pd.DataFrame, read: Captures | Histories) -> _Staged:
    """`rows` has the `animal` and the `state` of each capture, under the codes that were `read`."""
    ends = (captures.recoveries, captures.fates) if isinstance(captures, Captures) else (None, None)
    if not read.states:
        return _Staged(captures, *ends)
    is_recorded = (rows["state"] < len(read.states)).to_numpy()
    of_record = rows["state"].where(is_recorded).groupby(rows["animal"].to_numpy())
    for record in np.flatnonzero(of_record.nunique() > 1)[:1]:
        session, name = captures.animals.loc[record, ["session", "individual"]]
        raise DataError(
            f"Animal {name!r} is in two states within session {session}, in which nothing may change. Give it one "
            "state for the session, or make those occasions sessions of their own."
        )
    state = of_record.first().fillna(len(read.states)).to_numpy(dtype=rows["state"].dtype)
    counts = [np.bincount(rows["animal"], weights).astype(int) for weights in (is_recorded, ~is_recorded)]
    return _Staged(captures, *ends, read.states, state, np.column_stack(counts) if read.unknown_state else None)


def _by_session(rows: pd.DataFrame, data: Histories, names: pd.Series) -> pd.DataFrame:
    """With the session that opens each row's interval, in place of its occasion."""
    sessions = names.reindex(data.occasions.index).ffill().to_numpy()[rows["occasion"] - 1]
    return rows.rename(columns={"occasion": "session"}).assign(session=sessions)


def _recoveries_by_session(data: Histories, names: pd.Series) -> Recoveries | None:
    """A death after an occasion that was not surveyed lies in the interval from the last one that was."""
    if data.recoveries is None:
        return None
    if data.recoveries.last_interval and names.index[-1] + 1 < len(data.occasions):
        raise DataError(
            "The last occasions were not surveyed, but deaths were recorded after them. Write 0 for them, with effort, "
            "and fix p at 0 there, as in formula='p ~ fixed(0, session=[8, 9])'."
        )
    return replace(data.recoveries, animals=_by_session(data.recoveries.animals, data, names))


def _from_histories(data: Histories, session_column: str | None) -> _Staged:
    """Each occasion with effort is a session, unless a column of the occasions groups them into sessions."""
    table = data.occasions[data.occasions["effort"] > 0]
    names = pd.Series(table.index + 1, table.index) if session_column is None else table[session_column]
    names = names.map(labels.as_label).astype(object)
    groups = table.drop(columns=[data.session_column if session_column else None, "occasion"], errors="ignore").groupby(
        names, sort=False
    )
    within = [name for name, counts in groups.nunique(dropna=False).items() if counts.max() > 1 or name == "effort"]
    layouts = tuple(
        nonspatial_layout(
            name, np.ones(len(part)), {column: part[column].to_numpy() for column in within}, _firsts(part, within)
        )
        for name, part in groups
    )
    occasion, animal = np.nonzero(data.matrix.T)
    last = data.matrix.shape[1] - 1 - data.matrix[:, ::-1].argmax(axis=1)
    record, pairs = pd.MultiIndex.from_arrays([names.loc[occasion], animal]).factorize()
    sessions, who = (pairs.get_level_values(level) for level in (0, 1))
    records = data.animals.iloc[who].reset_index(drop=True).assign(session=sessions.astype(object))
    rows = pd.DataFrame({"animal": record, "trap": 0, "occasion": groups.cumcount().loc[occasion].to_numpy()})
    rows = rows.assign(count=1, removed=data.removed[animal] & (occasion == last[animal]))
    captures = Captures(layouts, records, rows, "proximity", False, Plane(), data.problems, reading=data.reading)
    fates = data.fates and replace(data.fates, rows=_by_session(data.fates.rows, data, names))
    captures = replace(captures, recoveries=_recoveries_by_session(data, names), fates=fates)
    return _staged(captures, rows if data.state is None else rows.assign(state=data.state[animal, occasion]), data)


def _firsts(part: pd.DataFrame, but: Sequence[str]) -> dict[str, object]:
    return {name: values.iloc[0] for name, values in part.items() if name not in but}


def _as_sessions(data: Histories, times: Times) -> tuple[_Staged, Times]:
    """A list of `times` with one for every occasion makes each a session, whatever the table of occasions says."""
    surveyed = (data.occasions["effort"] > 0).to_numpy()
    years = data.occasions[surveyed].get("year")
    of_years = "year" if years is not None and years.isin(YEARS).all() and years.is_unique else None
    column = data.session_column or of_years
    if isinstance(times, Sequence | np.ndarray) and not isinstance(times, str) and len(times) == len(surveyed):
        return _from_histories(data, of_years), np.asarray(times)[surveyed]
    if (
        column
        and times is not None
        and data.occasions[column][surveyed].is_unique
        and not _is_named(times, data, column)
    ):
        column = None if isinstance(times, Mapping | pd.DataFrame | Path) or data.session_column else column
    return _from_histories(data, column), times


def _is_named(times: Times, data: Histories, column: str) -> bool:
    """Whether `times` is a dict by this column's labels, and not by the occasions' numbers."""
    names = set(data.occasions[column].map(labels.as_label))
    return isinstance(times, Mapping) and set(map(labels.as_label, times)) <= names


def _nonspatial(data: Captures) -> _Staged:
    if data.telemetry:
        warn("A non-spatial model does not use the telemetry. To use it, fit scr_open.")
    if data.totals:
        raise DataError("A model without places needs captures by occasion, but these are totals. Use scr_open.")
    of_sessions = session_covariates(data)
    layouts = []
    for number, layout in enumerate(data.layouts):
        running = layout.effort > 0
        by_occasion = {"effort": layout.effort.sum(axis=0)}
        for name, values in layout.covariates.items():
            first = values[running.argmax(axis=0), np.arange(running.shape[1])]
            by_occasion |= {name: first} if (values == first)[running].all() and name not in of_sessions else {}
        theirs = {name: values[number] for name, values in of_sessions.items() if name not in data.animals}
        alone = nonspatial_layout(layout.session, by_occasion["effort"], by_occasion, theirs)
        layouts.append(replace(alone, first_day=layout.first_day))
    rows = data.detections.groupby(["animal", "occasion"], as_index=False)["removed"].any().assign(trap=0, count=1)
    known: dict[str, Any] = {"reading": data.reading, "recoveries": data.recoveries, "fates": data.fates}
    captures = Captures(tuple(layouts), data.animals, rows, "proximity", False, Plane(), data.problems, **known)
    return _staged(captures, data.detections, data)


def _with_session_column[Data: Captures | Surveys](data: Data, name: str, values: Sequence[object]) -> Data:
    pairs = zip(data.layouts, values, strict=True)
    data = replace(data, layouts=tuple(replace(one, traps=one.traps.assign(**{name: value})) for one, value in pairs))
    if not isinstance(data, Surveys):
        return data
    at_traps = {survey: part for survey, part in data.parts.items() if isinstance(part, Captures)}
    return replace(
        data, parts=data.parts | {key: _with_session_column(one, name, values) for key, one in at_traps.items()}
    )


def _animals(
    data: Captures | Surveys, animal: np.ndarray, times: np.ndarray
) -> tuple[Captures | Surveys, pd.DataFrame, dict[str, str]]:
    """Each animal's covariates. One that changes belongs to the sessions if it can, and is otherwise a problem."""
    grouped = data.animals.iloc[:, 1:].groupby(animal)
    of_sessions = session_covariates(data)
    problems = {}
    changing = [name for name, counts in grouped.nunique().items() if counts.max() > 1]
    ages = {}
    for name in changing:
        first = signs.ages_at_marking(name, data.animals[name].to_numpy(), animal, times[data.animal_sessions])
        if first is not None and "age_at_marking" not in data.animals:
            ages = {"age_at_marking": first}
        elif name in of_sessions:
            data = _with_session_column(data, name, of_sessions[name])
        else:
            who = grouped["individual"].first()[grouped[name].nunique() > 1].iloc[0]
            problems[name] = (
                f"{name} changes between sessions, as for animal {who!r}, and is not known in those where an animal "
                "was missed. Give each animal one value, such as that at its first capture."
            )
    animals = grouped.first().drop(columns=changing).reset_index(drop=True).assign(**ages)
    animals.insert(0, "session", ONE_SESSION)
    return data, animals, data.problems | problems


def _with_the_dead(animals: pd.DataFrame, dead: pd.DataFrame) -> pd.DataFrame:
    """The animals, with those that were only found dead, and with what the recoveries add to their covariates."""
    ours = animals.set_index("individual")
    theirs = dead.set_index("individual").filter(animals.columns[2:])
    for name, values in theirs.items():
        known = ours[name].reindex(theirs.index)
        for animal in theirs.index[values.notna() & known.notna() & (values != known)][:1]:
            raise DataError(
                f"Animal {animal!r} has {name} {labels.as_label(known[animal])!r} in the captures and "
                f"{labels.as_label(values[animal])!r} in the recoveries. Correct one, or the ID."
            )
    ours = ours.reindex([*ours.index, *sorted(set(theirs.index) - set(ours.index), key=labels.natural)])
    filled = {name: ours[name].where(ours[name].notna(), values.reindex(ours.index)) for name, values in theirs.items()}
    return ours.assign(**filled, session=ONE_SESSION).rename_axis("individual").reset_index()[animals.columns]


def _check_deaths(seasons: Seasons) -> None:
    names = seasons.animals["individual"]
    sessions = seasons.sessions
    found = seasons.found
    for animal, session in np.argwhere(seasons.known_alive & (found.cumsum(axis=1) > found))[:1]:
        raise DataError(
            f"Animal {names[animal]!r} was seen in or after session {sessions[session]}, but was found dead after "
            f"session {sessions[found[animal].argmax()]}. Correct the ID, or give the last session before its death."
        )
    for animal in np.flatnonzero(found.any(axis=1) & seasons.removed.any(axis=1))[:1]:
        raise DataError(
            f"Animal {names[animal]!r} was removed at a capture, and was found dead too. Keep one of these."
        )


def _check_fates(seasons: Seasons) -> None:
    if seasons.fates is None:
        return
    rows = seasons.fates.rows
    animal = pd.Index(seasons.animals["individual"]).get_indexer(rows["individual"])
    session = pd.Index(seasons.sessions).get_indexer(rows["session"])
    survived = rows["survived"].to_numpy()
    death = pd.Series(np.where(survived, np.nan, session)).groupby(rows["individual"].to_numpy()).transform("min")
    recorded = seasons.caught | seasons.found
    is_recorded_later = recorded[:, ::-1].cumsum(axis=1)[:, ::-1] > recorded
    is_gone = (seasons.removed.cumsum(axis=1) > 0) | (seasons.found.cumsum(axis=1) > seasons.found)
    faults = {
        "after its death": (session > death.to_numpy()) | ((animal >= 0) & is_gone[animal, session]),
        "of surviving, but was found dead then": (animal >= 0) & survived & seasons.found[animal, session],
        "of dying, but was recorded later": (animal >= 0) & ~survived & is_recorded_later[animal, session],
    }
    for words, is_wrong in faults.items():
        if is_wrong.any():
            name, when = rows.iloc[np.argmax(is_wrong)][["individual", "session"]]
            raise DataError(
                f"Animal {name!r} has a fate in session {when} {words}. Correct the ID or the session, or leave the "
                "row out."
            )


def _check_links(seasons: Seasons, *, by_session: bool) -> None:
    """`by_session` is whether the animals were listed in each session, and so could have been numbered afresh."""
    _check_deaths(seasons)
    _check_fates(seasons)
    caught = seasons.caught
    names = seasons.animals["individual"]
    sessions = np.array(seasons.sessions)
    after_removal = caught & (np.cumsum(seasons.removed, axis=1) > seasons.removed)
    for animal, session in np.argwhere(after_removal)[:1]:
        raise DataError(
            f"Animal {names[animal]!r} was caught in session {sessions[session]}, after its removal in session "
            f"{sessions[seasons.removed[animal].argmax()]}. Correct the ID or `removed`."
        )
    removed_before = np.cumsum(seasons.removed, axis=1) > seasons.removed
    for animal, session in np.argwhere(seasons.known_alive & removed_before)[:1]:
        raise DataError(
            f"Animal {names[animal]!r} has fixes in or after session {sessions[session]}, after its removal. Correct "
            "them."
        )
    afresh = "were animals numbered afresh in each session? An open model needs each to keep its ID."
    if seasons.n and caught.sum(axis=1).max() < 2 and not (seasons.recoveries or seasons.fates):
        raise DataError(
            f"No ID is shared between sessions, so nothing shows survival: {afresh} For density alone, fit a "
            "closed model."
        )
    if padded := labels.spellings(names, lambda name: name.lstrip("0")):
        warn(
            f"These IDs differ only in leading zeros, which a spreadsheet drops, and count as different animals: "
            f"{labels.spelt(padded)}. If they are one, spell them alike, or survival will be too low."
        )
    from_one = [set(names[here]) == set(map(str, range(1, here.sum() + 1))) for here in caught.T]
    if by_session and all(from_one) and np.sort(caught.sum(axis=0))[-2] >= 5:
        warn(f"Every session's IDs run from 1 with no gap, and each ID is taken to be one animal: {afresh}")


def _marked_only(recoveries: Recoveries, marked: pd.Series) -> Recoveries:
    known = recoveries.animals["individual"].isin(marked)
    if not known.all():
        warn(
            f"This model follows marked animals only, so the {np.sum(~known)} that were found dead and never caught "
            "are not used. To use them, fit jolly_seber, or scr_open without given=."
        )
    return replace(recoveries, animals=recoveries.animals[known].reset_index(drop=True), unmarked=False)


def require_sessions(data: Captures | Surveys) -> None:
    if len(data.layouts) < 2:
        raise DataError(
            "This survey has one session, and an open model needs two or more. Give it a session column, or fit a "
            "closed model. To take its occasions for sessions, pass scr.read_histories(data)."
        )


def _followed(staged: _Staged, times: np.ndarray, *, has_places: bool, marked_only: bool) -> Seasons:
    """The sessions are in the order of their `times`."""
    data = staged.captures
    names = pd.Index(sorted(set(data.animals["individual"]), key=labels.natural), dtype=object)
    animal = names.get_indexer(data.animals["individual"])
    data, animals, problems = _animals(data, animal, times)
    if isinstance(data, Captures) and (data.recoveries or data.fates):
        data = replace(data, recoveries=None, fates=None)
    if recoveries := staged.recoveries:
        recoveries = _marked_only(recoveries, animals["individual"]) if marked_only else recoveries
        animals = _with_the_dead(animals, recoveries.animals)
        if (recoveries.animals["session"] == data.sessions[-1]).any() and not recoveries.last_interval:
            recoveries = replace(recoveries, last_interval=1.0)
    return Seasons(
        data,
        animals,
        animal,
        times,
        has_places,
        problems,
        staged.states,
        staged.state,
        recoveries,
        None,
        staged.classified,
        staged.fates,
    )


def without_places(data: Captures | Histories, times: Times, *, marked_only: bool) -> Seasons:
    surveyed = np.zeros(0, dtype=np.intp)
    if isinstance(data, Histories):
        surveyed = np.flatnonzero(data.occasions["effort"] > 0)
        staged, times = _as_sessions(data, times)
    else:
        staged = _nonspatial(data)
    captures = cast(Captures, staged.captures)
    require_sessions(captures)
    when = session_times(captures, times)
    captures = replace(captures, layouts=tuple(captures.layouts[k] for k in np.argsort(when)))
    seasons = _followed(staged._replace(captures=captures), np.sort(when), has_places=False, marked_only=marked_only)
    _check_links(seasons, by_session=not len(surveyed))
    # An occasion that was not surveyed is a step, however many others were not.
    of_occasions = np.diff(seasons.times) / np.diff(surveyed) if len(surveyed) == len(when) else np.zeros(0)
    return seasons.stepped(*of_occasions[:1] if len(of_occasions) and np.ptp(of_occasions) < 1e-9 else ())


def _in_common(data: Surveys) -> _Staged:
    members = {name: data.parts[name] for name in data.members}
    if len({(getattr(one, "states", ()), getattr(one, "unknown_state", None)) for one in members.values()}) > 1:
        raise DataError(
            f"The surveys {listing(members)} were not all read with the same states= and unknown_state=. Read them "
            "alike, with the unknown state at every capture of one that records none."
        )
    at_traps = [one for one in members.values() if isinstance(one, Captures)]
    ends = {}
    for name in ("recoveries", "fates"):
        having = [getattr(one, name) for one in at_traps if getattr(one, name)]
        if len(having) > 1:
            raise DataError(f"Several of these surveys have {name}. Put them all in one table, on one survey.")
        ends[name] = having[0] if having else None
    staged = _staged(data, data.detections, at_traps[0]) if at_traps else _Staged(data)
    return staged._replace(recoveries=ends["recoveries"], fates=ends["fates"])


def in_space(data: Captures | Surveys, times: np.ndarray, *, marked_only: bool) -> Seasons:
    """Its sessions are in the order of these `times`."""
    staged = _in_common(data) if isinstance(data, Surveys) else _staged(data, data.detections, data)
    seasons = _followed(staged, times, has_places=True, marked_only=marked_only)
    _check_links(seasons, by_session=True)
    return seasons.stepped()
