"""Transects in a state-space, whose cells give them covariates."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from scr_models.data.distances import Distances
from scr_models.errors import DataError
from scr_models.formulas.parsing import warn_of_columns
from scr_models.space.statespace import StateSpace


def cells_under(data: Distances, places: np.ndarray, space: StateSpace, transects: np.ndarray) -> np.ndarray:
    """The cell at each of these transects' `places`, as (transect, point); -1 where a line leaves the habitat."""
    cells = space.nearest(places[transects].reshape(-1, 2)).reshape(len(transects), -1)
    for outside in transects[(cells < 0).all(axis=1)][:1]:
        x, y = places[outside].mean(axis=0)
        raise DataError(
            f"Transect {data.transects['transect'].iloc[outside]!r} at ({x:.7g}, {y:.7g}) is outside the state-space. "
            f"Give its x and y in the state-space's coordinates ({space.plane}), or extend the state-space."
        )
    return cells


def along_transects(values: pd.Series, cells: np.ndarray) -> np.ndarray:
    """The mean of the cells' values along each transect, or the commonest level."""
    transect, point = np.nonzero(cells >= 0)
    under = values.iloc[cells[transect, point]].groupby(transect)
    return (under.mean() if values.dtype.kind == "f" else under.agg(lambda levels: levels.mode().iloc[0])).to_numpy()


def with_covariates_of(data: Distances, space: StateSpace, variables: Collection[str]) -> Distances:
    """With those of the cells' covariates that the formulas name, and that the survey lacks."""
    own = {name.casefold() for table in (data.transects, data.animals) for name in table}
    wanted = set(map(str.casefold, variables)) - own
    for name in (name for name in space.problems if name.casefold() in wanted):
        raise DataError(space.problems[name])
    if not (names := [name for name in space.covariates if name.casefold() in wanted]):
        return data
    if (xy := data.transect_xy) is None:
        raise DataError(
            f"The transects have no coordinates at which to take {names[0]} from the state-space. Give them x and y."
        )
    warn_of_columns([space], names)
    cells = cells_under(data, xy[:, None] if data.paths is None else data.paths, space, np.arange(len(xy)))
    taken = {name: along_transects(space.covariates[name], cells) for name in names}
    return replace(data, transects=data.transects.assign(**taken))
