"""Which side of its animal each photograph shows."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.flanks import BOTH, LEFT, RIGHT, Flanks
from scr_models.tables.labels import is_unidentified
from scr_models.tables.roles import key
from scr_models.tables.table import Table

WORDS = {"l": LEFT, "left": LEFT, "r": RIGHT, "right": RIGHT}
WORDS |= dict.fromkeys(["b", "both", "lr", "rl", "leftright", "leftandright"], BOTH)
FLANK_ROLES = ("flank", "both_flanks_known")
UNKNOWN, OTHER = -1, -2
FLANK_HEADER, KNOWN_HEADER = r"(?:flank|side)\w*|\w*(?:flank|bodyside)", r"both(?:flanks?|sides?)known"


class Sides(NamedTuple):
    column: str
    known_columns: list[str]  # that of both_flanks_known, if there is one
    of_row: np.ndarray
    both_known: np.ndarray  # for each row


def _side(text: str) -> int:
    word = re.sub("(flank|side)s?$", "", key(text))
    return WORDS.get(word, UNKNOWN if is_unidentified(text) or not word else OTHER)


def _named(table: Table, role: str, header: str) -> list[str]:
    return (
        [table.roles[role]] if role in table.roles else [one for one in table.spare if re.fullmatch(header, key(one))]
    )


def read_sides(table: Table) -> Sides | None:
    """From a column named flank, or one such as `side` whose values are all flanks."""
    known = _named(table, "both_flanks_known", KNOWN_HEADER)
    for column in _named(table, "flank", FLANK_HEADER):
        sides = table.coded(column).each(_side, UNKNOWN, int)
        if key(column) == "flank" or table.roles.get("flank") == column:
            message = f"{column} is {{}}, which is neither left, right nor both. Correct it."
            table.refuse(sides == OTHER, message, table.frame[column])
        if (sides >= 0).any() and not (sides == OTHER).any():
            return Sides(column, known[:1], sides, table.flags(known[0]) if known else np.zeros(len(table), dtype=bool))
    return None


def flanks_of(table: Table, sides: Sides, rows: pd.DataFrame, animals: pd.DataFrame) -> Flanks | None:
    """None where no two IDs could be one animal. `rows` are the table's detections, indexed by their places in it."""
    rows, side = rows.assign(side=sides.of_row[rows.index]), np.full(len(animals), BOTH)
    left, right, both = (np.bincount(rows["animal"], rows["side"] == one, len(animals)) > 0 for one in range(3))
    both |= np.bincount(rows["animal"], sides.both_known[rows.index], len(animals)) > 0
    side[left & ~right & ~both], side[right & ~left & ~both] = LEFT, RIGHT
    flanks = Flanks(rows, side)
    if not flanks.may_be_one(animals).any():
        return None
    table.rows(rows.index).refuse(
        (rows["side"] < 0).to_numpy(),
        f"{sides.column} is blank or unknown, which is neither left, right nor both. Fill it in.",
    )
    table.take([sides.column], "flank")
    table.take(sides.known_columns, "both_flanks_known")
    return flanks
