"""What to do with a column whose header names no role: use it, ask what it is, or say that it is not used.

Each meaning lists its signs, the surest first. A sign is a pattern of the header and a test of the values.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from scr_models.errors import DataError, listing, warn
from scr_models.tables import signs
from scr_models.tables.roles import key
from scr_models.tables.table import UNNAMED, Table

USE, ASK = "use", "ask"
MOST_VALUES = 1000  # past which a column is of measurements or of file names, and is not searched for signs
# Any header but those that say what they are.
ANY = (
    r"(?!\w*(?:sex|age|class|mass|weight|length|height|width|score|quality|rank|order|code|type|tag|band|ring|collar|"
    r"birth|born|cohort|cub|young|calf|calves|litter|tick|observer|team|behav|habitat|cover|elev|temp|rain|wind|cloud|"
    r"beaufort|seastate|swell|glare|visib|hour|minute|month|sample|camera|wing|foot|leg|bank|road|trail))(?!ear)\w*"
)


class Sign(NamedTuple):
    header: str  # a pattern for the header's key
    values: Callable[[Table, str], bool]
    verdict: str  # USE, ASK, or the words of a warning


class ColumnMeaning(NamedTuple):
    role: str  # or "" where it has none
    what: str
    signs: tuple[Sign, ...]


def _meaning(role: str, what: str, *found_by: tuple[str, Callable[[Table, str], bool], str]) -> ColumnMeaning:
    return ColumnMeaning(role, what, tuple(Sign(*one) for one in found_by))


_SESSION = r"x?(?:\w*session|year|yr|primary)(?:id|no|number|name|period|year|\d*)"
_PERIOD = rf"{_SESSION}|x?(?:season|survey|period|campaign)(?:id|no|number|name|period|year|\d*)"
_NUMBER_OF = r"(?:n|no|num|nb|number)(?:of)?"
_FATE = r"fate|status|outcome|condition|disposition|release\w*"
_DEATH = r"death|mortality|killed|euthani[sz]ed|\w+dead|\w+death"
_ANIMALS = rf"n|cluster|quantity|abundance|individuals|animals|{_NUMBER_OF}(?:individuals|animals|objects|ind|seen)"
_ANIMALS += r"|(?:group|herd|flock|pod|school|party)size"
EFFORT_HEADER = (
    r"\w*(?:effort|usage)\w*|(?:n|no|num|total|trap|camera|active|operating)*(?:days|nights|hours)"
    r"(?:active|open|on|deployed|operational|running|set)?|active|operational|operation|working|functioning|duration"
)

_ONE_POPULATION = "looks like a session, but all rows are read as one closed population."
_NAME_IT = f"{_ONE_POPULATION} If it is one, pass columns={{{{'session': {{!r}}}}}}; if not, rename it."
SESSIONS = _meaning("session", "the session", (_PERIOD, signs.varies, _NAME_IT))
SESSIONS_OF_CAPTURES = _meaning(
    "session",
    "the session",
    (_SESSION, signs.sessions, USE),
    (_PERIOD, signs.sessions, ASK),
    (ANY, signs.like_sessions, ASK),
    *SESSIONS.signs,
)
SESSIONS_OF_RECORDS = _meaning("", "", (_PERIOD, signs.varies, f"{_ONE_POPULATION} Give the deployments a session."))
OCCASIONS = _meaning(
    "occasion",
    "the occasion",
    (r"(?:trap|sampling)?(?:day|night|week|visit|round|check)(?:no|number)?", signs.occasions, USE),
    (ANY, signs.like_occasions, ASK),
)
DATES = _meaning("time", "the time", (r"\w*", signs.dates, USE))
COUNT = _meaning(
    "count",
    "the number of detections",
    (rf"n|freq|frequency|(?:{_NUMBER_OF})?(?:captures|caps|events|detections|dets)", signs.changing_detections, USE),
    (rf"n|freq|frequency|number|(?:{_NUMBER_OF})?(?:visits|photos|times)", signs.detections, ASK),
    (ANY, signs.like_detections, ASK),
)
COUNT_OF_RECORDS = _meaning(
    "count",
    "the number of animals in each record",
    (_ANIMALS, signs.whole, USE),
    ("number", signs.whole, ASK),
    (ANY, signs.like_counts, ASK),
)
FREQUENCY = _meaning(
    "frequency",
    "how many animals have each history",
    (rf"{_ANIMALS}|counts?|number", signs.frequencies, USE),
    (ANY, signs.like_frequencies, ASK),
)
GROUP_SIZE = _meaning(
    "size", "the size of each group", (rf"{_ANIMALS}|count|number", signs.whole, USE), (ANY, signs.like_sizes, ASK)
)
DETECTED = _meaning(
    "detected",
    "whether each row is a detection",
    (r"seen|present|presence|observed|detection|detect|capture|y", signs.misses, USE),
    (r"valid|include", signs.some_false, ASK),
    (ANY, signs.like_misses, ASK),
)
REMOVAL = _meaning(
    "removed",
    "whether the animal died at its last capture",
    (_FATE, lambda table, column: signs.some_dead(table, column) and signs.deaths_at_capture(table, column), USE),
    (_DEATH, signs.deaths_at_capture, USE),
    (_DEATH, signs.some_flagged, ASK),
    (rf"{_FATE}|{ANY}", signs.some_dead, ASK),
    (ANY, signs.like_deaths, ASK),
)
FOUND_DEAD = _meaning(
    "removed",
    "whether the animal was found dead",
    (r"\w*", signs.some_alive, USE),
    (rf"{_DEATH}|found|recovered", signs.some_false, USE),
    (rf"{_FATE}|event|alive|survived|censor\w*", signs.some_false, ASK),
)
_SIDE = r"(?:flank|side|view)\w*|\w*(?:flank|bodyside)|lr|leftright|leftorright|profile"
FLANKS = _meaning(
    "flank",
    "the side of the animal that each photograph shows",
    (_SIDE, signs.sides, USE),
    (_SIDE, signs.one_flank_each, USE),
    (ANY, signs.like_flanks, ASK),
)
BOTH_FLANKS = _meaning(
    "both_flanks_known", "whether both flanks are known", (r"both\w*|complete\w*", Table.holds_flags, USE)
)
INDIVIDUALS = _meaning("individual", "the animal's ID", (r"\w*(?:tag|name)\w*|" + ANY, signs.like_ids, ASK))
STRATA = _meaning("stratum", "the stratum", (r"\w*", signs.names_areas, USE))
TOTAL_EFFORT = _meaning(
    "effort", "each trap's effort", (EFFORT_HEADER, signs.amounts, USE), (ANY, signs.like_effort, ASK)
)

# Only the user can know what these are, or what is to be done with them.
_WARNINGS = {
    "effort": (
        EFFORT_HEADER,
        signs.varies,
        "looks like effort, but is not used as such. If it is, give an effort table, or pass "
        "columns={{'effort': {!r}}}.",
    ),
    "deployment": (
        r"(?:start|end|setup|retrieval|deployment|problem\d*)(?:date|time|start|end|from|to)*|deployed|retrieved",
        signs.varies,
        "looks like the dates when traps ran, but every trap is taken to run throughout. Use read_records, or give an "
        "effort table.",
    ),
    "downtime": (
        r"\w*(?:malfunction|failure|failed|downtime|inactive|stolen|lastphoto|lastimage|problem)\w*",
        signs.has_values,
        "looks as if it says when a trap was off, but is not used. Give such gaps as Problem1_from and Problem1_to.",
    ),
    "species": (
        r"species\w*|scientificname|commonname|taxon|spp?",
        signs.varies,
        "names several species, which are pooled into one estimate. Keep the rows of one, unless that is meant.",
    ),
    "repeated surveys": (
        _PERIOD,
        signs.repeats_transects,
        "looks like repeated surveys, but all rows are pooled, and a transect's effort counts once. If the effort is "
        "that of each survey, pass columns={{'session': {!r}}}.",
    ),
    "hidden fixes": (
        r"visible|valid|(?:is)?good|include",
        signs.some_false,
        "looks as if it marks bad fixes, as Movebank's visible does, but every row is used. Leave out the bad ones.",
    ),
    "search time": (
        "searchtime",
        signs.has_values,
        "looks like the time spent listening, but is not in the effort. If it should be, multiply them.",
    ),
    "angle": (
        r"(?:sighting)?angle\w*",
        signs.has_values,
        "suggests radial distances, but they are read as perpendicular. If they are radial, name them radial_distance.",
    ),
    "no header": (
        rf"{key(UNNAMED)}\d+",
        signs.has_values,
        "has no header, so it is not used. Give it one, or delete it.",
    ),
}


def unused(*names: str) -> list[ColumnMeaning]:
    return [_meaning(name if name == "effort" else "", "", _WARNINGS[name]) for name in names]


def _act(table: Table, meaning: ColumnMeaning, verdict: str, columns: list[str]) -> None:
    first, role = columns[0], meaning.role
    if verdict == USE and len(columns) == 1:
        table.uses.pop(first, None)
        table.roles[role] = first
    elif verdict in (USE, ASK):
        raise DataError(
            f"{table.name}: the column {' or '.join(columns[:4])} looks like {meaning.what}, which would change the "
            f"answer. If it is, pass columns={{{role!r}: {first!r}}}; if not, columns={{{role!r}: None}}."
        )
    else:
        also = f" (and {listing(columns[1:], 4)})" if len(columns) > 1 else ""
        warn(f"{table.name}: the column {first}{also} {verdict.format(first)}")


def judge(table: Table, *meanings: ColumnMeaning) -> None:
    """Look for each meaning among the columns with no role. In a format that goes by position, names mean nothing."""
    if table.by_position or not len(table):
        return
    seen = replace(table)
    seen.coded = cache(table.coded)  # type: ignore[method-assign]
    is_varied = cache(lambda column: table.frame[column].iloc[: 5 * MOST_VALUES].nunique() > MOST_VALUES)
    for meaning in meanings:
        if meaning.role in table.roles or meaning.role in table.declined:
            continue
        if meaning.signs[0].verdict in (USE, ASK) and table.candidates(meaning.role):
            continue
        for header, values, verdict in meaning.signs:
            named = [one for one in (*table.taken("covariates"), *table.spare) if re.fullmatch(header, key(one))]
            named = [one for one in named if not (ANY in header and is_varied(one))]
            if found := [column for column in named if values(seen, column)]:
                _act(table, meaning, verdict, found)
                break


def detected_rows(table: Table) -> np.ndarray:
    """False for the rows that a 0/1 column such as `detected` marks as no detection."""
    if "detected" not in table.roles:
        # "Captured" may as well hold a date.
        if not (candidates := [column for column in table.candidates("detected") if signs.mostly_flags(table, column)]):
            return np.ones(len(table), dtype=bool)
        table.choose("detected", candidates)
    return table.flags(table.roles["detected"]) | (table.coded(table.roles["detected"]).codes < 0)
