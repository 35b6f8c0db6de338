"""From sightings, counts and the marking to one survey."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import Layout, stacked
from scr_models.data.resightings import KnownRecords, Resightings
from scr_models.data.telemetry import Telemetry
from scr_models.data.unidentified import places_among
from scr_models.errors import DataError, choose, expect, listing, warn, whole
from scr_models.tables import labels
from scr_models.tables.reading import Reading
from scr_models.tables.roles import key

type Marks = int | Mapping[object, int] | str | None
NATURAL = "natural"


def _checked(what: str, data: Captures, counts: Counts) -> None:
    expect(f"The {what}", data, Captures, "read_captures")
    if data.layouts[0].searched or data.detections["removed"].any():
        raise DataError(
            f"mark_resight takes no searches or removals, and the {what} has some. Leave those animals out."
        )
    if data.unidentified and (what == "marking" or data.fitted_as == "multi"):
        raise DataError(
            f"The {what} has unidentified counts, which only sightings at proximity or count detectors can have. "
            "Leave them out."
        )
    if data.totals and data.detector == "proximity":
        raise DataError(
            f"The {what} are totals at proximity detectors. Give them by occasion, or use detector='count'."
        )
    if (len(data.sessions) > 1 or len(counts.sessions) > 1) and data.sessions != counts.sessions:
        raise DataError(
            f"The {what} has the sessions {listing(data.sessions)}, and the counts {listing(counts.sessions)}. "
            "Give both the same."
        )


def _same_detectors(seen: Layout, counted: Layout, xy: np.ndarray, is_total: bool) -> np.ndarray:
    """Each of the sightings' traps among the counts', which must stand and run alike."""
    places = places_among(seen, xy, counted, "The sightings and the counts")
    effort = counted.effort[places]
    if seen.effort.shape != effort.shape or not np.allclose(seen.effort, effort):
        if (seen.effort != 1).any() or seen.effort.shape[1] > effort.shape[1] or (is_total and effort.shape[1] > 1):
            raise DataError(
                f"The sightings' effort comes to {seen.effort.sum():g} over {seen.effort.shape[1]} occasions, "
                "and the counts' to "
                f"{effort.sum():g} over {effort.shape[1]}, but they are of the same detectors. Read both with "
                "the same effort."
            )
        warn(
            f"The sightings state no effort, so they are given that of the counts: {effort.sum():g} over "
            f"{effort.shape[1]} occasions."
        )
    return places


def _rows(data: Captures, animal: np.ndarray, trap: np.ndarray) -> pd.DataFrame:
    rows = data.detections.reset_index(drop=True)
    return pd.DataFrame(
        {"animal": animal[rows["animal"]], "trap": trap, "occasion": rows["occasion"], "count": rows["count"]}
    )


def _roster(data: Captures, counts: Counts) -> pd.DataFrame:
    return data.animals.assign(session=np.array(counts.sessions, dtype=object)[data.animal_sessions])


def _merged(animals: pd.DataFrame, places: np.ndarray, others: pd.DataFrame) -> pd.DataFrame:
    """With the covariates that another table gives some of them."""
    for name in others.columns[2:]:
        theirs = pd.Series(others[name].to_numpy(), places).reindex(animals.index)
        ours = animals.get(name, theirs)
        for row in np.flatnonzero(ours.notna() & theirs.notna() & (ours != theirs))[:1]:
            if key(name) == "sex":
                raise DataError(
                    f"Animal {animals['individual'][row]!r} has two values of {name}, {ours[row]!r} and "
                    f"{theirs[row]!r}. Give each animal one, or NA if it is unknown."
                )
        animals = animals.assign(**{name: ours.where(ours.notna(), theirs)})
    return animals


def _collars(counts: Counts, *others: Captures | None) -> Telemetry | None:
    """The one set of fixes, in the counts' plane and with their sessions."""
    having = [data for data in (counts, *others) if data and data.telemetry]
    if len(having) > 1:
        raise DataError("Several of these surveys have telemetry. Put all the fixes in one table, on the sightings.")
    if not having or not (fixes := having[0].telemetry):
        return None
    sessions = fixes.animals["session"].replace(dict(zip(having[0].sessions, counts.sessions, strict=True)))
    return replace(
        fixes, animals=fixes.animals.assign(session=sessions), xy=having[0].plane.convert(fixes.xy, counts.plane)
    )


def _on_the_counts(unidentified: Counts, traps: np.ndarray, counts: Counts) -> Counts:
    matrix = np.zeros(counts.matrix.shape, dtype=int)
    matrix[traps, : unidentified.matrix.shape[1]] = unidentified.matrix
    for trap, occasion in np.argwhere((matrix > 0) & (stacked([one.effort for one in counts.layouts]) == 0))[:1]:
        raise DataError(
            f"Trap {counts.traps['trap'].iloc[trap]!r} has an unidentified count on occasion {occasion + 1}, while the "
            "counts have it off. Correct one or the other."
        )
    return replace(unidentified, layouts=counts.layouts, matrix=matrix, plane=counts.plane)


def _with_unseen(seen: pd.DataFrame, marked: Marks, sessions: list[str]) -> pd.DataFrame:
    numbers: dict[str, object]
    if isinstance(marked, Mapping):
        numbers = {labels.find_label(name, sessions): number for name, number in marked.items()}
    else:
        numbers = dict.fromkeys(sessions[:1], marked)
    if set(numbers) != set(sessions):
        raise DataError(f"marked needs a number for each of the sessions {listing(sessions)}, as a dict.")
    unseen = []
    for session in sessions:
        number = whole("marked", numbers[session], zero=True)
        sighted = np.sum(seen["session"] == session)
        if number < sighted:
            raise DataError(
                f"marked is {number}, but {sighted} marked animals were "
                f"sighted{f' in session {session}' * (len(sessions) > 1)}. Correct it, or the IDs."
            )
        unseen += [(session, f"unseen mark {k + 1}") for k in range(number - sighted)]
    return pd.concat([seen, pd.DataFrame(unseen, columns=seen.columns[:2], dtype=object)], ignore_index=True)


def _among_marked(seen: pd.DataFrame, animals: pd.DataFrame) -> np.ndarray:
    places = np.zeros(len(seen), dtype=int)
    for session, rows in seen.groupby("session").indices.items():
        names = seen["individual"].to_numpy()[rows]
        marked = np.flatnonzero(animals["session"] == session)
        matches = labels.match(names, list(animals["individual"].iloc[marked]))
        if (matches.places < 0).any():
            where = f" in session {session}" if animals["session"].nunique() > 1 else ""
            raise DataError(
                f"Animal {listing(map(repr, names[matches.places < 0]))} was sighted{where}, but was never "
                "marked. Correct the "
                "ID, add its capture to the marking, or count it as unmarked."
            )
        if matches.respelt:
            warn(
                "The sightings and the marking spell some IDs differently. Each pair is read as one: "
                f"{labels.spelt(matches.respelt)}."
            )
        places[rows] = marked[matches.places]
    return places


def resightings(sightings: Captures, counts: Counts, marking: Captures | None, marked: Marks) -> Resightings:
    expect("The counts", counts, Counts, "read_counts")
    if isinstance(sightings, Captures) and marking is not sightings:
        counts = counts.in_turn(sightings.sessions)
        marking = marking.in_turn(sightings.sessions) if isinstance(marking, Captures) else marking
    _checked("sightings", sightings, counts)
    if (marking is None) == (marked is None):
        raise DataError(
            "Give either marking=, the captures in which the marks were put on, or else marked=, their number or "
            "'natural'."
        )
    if marking is sightings:
        raise DataError("marking= is the sightings again, which would count them twice. Give the captures for marking.")
    seen = _roster(sightings, counts)
    cages = None
    fixes = _collars(counts, sightings, marking)
    if isinstance(marked, str) and not marked.isdecimal():
        choose("kind of marks", marked, [NATURAL])
        animals = seen
    elif marking is None:
        # A collar is a mark, whether or not its animal was sighted.
        collared = [fixes.animals[fixes.among(seen) < 0]] if fixes and fixes.linked else []
        animals = _with_unseen(pd.concat([seen, *collared], ignore_index=True), marked, counts.sessions)
    else:
        _checked("marking", marking, counts)
        animals = _roster(marking, counts)
        placed = [marking.plane.convert(layout.xy, counts.plane) for layout in marking.layouts]
        layouts = tuple(
            replace(one, traps=one.traps.assign(x=xy[:, 0], y=xy[:, 1]))
            for one, xy in zip(marking.layouts, placed, strict=True)
        )
        cages = KnownRecords(layouts, marking.fitted_as, _rows(marking, np.arange(marking.n), marking.trap_rows))
    if not len(animals):
        raise DataError("No animal is marked. For counts alone, use spatial_counts.")
    starts = np.cumsum([0, *(len(layout.traps) for layout in counts.layouts)])
    traps = [
        start + _same_detectors(own, counted, sightings.plane.convert(own.xy, counts.plane), sightings.totals)
        for own, counted, start in zip(sightings.layouts, counts.layouts, starts, strict=False)
    ]
    places = _among_marked(seen, animals)
    rows = _rows(sightings, places, np.concatenate(traps)[sightings.trap_rows])
    animals = _merged(animals, places, seen)
    if fixes:
        known = fixes.among(animals)
        animals = _merged(animals, known[known >= 0], fixes.animals[known >= 0])
    for row in np.flatnonzero(stacked([one.effort for one in counts.layouts])[rows["trap"], rows["occasion"]] == 0)[:1]:
        capture = replace(sightings, flanks=None).captures.iloc[row]
        raise DataError(
            f"Animal {capture['individual']!r} was sighted at trap {capture['trap']!r} while the counts have it "
            "off. Correct one or the other."
        )
    lines = [line for data in (sightings, counts, marking) if data for line in data.reading.lines]
    return Resightings(
        replace(counts, telemetry=None),
        animals,
        KnownRecords(counts.layouts, sightings.fitted_as, rows),
        cages,
        Reading(tuple(dict.fromkeys(lines))),
        sightings.unidentified and _on_the_counts(sightings.unidentified, np.concatenate(traps), counts),
        fixes,
    )
