"""Columns that filled no role, but look as if they change the answer."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scr_models.errors import listing, warn
from scr_models.tables.roles import key
from scr_models.tables.table import UNNAMED, Table


class Suspicion(NamedTuple):
    header: str  # a pattern for the header's key
    telling: Callable[[Table, str], bool]  # whether its values would matter
    advice: str


def _varies(table: Table, column: str) -> bool:
    return len(table.coded(column).texts) > 1


def _not_all_one(table: Table, column: str) -> bool:
    texts = table.coded(column).texts
    return all(text.isdecimal() for text in texts) and bool(set(texts) - {"1"})


def _some_false(table: Table, column: str) -> bool:
    return table.holds_flags(column) and not table.flags(column).all()


def _some_dead(table: Table, column: str) -> bool:
    if re.search("dead|death|mortal|kill|remov|euthan", key(column)) and table.holds_flags(column):
        return bool(table.flags(column).any())
    return any(re.match("dead|died|death|kill|remov|mortal|euthan", key(text)) for text in table.coded(column).texts)


def _has_values(table: Table, column: str) -> bool:
    return bool(table.coded(column).texts) and not table.holds_row_numbers(column)


def _one_flank_each(table: Table, column: str) -> bool:
    """Whether some animals are known only by the left, and others only by the right."""
    sides = table.coded(column).each(lambda text: key(text).removesuffix("flank").removesuffix("side"), "")
    left, right, both = (np.isin(sides, words) for words in (["l", "left"], ["r", "right"], ["b", "both", "lr"]))
    animals = table.coded(table.roles["individual"]).codes
    by_left, by_right = set(animals[left | both]), set(animals[right | both])
    return bool(by_left - by_right and by_right - by_left)


_PERIOD = r"x?(?:\w*session|year|yr|season|survey|primary|period|campaign)(?:id|no|number|name|period|year|\d*)"
SESSIONS = Suspicion(
    _PERIOD,
    _varies,
    "looks like a session, but all rows are read as one closed population. If it is one, pass "
    "columns={{'session': {!r}}}; if not, rename it.",
)
REPEATED_SURVEYS = Suspicion(
    _PERIOD,
    _varies,
    "looks like repeated surveys, but all rows are pooled, and a transect's effort counts once. Make sure that the "
    "effort is the total, or read one survey at a time.",
)
SPECIES = Suspicion(
    r"species\w*|scientificname|commonname|taxon|spp?",
    _varies,
    "names several species, which are pooled into one estimate. Keep the rows of one, unless that is meant.",
)
FLANKS = Suspicion(
    r"(?:flank|side)\w*|\w*(?:flank|bodyside)",
    _one_flank_each,
    "shows animals known only by the left flank and others only by the right. One animal may be both, and counted "
    "twice, which inflates density. "
    "Give each row left, right or both in a column named flank.",
)
HIDDEN_FIXES = Suspicion(
    r"visible|valid|(?:is)?good|include",
    _some_false,
    "looks as if it marks bad fixes, as Movebank's visible does, but every row is used. Leave out the bad ones.",
)
EFFORT = Suspicion(
    r"\w*(?:effort|usage)\w*|(?:n|no|num|total|trap|camera|active|operating)*(?:days|nights|hours)"
    r"(?:active|open|on|deployed|operational|running|set)?|active|operational|operation|working|functioning|duration",
    _varies,
    "looks like effort, but is not used as such. If it is, give an effort table, or pass columns={{'effort': {!r}}}.",
)
DEPLOYMENT = Suspicion(
    r"(?:start|end|setup|retrieval|deployment|problem\d*)(?:date|time|start|end|from|to)*|deployed|retrieved",
    _varies,
    "looks like the dates when traps ran, but every trap is taken to run throughout. Use read_records, or give an "
    "effort table.",
)
COUNT = Suspicion(
    r"n|freq|frequency|captures|ncaptures|ncaps|number|visits|events|photos|times",
    _not_all_one,
    "looks like a number of detections, but each row counts once. If it is, pass columns={{'count': {!r}}}.",
)
NOT_DETECTED = Suspicion(
    r"seen|present|presence|observed|detection|detect|capture|y|valid|include",
    _some_false,
    "looks as if it marks rows with no detection, but every row counts. If so, pass columns={{'detected': {!r}}}.",
)
REMOVAL = Suspicion(
    r"fate|status|outcome|condition|disposition|death|mortality|killed|euthani[sz]ed|\w+dead|\w+death",
    _some_dead,
    "looks as if it marks animals that died, but they are taken to stay at large. Add a 0/1 column named removed.",
)
GROUP_SIZE = Suspicion(
    r"n|count|number|cluster|individuals|nindividuals|(?:herd|flock|pod|school)size",
    _not_all_one,
    "looks like the groups' sizes, but is not used as such. If it is, pass columns={{'size': {!r}}}.",
)
MULTIPLIER = Suspicion(
    r"multiplier|cuerate|samplefraction|samplingfraction",
    _has_values,
    "looks like a multiplier, but is not applied. Give it to the model with multipliers=.",
)
SEARCH_TIME = Suspicion(
    "searchtime",
    _has_values,
    "looks like the time spent listening, but is not in the effort. If it should be, multiply them.",
)
FREQUENCY = Suspicion(
    r"n|count|counts|number|animals|nanimals",
    _not_all_one,
    "looks like how many animals have each history, but each row is one. If so, pass columns={{'frequency': {!r}}}.",
)
ANGLE = Suspicion(
    r"(?:sighting)?angle\w*",
    _has_values,
    "suggests radial distances, but they are read as perpendicular. If they are radial, name them radial_distance.",
)
DOWNTIME = Suspicion(
    r"\w*(?:malfunction|failure|failed|downtime|inactive|stolen|lastphoto|lastimage|problem)\w*",
    _has_values,
    "looks as if it says when a trap was off, but is not used. Give such gaps as Problem1_from and Problem1_to.",
)
SESSIONS_OF_RECORDS = Suspicion(
    _PERIOD,
    _varies,
    "looks like a session, but all records are read as one closed population. Give the deployments a session.",
)
NO_HEADER = Suspicion(
    rf"{key(UNNAMED)}\d+", _has_values, "has no header, so it is not used. Give it one, or delete it."
)


def point_out(table: Table, *suspicions: Suspicion) -> None:
    """Warn of each column with no role that fits a suspicion. In a format that goes by position, names mean nothing."""
    columns = [] if table.by_position else [*table.taken("covariates"), *table.spare]
    for header, telling, advice in suspicions:
        suspects = [column for column in columns if re.fullmatch(header, key(column)) and telling(table, column)]
        if suspects:
            also = f" (and {listing(suspects[1:], 4)})" if len(suspects) > 1 else ""
            warn(f"{table.name}: the column {suspects[0]}{also} {advice.format(suspects[0])}")


def detected_rows(table: Table) -> np.ndarray:
    """False for the rows that a 0/1 column such as `detected` marks as no detection."""
    if "detected" not in table.roles:
        # "Captured" may as well hold a date.
        if not (candidates := [column for column in table.candidates("detected") if table.holds_flags(column)]):
            return np.ones(len(table), dtype=bool)
        table.choose("detected", candidates)
    return table.flags(table.roles["detected"]) | (table.coded(table.roles["detected"]).codes < 0)
