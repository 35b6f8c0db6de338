"""Movebank's export, which keeps outliers as rows, and the fixes of a tag that was on no animal."""

import numpy as np

from scr_models.data.coordinates import coordinate_roles
from scr_models.errors import listing, warn
from scr_models.tables.roles import key
from scr_models.tables.table import Table

ANIMAL = "individuallocalidentifier"
SIGNS: tuple[str, ...] = (
    ANIMAL,
    "taglocalidentifier",
    "locationlong",
    "algorithmmarkedoutlier",
    "manuallymarkedoutlier",
)
SIGNS += ("locationlat", "individualtaxoncanonicalname", "sensortype", "studyname")
ROLES = {"longitude": "locationlong", "latitude": "locationlat", "time": "timestamp"}


def _outliers(table: Table, titles: dict[str, str]) -> np.ndarray:
    """`visible` is Movebank's own summary of the flags, in which a mark of valid overrides the others."""
    if "visible" in titles:
        return ~table.flags(titles["visible"])
    marked = np.zeros(len(table), dtype=bool)
    for column in (column for name, column in titles.items() if name.endswith("markedoutlier")):
        marked |= table.flags(column)
    return marked & ~table.flags(titles["manuallymarkedvalid"]) if "manuallymarkedvalid" in titles else marked


def as_movebank(table: Table) -> Table:
    """The fixes to use, if it is such an export. An ID column that the user added comes before Movebank's."""
    titles = {key(column): column for column in table.frame}
    if not titles.keys() & SIGNS:
        return table
    added = "individual" in table.roles or any(key(one) != "individualid" for one in table.candidates("individual"))
    is_whole = ANIMAL in titles and not added
    if is_whole:
        table.roles["individual"] = titles[ANIMAL]
        table.roles |= {
            role: titles[name] for role, name in ROLES.items() if name in titles and role not in table.roles
        }
    hidden = _outliers(table, titles)
    table.warn(hidden, "Movebank marks this fix as an outlier, so it is set aside.")
    table.take([titles["visible"]] if "visible" in titles else [], "outliers")
    loose = table.cells(table.need("individual")).isna().to_numpy() & ~hidden
    table.warn(loose, "the tag was on no animal, so the fix is set aside.")
    if (taxon := titles.get("individualtaxoncanonicalname")) and len(table.coded(taxon).texts) > 1:
        warn(
            f"{table.name} has several species, which are pooled: {listing(table.coded(taxon).texts)}. Keep the "
            "rows of one."
        )
    if (sex := titles.get("animalsex")) and "sex" not in titles:
        table.frame = table.frame.rename(columns={sex: "sex"})
    if is_whole:
        coordinate_roles(table)
        kept = [column for column in table.spare if key(column) == "sex"] + table.candidates("session")
        table.take([column for column in table.spare if column not in kept], "unused")
    return table.subset(~hidden & ~loose)
