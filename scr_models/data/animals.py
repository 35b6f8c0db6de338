"""The table of animals: one row each, in a fixed order, with their covariates."""

import numpy as np
import pandas as pd

from scr_models.data.names import key, natural
from scr_models.data.table import Table, as_label
from scr_models.errors import DataError, listing, warn

UNKNOWN = ("unknown", "unk", "?", "undetermined")


def read_animals(table: Table, keys: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, dict[str, str]]:
    """The animals, the animal of each row, and the columns that cannot serve as covariates.

    The order depends on the labels alone, so that two fits of one survey pair their animals.
    """
    rows = list(keys.itertuples(index=False, name=None))
    distinct = sorted(set(rows), key=lambda row: tuple(map(natural, row)))
    places = {row: place for place, row in enumerate(distinct)}
    index = np.array([places[row] for row in rows], dtype=int)
    animals = pd.DataFrame(distinct, columns=keys.columns, dtype=object)
    alike = animals[animals.map(str.casefold).duplicated(keep=False)]["individual"]
    if len(alike):
        warn(f"{table.name}: the IDs {listing(alike)} differ only in letter case, and count as different animals.")

    covariates, problems = table.covariates(gaps=True, unknown=UNKNOWN)
    for name, values in covariates.items():
        column = pd.Series(values, dtype=values.dtype)
        first = column.groupby(index).first()
        clashes = np.flatnonzero(column.notna().to_numpy() & (values != first.to_numpy()[index]))
        if not len(clashes):
            animals[name] = first.to_numpy()
            continue
        row = clashes[0]
        problems[name] = (
            f"{table.where(row)}: animal {keys['individual'].iloc[row]!r} has two values of {name}, "
            f"{as_label(first[index[row]])!r} and {as_label(values[row])!r}. "
            "Give each animal one, or NA if it is unknown."
        )
        # Dates and notes differ between captures, and matter only if a formula names them. Sex may not.
        if key(name) == "sex":
            raise DataError(problems[name])
    return animals, index, problems
