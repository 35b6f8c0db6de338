"""The field's usual column names, and the order and likeness of labels."""

import re
from collections.abc import Iterable
from typing import Any

_AXIS = "{0} {0}coord {0}coordinate coord{0} utm{0} {0}utm utms{0} point{0} {1} {1}ing utm{1}ing utm{2}"
# The first spelling is the column's own name, and wins over the rest.
ALIASES = {
    role: spellings.split()
    for role, spellings in {
        "individual": "individual individualid animal animalid ind indiv indid id",
        "trap": "trap trapid trapname detector detectorid station stationid camera cameraid locid locationid "
        "location site siteid det",
        "occasion": "occasion occ so occasionid samplingoccasion",
        "session": "session sessionid sess",
        "count": "count counts detections ndetections",
        "removed": "removed removal dead died",
        "effort": "effort usage trapnights trapdays",
        "x": _AXIS.format("x", "east", "e"),
        "y": _AXIS.format("y", "north", "n"),
        "longitude": "longitude lon long lng decimallongitude",
        "latitude": "latitude lat decimallatitude",
        "history": "history ch capturehistory encounterhistory histories",
        "frequency": "frequency freq",
        "distance": "distance dist perpendiculardistance perpdist radialdistance",
        "distbegin": "distbegin binstart",
        "distend": "distend binend",
        "size": "size groupsize clustersize",
        "stratum": "stratum regionlabel region",
        "area": "area stratumarea",
        "transect": "transect samplelabel transectid line point",
        "object": "object",
        "time": "time datetime datetimeoriginal timestamp eventstart",
        "date": "date",
        "start": "start startdate starttime setup setupdate deploymentstart deployed",
        "end": "end enddate endtime retrieval retrievaldate deploymentend retrieved",
        "species": "species scientificname",
    }.items()
}
# These count only where no plainer name is present.
VAGUE = {"id", "camera", "cameraid", "location", "site", "siteid", "line", "point", "region", "time"}
KNOWN = {spelling for spellings in ALIASES.values() for spelling in spellings}
# Roles whose header may end in a unit, as in "Easting (km)".
MEASURED = ("x", "y", "distance")
UNIT_ENDINGS = ("m", "km", "ft", "feet", "metres", "meters", "cm", "mi", "miles")
KNOWN |= {spelling + unit for role in MEASURED for spelling in ALIASES[role] for unit in UNIT_ENDINGS}


def key(name: Any) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def natural(label: Any) -> tuple[Any, ...]:
    """A sort key under which A2 comes before A10."""
    parts = re.split(r"([0-9]+)", str(label))
    return tuple(int(part) if index % 2 else part for index, part in enumerate(parts)), str(label)


def in_order(labels: Iterable[Any]) -> list[Any]:
    return sorted(set(labels), key=natural)


def look_alike(label: str, known: Iterable[str]) -> str:
    """A sentence about a known label that differs from this one only in case, spaces or zeros."""

    def as_number(text: str) -> Any:
        try:
            return float(text)
        except ValueError:
            return natural(text.casefold())[0]

    for other in known:
        if "".join(other.casefold().split()) == "".join(label.casefold().split()):
            return f" It differs from {other!r} only in letter case or spaces; spell both alike."
        if as_number(other) == as_number(label):
            return f" It differs from {other!r} only in leading or trailing zeros. IDs are text; spell both alike."
    return ""
