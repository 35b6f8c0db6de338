"""The roles that a column can fill, the field's names for them, and the units that a header may state."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

LENGTH_UNITS = {
    spelling: unit
    for unit, spellings in {
        "m": "m metre metres meter meters",
        "km": "km kms kilometre kilometres kilometer kilometers",
        "cm": "cm centimetre centimetres centimeter centimeters",
        "ft": "ft foot feet",
        "yd": "yd yds yard yards",
        "mi": "mi mile miles",
        "nmi": "nmi nm nauticalmile nauticalmiles",
    }.items()
    for spelling in spellings.split()
}
AREA_UNITS = {"ha": "ha", "hectare": "ha", "hectares": "ha", "acre": "acre", "acres": "acre"} | {
    form.format(spelling): f"{unit}2"
    for spelling, unit in LENGTH_UNITS.items()
    for form in ("{}2", "sq{}", "{}sq", "square{}")
}
TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "days": "d day days trapdays cameradays",
        "nights": "night nights trapnights cameranights",
        "weeks": "week weeks",
        "hours": "h hr hrs hour hours",
        "minutes": "min mins minutes",
        "seconds": "sec secs seconds",
        "visits": "visits",
    }.items()
    for spelling in spellings.split()
}
ANGLE_UNITS = {"deg": "degrees", "degrees": "degrees", "rad": "radians", "radians": "radians"}


class Claim(IntEnum):
    """How strongly a header claims a role, the strongest first."""

    DEFINED = 0  # by Distance's flat file
    OWN = 1  # the role's own name
    USUAL = 2
    VAGUE = 3  # counts only where no plainer name is present


class Role(NamedTuple):
    usual: str
    vague: str = ""
    defined: str = ""
    units: dict[str, str] = {}  # noqa: RUF012


# Both axes list their names in one order, so that a name's partner stands in the same place.
_AXIS = "{0} {0}coord {0}coordinate coord{0} utm{0} {0}utm utms{0} point{0} {1} {1}ing utm{1}ing utm{2} {1}ingutm"
ROLES = {
    "individual": Role("individualid animal animalid ind indiv indid", "id"),
    "trap": Role(
        "trapid trapname detector detectorid station stationid locid locationid det",
        "camera cameraid location site siteid",
    ),
    "occasion": Role("occ so occasionid samplingoccasion"),
    "session": Role("sessionid sess"),
    "count": Role("counts detections ndetections"),
    "detected": Role("caught captured isdetected"),
    "removed": Role("removal dead died"),
    "flank": Role(""),
    "both_flanks_known": Role(""),
    "effort": Role("usage trapnights trapdays", units=LENGTH_UNITS | TIME_UNITS),
    "length": Role("linelength transectlength", units=LENGTH_UNITS),
    "visits": Role("nvisits numberofvisits"),
    "x": Role(_AXIS.format("x", "east", "e"), units=LENGTH_UNITS),
    "y": Role(_AXIS.format("y", "north", "n"), units=LENGTH_UNITS),
    "longitude": Role("lon long lng decimallongitude locationlong"),
    "latitude": Role("lat decimallatitude locationlat"),
    "history": Role("ch capturehistory encounterhistory histories"),
    "state": Role("", "stratum strata site stage"),
    "frequency": Role("freq"),
    "released": Role("releases nreleased numberreleased nringed nbanded ringed banded"),
    "never": Role("neverseen neverseenagain neverrecaptured neverrecovered notrecaptured notrecovered"),
    "distance": Role("dist perpendiculardistance perpdist perpdistance", units=LENGTH_UNITS),
    "radial": Role("radialdistance radialdist raddist sightingdistance", units=LENGTH_UNITS),
    "angle": Role("sightingangle", units=ANGLE_UNITS),
    "distbegin": Role("binstart", units=LENGTH_UNITS),
    "distend": Role("binend", units=LENGTH_UNITS),
    "size": Role("groupsize clustersize"),
    "stratum": Role("", "region", defined="regionlabel"),
    "area": Role("stratumarea", units=AREA_UNITS),
    "transect": Role("transectid", "line point", defined="samplelabel"),
    "object": Role(""),
    "observer": Role(""),
    "time": Role("datetime datetimeoriginal timestamp eventstart"),
    "date": Role(""),
    "start": Role("startdate startdatetime starttime setup setupdate deploymentstart deployed"),
    "end": Role("enddate enddatetime endtime retrieval retrievaldate deploymentend retrieved"),
    "species": Role("scientificname"),
}


class Naming(NamedTuple):
    claim: Claim
    spelling: str  # without the unit
    unit: str | None


def _namings(name: str, role: Role) -> dict[str, Naming]:
    claims = dict.fromkeys(role.usual.split(), Claim.USUAL) | dict.fromkeys(role.vague.split(), Claim.VAGUE)
    claims |= {name: Claim.OWN} | dict.fromkeys(role.defined.split(), Claim.DEFINED)
    with_unit = {
        f"{spelling}{joint}{ending}": Naming(max(claim, Claim.USUAL), spelling, unit)
        for spelling, claim in claims.items()
        for ending, unit in role.units.items()
        for joint in ("", "in")
    }
    return with_unit | {spelling: Naming(claim, spelling, None) for spelling, claim in claims.items()}


_NAMINGS = {name: _namings(name, role) for name, role in ROLES.items()}
KNOWN = frozenset(spelling for namings in _NAMINGS.values() for spelling in namings)


@lru_cache(maxsize=20_000)
def key(title: object) -> str:
    """A header without its case, spaces and punctuation, and without what R put before it."""
    text = unicodedata.normalize("NFKC", str(title)).casefold()
    whole = re.sub(r"[\W_]+", "", text)
    # R writes a leading # or byte-order mark as "X." or "ï..".
    bare = re.sub(r"[\W_]+", "", re.sub(r"^(?:x\.u\.feff\.|x\.+|ï\.\.|ï»¿)", "", text))
    return bare if bare in KNOWN and whole not in KNOWN else whole


def naming(title: str, role: str) -> Naming | None:
    """How a header names a role, if it does."""
    return _NAMINGS[role].get(key(title))


def unit_in(title: str, role: str) -> str | None:
    """The unit that a header states for a role, whether or not we know the rest of the header."""
    if known := naming(title, role):
        return known.unit
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", title).replace("^", ""))
    words, units = re.findall(r"[^\W_]+", spaced.casefold()), ROLES[role].units
    endings = ["".join(words[-count:]) for count in (2, 1) if len(words) > count]
    return next((units[ending] for ending in endings if ending in units), None)


def are_partners(east: str, north: str) -> bool:
    """Whether two headers name x and y in the same style, as Easting and Northing do."""
    styles = [
        ROLES[axis].usual.split().index(named.spelling)
        for axis, title in (("x", east), ("y", north))
        if (named := naming(title, axis))
    ]
    return len(styles) == 2 and styles[0] == styles[1] and unit_in(east, "x") == unit_in(north, "y")
