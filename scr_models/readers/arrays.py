"""Matrices and arrays, whose traps go by position, as tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scr_models.errors import DataError
from scr_models.tables.labels import as_label
from scr_models.tables.read import read_table
from scr_models.tables.table import Table


def _is_plain(table: Table, role: str) -> bool:
    """A matrix whose columns have the names of roles is an ordinary table."""
    return table.array is not None and role not in table.roles and not table.candidates(role)


def _table(frame: pd.DataFrame, source: Table) -> Table:
    return replace(read_table(frame), name=source.name, declined=source.declined)


def _numbers(table: Table) -> np.ndarray:
    assert table.array is not None
    if table.array.values.dtype.kind not in "biuf":
        raise DataError(f"{table.name} must hold numbers, or have columns with names such as individual and trap.")
    return table.array.values


def named_traps(traps: Table, records: Table) -> Table:
    """Traps that have no names are numbered from 1, where they or the records are an array."""
    has_names = "trap" in traps.roles or traps.copy().find("trap", also=["id", "name"])
    if has_names or (traps.array is None and records.array is None):
        return traps
    frame, names = traps.frame, traps.array.names[0] if traps.array else None
    if traps.array and traps.array.names[-1] is None:
        if traps.array.values.shape[1:] != (2,):
            raise DataError(f"{traps.name} needs a row for each trap, and the two columns x and y.")
        frame = frame.set_axis(["x", "y"], axis=1)
    return replace(traps, frame=frame.assign(trap=range(1, len(frame) + 1) if names is None else names), array=None)


def _trap_names(traps: Table) -> np.ndarray:
    traps = traps.copy()
    return traps.cells(traps.need("trap", also=["id", "name"])).to_numpy()


def _along(table: Table, axis: int, names: np.ndarray) -> np.ndarray:
    """The traps along an axis: its own names if those are the traps', and otherwise the traps in their order."""
    own = table.array.names[axis] if table.array else None
    return own if own is not None and set(map(as_label, own)) == set(names) else names


def by_trap(table: Table, traps: Table, role: str) -> Table:
    """Effort or counts, as (trap, occasion) or in total."""
    if not _is_plain(table, "trap"):
        return table
    values, names = _numbers(table), _trap_names(traps)
    if values.ndim > 2 or values.shape[:1] != (len(names),):
        raise DataError(
            f"{table.name} has the shape {values.shape}. It needs a row for each of the {len(names)} traps, and a "
            "column for each occasion."
        )
    titles = [role] if values.ndim == 1 else range(1, values.shape[1] + 1)
    return _table(pd.DataFrame(1 * values, columns=titles).assign(trap=_along(table, 0, names)), table)


def captures_in(table: Table, traps: Table) -> tuple[Table, np.ndarray | None]:
    """From (animal, trap, occasion), or totals as (animal, trap). Also whether each trap ran on each occasion."""
    if not _is_plain(table, "individual"):
        return table, None
    assert table.array is not None
    values, names = _numbers(table), _trap_names(traps)
    axes = [axis for axis in range(1, values.ndim) if values.shape[axis] == len(names)]
    if values.ndim > 3 or not axes:
        raise DataError(
            f"{table.name} has the shape {values.shape}. It needs to be animal by trap by occasion, or animal by trap, "
            f"with the {len(names)} traps of {traps.name}."
        )
    counts, names = np.atleast_3d(np.moveaxis(values, axes[0], 1)), _along(table, axes[0], names)
    is_blank = np.isnan(counts)
    if (is_blank != is_blank[:1]).any():
        raise DataError(f"{table.name} is NA for some animals and not for others. Write 0 where one was not caught.")
    # Rows of zeros, which augment the data, name no animal.
    animal, trap, occasion = np.nonzero((counts != 0) & ~is_blank)
    ids = animal + 1 if table.array.names[0] is None else table.array.names[0][animal]
    frame = pd.DataFrame({"individual": ids, "trap": names[trap], "count": 1 * counts[animal, trap, occasion]})
    if values.ndim == 2:
        return _table(frame, table), None
    running = ~is_blank.any(axis=0)[pd.Index(names).get_indexer(_trap_names(traps))]
    return _table(frame.assign(occasion=occasion + 1), table), running
