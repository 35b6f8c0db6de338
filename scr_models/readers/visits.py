"""Repeat visits to the same transects."""

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing
from scr_models.readers.transects import TransectGroups, surveys_in, transect_covariates
from scr_models.tables.labels import in_order
from scr_models.tables.roles import key
from scr_models.tables.table import Table


def take_visits(rows: Table, title: str) -> None:
    columns = {key(column): column for column in rows.frame}
    if not isinstance(title, str) or key(title) not in columns:
        raise DataError(
            f"visits= names the column that numbers each transect's visits, but {rows.name} has no {title!r}. Its "
            f"columns are {listing(rows.frame)}."
        )
    rows.take([columns[key(title)]], "visits")


def read_visits(rows: Table, transects: TransectGroups, is_object: np.ndarray) -> TransectGroups:
    """A row for each visit that was made: its `transect`, its `visit`, and the covariates with one value on each."""
    (column,) = rows.taken("visits")
    on = transects.of_row
    names = transects.groups["transect"].to_numpy()
    is_made = on >= 0
    labels = rows.names(column)
    rows.refuse(is_made & pd.isna(labels), f"{column} is missing. Say which visit this row is of.")
    if len(unvisited := np.setdiff1d(np.arange(len(names)), on)):
        raise DataError(
            f"{rows.name} has no visit to transect {names[unvisited[0]]!r}. Give each visit that saw nothing a row "
            "with no distance; or if there was none, leave the transect out."
        )
    order = in_order(labels[is_made])
    visit = pd.Index(order).get_indexer(labels)
    made, of_row = np.unique(np.where(is_made, on * len(order) + visit, -1), return_inverse=True)
    is_twice = is_made & ~is_object & (np.bincount(of_row)[of_row] > 1)
    for part in (pd.Series(surveys_in(rows)), *map(rows.cells, rows.candidates("date"))):
        is_twice |= is_made & (part.groupby(of_row).transform("nunique") > 1).to_numpy()
    rows.refuse(
        is_twice,
        "{} is numbered twice: it has a row with no distance beside other rows, or rows of several dates or surveys. "
        "Give each visit a number of its own, and each year's transects their own labels.",
        np.array([f"visit {label} to transect {name}" for label, name in zip(labels, names[on], strict=True)]),
    )
    site, visit = np.divmod(made[made >= 0], len(order))
    if len(site) == len(names):
        raise DataError(
            f"{rows.name} has one visit to each transect, which cannot show who was missed. Leave visits= out."
        )
    table = pd.DataFrame({"transect": site, "visit": np.array(order, dtype=object)[visit]})
    visits = TransectGroups(table, of_row - np.sum(made < 0))
    covariates = transect_covariates(rows, visits._replace(groups=table.assign(transect=names[site])))
    return visits._replace(groups=table.assign(**covariates.values))
