"""The codes of the states that animals were seen in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing
from scr_models.limits import within_limit
from scr_models.tables.labels import MISSING, as_label, match
from scr_models.tables.table import Table


class StateCodes(NamedTuple):
    names: tuple[str, ...] = ()
    unknown: str | None = None  # that of a capture whose state was not recorded

    @property
    def all(self) -> tuple[str, ...]:
        return self.names if self.unknown is None else (*self.names, self.unknown)


def state_codes(states: Sequence[object] | str | None, unknown: object) -> StateCodes:
    if states is not None and not isinstance(states, str | list | tuple | np.ndarray):
        raise DataError(f"states takes the codes that the survey uses, as in states=['A', 'B'], not {states!r}.")
    names = () if states is None else tuple(map(as_label, states))
    if unknown is not None and not names:
        raise DataError("unknown_state= is the code of a state that was not recorded, so it needs states= too.")
    code = None if unknown is None else as_label(unknown)
    if code in (*names, "0", "."):
        raise DataError(f"unknown_state={code!r} must differ from 0 and from the states, {listing(names)}.")
    if states is not None and (len(set(names)) < max(len(names), 2) or {"0", "."} & set(names)):
        raise DataError(f"states needs two or more different codes other than 0, not {listing(names)}.")
    within_limit("states", len(names), "Merge the sites into regions; or give their places, and fit scr_open.")
    return StateCodes(names, code)


def state_numbers(
    table: Table, marks: np.ndarray, row: np.ndarray, codes: StateCodes, animals: np.ndarray
) -> np.ndarray:
    """The place among the codes of each capture's mark. A blank is of the unknown state, if there is one."""
    places = match(marks.astype(object), codes.all).places
    if codes.unknown is not None:
        is_blank = pd.Series(marks, dtype=object).str.casefold().isin(["", *MISSING]).to_numpy()
        places = np.where((places < 0) & is_blank, len(codes.names), places)
    if (places < 0).any():
        first = places.argmin()
        raise DataError(
            f"{table.where(row[first])}: animal {animals[row[first]]!r} was seen in the unknown state "
            f"{str(marks[first])!r}; the states are {listing(codes.names)}. Correct it, or add it to states=. If it "
            "means that the state was not recorded, pass it as unknown_state=."
        )
    return places


def with_states(table: Table, rows: pd.DataFrame, codes: StateCodes, animals: np.ndarray) -> pd.DataFrame:
    """A table's captures, each with its `state`."""
    marks = table.cells(table.roles["state"]).fillna("").to_numpy()[rows.index]
    state = pd.Series(state_numbers(table, marks, rows.index.to_numpy(), codes, animals), rows.index)
    recorded = state.where(state < len(codes.names))
    clashes = recorded.notna() & (recorded != recorded.groupby(rows["animal"]).transform("first"))
    table.refuse(
        np.isin(range(len(table)), rows.index[clashes]),
        "animal {} is in two states within one session, in which nothing may change. Give it one state for the "
        "session, or make those occasions sessions of their own.",
        animals,
    )
    return rows.assign(state=state)
