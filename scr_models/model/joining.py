"""Put several surveys in one plane, with one list of sessions and of animals, or say how they conflict."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import ONE_SESSION, Layout
from scr_models.data.observation import Observation, ObservationSeries
from scr_models.data.plane import Plane
from scr_models.data.surveys import Surveys
from scr_models.errors import DataError, figure, listing, warn
from scr_models.model.simulation import NO_ANIMALS
from scr_models.model.sited import Sited
from scr_models.tables.labels import alike, in_order, natural, unify
from scr_models.tables.reading import Reading

ANIMAL_KEY = ["session", "individual"]
ENDINGS = ("coef", "centred", "sd", "z", "effect", "smooth", "share", "mu", "term", "level", "group", "basis")
NEAR, FAR = 1.5, 9.0  # in sigmas: an animal within reach of a detector, and one that cannot be
FEWEST_IN_REACH = 3  # animals of one survey within reach of another, for the two to overlap


@contextmanager
def in_survey(name: str) -> Iterator[None]:
    """Any refusal names the survey that it is of."""
    try:
        yield
    except DataError as error:
        if not name:
            raise
        raise DataError(f"In the survey {name}: {error}") from None


def check_name(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"\w+", name)) or name.rpartition("_")[2] in ENDINGS:
        raise DataError(
            f"A survey's name ends its parameters' names, as in lam0_cameras, so {name!r} will not do. Use "
            f"letters, digits and _, and end in none of {listing(ENDINGS)}."
        )


def rows_among(animals: pd.DataFrame, everyone: pd.DataFrame) -> np.ndarray:
    """Each of some animals' rows in a table of animals, or -1."""
    return pd.MultiIndex.from_frame(everyone[ANIMAL_KEY]).get_indexer(pd.MultiIndex.from_frame(animals[ANIMAL_KEY]))


def _common_plane(parts: Sequence[Sited], of_space: Plane) -> Plane:
    """That of the first survey with a CRS."""
    planes = {part.name: part.plane for part in parts if part.plane}
    lead = next((plane for plane in planes.values() if plane.crs), next(iter(planes.values()), of_space))
    if lead.crs and (bare := [name for name, plane in planes.items() if not plane.crs]):
        warn(f"No CRS is stated for {listing(bare)}, whose coordinates are taken to be in that of the others: {lead}.")
    return lead


def in_one_order(surveys: Mapping[str, object]) -> Mapping[str, object]:
    """An order of the sessions that one survey states holds for the others."""
    if not isinstance(surveys, Mapping):
        return surveys
    at_traps = {name: one for name, one in surveys.items() if isinstance(one, Captures | Counts)}
    stated = [one.sessions for one in at_traps.values() if one.sessions != in_order(one.sessions)]
    return {**surveys, **{name: one.in_turn(stated[0]) for name, one in at_traps.items() if stated}}


def common_sessions(parts: Sequence[Sited]) -> list[str]:
    named = {part.name: part.sessions for part in parts if part.sessions}
    longest = max(named.values(), key=len, default=[])
    for part in parts:
        if (
            isinstance(part.data, ObservationSeries)
            and part.sessions != longest
            and set(part.data.parts) <= set(longest)
        ):
            del named[part.name]
    stated = [sessions for sessions in named.values() if sessions != [ONE_SESSION]] or [[ONE_SESSION]]
    if any(sessions != stated[0] for sessions in (stated if len(stated[0]) == 1 else named.values())):
        each = "; ".join(f"{name} has {listing(sessions)}" for name, sessions in named.items())
        raise DataError(
            f"The surveys' sessions conflict: {each}. Each session is one population, so all need the same sessions. "
            "Label them alike, or choose one with data.session(...)."
        )
    return stated[0]


def _layouts(parts: Sequence[Sited], sessions: list[str], problems: dict[str, str]) -> tuple[Layout, ...]:
    """Every survey's detectors. A covariate of the sessions that two surveys disagree on goes to `problems`."""
    covariates: dict[str, list[object]] = {}
    for part in parts:
        for name, values in part.session_covariates().items():
            if covariates.setdefault(name, values) != values:
                problems[name] = f"The surveys conflict over the sessions' {name}. Give all the same, or rename one."
    layouts = []
    for number, session in enumerate(sessions):
        traps = pd.concat([part.detectors(number).assign(survey=part.name) for part in parts], ignore_index=True)
        traps = traps.assign(**{name: values[number] for name, values in covariates.items() if name not in problems})
        layouts.append(Layout(session, traps, np.ones((len(traps), 1))))
    return tuple(layouts)


def _check_spellings(name: str, column: pd.Series, survey: pd.Series) -> None:
    levels = {one: set(values.dropna()) for one, values in column.groupby(survey.to_numpy(), sort=False)}
    for (first, a), (second, b) in itertools.combinations(levels.items(), 2):
        if len(a) > 1 and len(b) > 1 and not a & b:
            raise DataError(
                f"The animals' {name} conflicts between surveys: {first} has {listing(sorted(map(str, a)))}, and "
                f"{second} has {listing(sorted(map(str, b)))}. Spell the classes alike, or rename one column."
            )


def all_animals(parts: Sequence[Sited], problems: dict[str, str]) -> pd.DataFrame:
    """Each survey's animals, one survey below another, with their `(survey)` and every covariate."""
    tables = [part.animals.astype(object).assign(**{"(survey)": part.name}) for part in parts]
    rows = pd.concat([NO_ANIMALS, *tables], ignore_index=True)
    for name in rows.columns[2:].drop("(survey)", errors="ignore"):
        known = rows[name].dropna()
        if all(isinstance(value, str) for value in known):
            rows.loc[known.index, name] = unify(known.to_numpy(dtype=object), alike)[0]
            _check_spellings(name, rows[name], rows["(survey)"])
        elif any(isinstance(value, str) for value in known):
            problems[name] = (
                f"The animals' {name} conflicts between surveys: it is text in one and a number in another."
            )
        else:
            rows[name] = rows[name].astype(float)
    return rows


def _linked_animals(rows: pd.DataFrame, problems: dict[str, str]) -> pd.DataFrame:
    """One row for each ID. A measurement may differ between surveys until a formula names it; a class may not."""
    animals = rows.groupby(ANIMAL_KEY, sort=False)
    for name in rows.columns[2:].drop("(survey)", errors="ignore"):
        if (differs := animals[name].transform("nunique") > 1).any():
            first = rows[differs].iloc[0]
            records = rows[differs & (rows[ANIMAL_KEY] == first[ANIMAL_KEY]).all(axis=1)].dropna(subset=name)
            each = listing(
                f"{value} in {survey}" for value, survey in zip(records[name], records["(survey)"], strict=True)
            )
            problems[name] = (
                f"The surveys conflict over the {name} of animal {first['individual']!r}: it is {each}. Correct it; "
                "or, if the surveys' IDs are not of the same animals, pass linked=False."
            )
            if rows[name].dtype == object:
                raise DataError(problems[name])
    merged = animals.first().reset_index().drop(columns="(survey)", errors="ignore")
    return merged.sort_values("session", key=lambda names: names.map(natural), kind="stable", ignore_index=True)


def _centres(part: Sited) -> pd.DataFrame:
    """The mean place of each animal's detections, by its session and ID."""
    centres = part.visits.groupby("animal")[["x", "y"]].mean()
    return centres.set_axis(pd.MultiIndex.from_frame(part.animals[ANIMAL_KEY].iloc[centres.index.astype(int)]))


def _in_reach(of: Sited, by: Sited, sessions: list[str], sigma: float) -> int:
    centres = _centres(of)
    number = 0
    for place, session in enumerate(sessions):
        here = centres[centres.index.get_level_values("session") == session]
        if len(here) and len(detectors := by.detectors(place)):
            number += int((KDTree(detectors[["x", "y"]]).query(here.to_numpy())[0] < NEAR * sigma).sum())
    return number


def overlapping(parts: Sequence[Sited], sessions: list[str], sigma: float) -> list[tuple[Sited, Sited]]:
    """The pairs of surveys that would be expected to detect some of the same animals."""
    pairs = itertools.combinations(parts, 2)
    return [
        (a, b)
        for a, b in pairs
        if _in_reach(a, b, sessions, sigma) + _in_reach(b, a, sessions, sigma)
        >= FEWEST_IN_REACH * (2 if len(a.visits) and len(b.visits) else 1)
    ]


def overstated_by(pairs: Sequence[str]) -> str:
    """What is lost where these pairs of surveys overlap and share no IDs, if there are any."""
    return (
        f"The surveys {listing(pairs)} overlap and are not linked, so some animals are in both but count as "
        "independent. That overstates precision: the intervals of density are too narrow."
    ) * bool(pairs)


def check_links(parts: Sequence[Sited], data: Surveys, sigma: float) -> None:
    """IDs that match by accident, or fail to match by a slip, would both go unseen in the estimate."""
    for a, b in itertools.combinations(parts, 2):
        gaps = (
            np.hypot(*(_centres(a).sub(_centres(b))).dropna().to_numpy().T) if len(a.animals) * len(b.animals) else []
        )
        # A few animals do range far. IDs that match by accident put most pairs far apart.
        if len(gaps) and np.median(gaps) > (FAR / 2 if len(gaps) > 3 else FAR) * sigma:
            name = _centres(a).sub(_centres(b)).dropna().index[np.argmax(gaps)][1]
            raise DataError(
                f"Animal {name!r} was detected {figure(max(gaps))} {data.units} apart in {a.name} and {b.name}, where "
                f"sigma is about {figure(sigma, 2)}. If each survey numbered its own animals, pass linked=False; "
                "otherwise correct the ID, or the surveys' CRS."
            )
    shares_ids = [[(rows_among(a.animals, b.animals) >= 0).any() for b in parts] for a in parts]
    _, cluster = connected_components(np.array(shares_ids, dtype=bool).reshape(len(parts), len(parts)))
    for a, b in overlapping(parts, data.sessions, sigma):
        if cluster[parts.index(a)] != cluster[parts.index(b)]:
            warn(
                f"The surveys {a.name} and {b.name} overlap but share no ID, so each animal that both detected counts "
                "as two, which inflates density. Spell the IDs alike; or, if they cannot be matched, pass "
                "linked=False."
            )


def join_surveys(parts: Sequence[Sited], of_space: Plane, *, linked: bool) -> tuple[list[Sited], Surveys]:
    """The parts in their common plane and sessions. Where IDs are not linked, `members` is the survey with most."""
    plane = _common_plane(parts, of_space)
    sessions = common_sessions(parts)
    settled = []
    problems = dict[str, str]()
    for part in parts:
        with in_survey(part.name):
            settled.append(part.settled(plane, sessions))
    marked = [part for part in settled if part.has_ids]
    members = marked if linked or not marked else [max(marked, key=lambda part: len(part.animals))]
    rows = all_animals(marked, problems)
    animals = (
        _linked_animals(rows[rows["(survey)"].isin([part.name for part in members])], problems) if marked else rows
    )
    visits = [pd.DataFrame({"x": [], "y": [], "animal": []})]
    first = len(animals)
    for part in marked:
        numbers = rows_among(part.animals, animals) if part in members else first + np.arange(len(part.animals))
        visits.append(part.visits.assign(animal=numbers[part.visits["animal"].to_numpy(dtype=int)]))
        first += len(part.animals)
    readings = {
        part.name: part.data.reading for part in settled if not isinstance(part.data, Observation | ObservationSeries)
    }
    warnings = tuple(f"{name}: {text}" for name, reading in readings.items() for text in reading.warnings)
    return settled, Surveys(
        parts={part.name: part.data for part in settled},
        members=tuple(part.name for part in members),
        animals=animals,
        layouts=_layouts(settled, sessions, problems),
        plane=plane,
        visits=pd.concat(visits, ignore_index=True),
        problems=problems,
        reading=Reading(warnings=warnings),
    )
