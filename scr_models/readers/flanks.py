"""Which side of its animal each photograph shows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.flanks import Flanks
from scr_models.errors import DataError
from scr_models.tables import meanings, signs
from scr_models.tables.signs import BOTH, LEFT, RIGHT
from scr_models.tables.table import Table

FLANK_ROLES = ("flank", "both_flanks_known")
FURTHEST, FEWEST = 2.5, 5  # between an ID's two sides, in moves of one side; and the IDs that can show it


class Sides(NamedTuple):
    of_row: np.ndarray
    both_known: np.ndarray  # for each row


def find_sides(table: Table) -> None:
    """A covariate of a format that goes by position may be the flank too."""
    named = replace(table, by_position=False)
    meanings.judge(named, meanings.FLANKS)
    if named.find("flank"):
        meanings.judge(named, meanings.BOTH_FLANKS)
        named.find("both_flanks_known")


def read_sides(table: Table) -> Sides | None:
    find_sides(table)
    if (column := table.roles.get("flank")) is None:
        return None
    sides, known = table.coded(column).each(signs.side, signs.NO_SIDE, int), table.roles.get("both_flanks_known")
    message = f"{column} is {{}}, which is neither left, right nor both. Correct it."
    table.refuse(sides == signs.OTHER, message, table.frame[column])
    return Sides(sides, table.flags(known) if known else np.zeros(len(table), dtype=bool))


def _refuse_numbered_apart(table: Table, rows: pd.DataFrame, xy: np.ndarray) -> None:
    """An ID's left and right sides lie far apart, where each side was numbered from 1. `rows` have one side each."""
    places = pd.DataFrame(xy).groupby([rows["animal"].to_numpy(), rows["side"].to_numpy()])
    centres = places.mean().unstack().dropna()
    if len(centres) < FEWEST or centres.shape[1] < 4:
        return
    between = np.hypot(*(centres[axis, LEFT] - centres[axis, RIGHT] for axis in range(2)))
    within = np.sqrt(2 * places.var().sum(axis=1, skipna=False).mean())
    if np.median(between) > FURTHEST * within > 0:
        raise DataError(
            f"{table.name}: the left and the right flank of one ID are mostly far apart, so each side seems to be "
            "numbered by itself. Give each flank its own ID, such as L12 and R12. If they are known to be one animal, "
            "mark that with a 1 in a column both_flanks_known."
        )


def flanks_of(table: Table, sides: Sides, rows: pd.DataFrame, animals: pd.DataFrame, xy: np.ndarray) -> Flanks | None:
    """None where no two IDs could be one animal. `rows` are the table's detections, indexed by their places in it."""
    rows, side = rows.assign(side=sides.of_row[rows.index]), np.full(len(animals), BOTH)
    left, right, both = (np.bincount(rows["animal"], rows["side"] == one, len(animals)) > 0 for one in range(3))
    both |= np.bincount(rows["animal"], sides.both_known[rows.index], len(animals)) > 0
    in_doubt = ~both[rows["animal"]] & (rows["side"] >= 0).to_numpy()
    _refuse_numbered_apart(table, rows[in_doubt], xy[in_doubt])
    side[left & ~right & ~both], side[right & ~left & ~both] = LEFT, RIGHT
    flanks = Flanks(rows, side)
    if not flanks.may_be_one(animals).any():
        return None
    table.rows(rows.index).refuse(
        (rows["side"] < 0).to_numpy(),
        f"{table.roles['flank']} is blank or unknown, which is neither left, right nor both. Fill it in.",
    )
    return flanks
