"""Transects in a state-space, whose cells give them covariates."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from scr_models.data.distances import Distances
from scr_models.data.seasons import Seasons
from scr_models.data.survey import Survey
from scr_models.errors import DataError, listing
from scr_models.formulas.cells import session_covariates
from scr_models.formulas.new_rows import level_places
from scr_models.formulas.parsing import warn_of_columns
from scr_models.formulas.spellings import SESSION_TREND
from scr_models.model.habitat import Habitat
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


def _sessions_of(data: Distances, habitat: Habitat, population: Survey) -> np.ndarray:
    """Each transect's session. Where density is the same in all, any will do."""
    names = population.sessions
    stated = [column for column in data.transects.columns[3:] if column.casefold() in ("session", "year")]
    if len(names) > 1 and stated:
        return level_places("session", data.transects[stated[0]], np.array(names, dtype=object), "its transects")
    by_session = {name.casefold() for name in ("session", SESSION_TREND, *session_covariates(population))}
    differs = isinstance(population, Seasons) or by_session & {name.casefold() for name in habitat.density.effects}
    if len(names) > 1 and differs:
        raise DataError(
            f"Density differs between the sessions {listing(names)}, but the transects do not say which they are "
            "of. Give them a column named year, with those labels."
        )
    return np.zeros(len(data.transects), dtype=int)


def sites_in(data: Distances, habitat: Habitat, population: Survey) -> tuple[np.ndarray, np.ndarray | None]:
    """Each transect's session, and its cell within that; None for the cells if they have no coordinates."""
    sessions = _sessions_of(data, habitat, population)
    cells = cells_in(data, habitat, population)
    return sessions, None if cells is None else cells - habitat.starts[sessions]


def cells_in(data: Distances, habitat: Habitat, population: Survey) -> np.ndarray | None:
    """The cell that each transect lies in, among those of all sessions; None if they have no coordinates.

    `population` is the data that name the sessions.
    """
    if (xy := data.transect_xy) is None:
        return None
    sessions = _sessions_of(data, habitat, population)
    cells = np.zeros(len(xy), dtype=int)
    for session, space in enumerate(habitat.spaces):
        if len(here := np.flatnonzero(sessions == session)):
            cells[here] = habitat.starts[session] + cells_under(data, xy[:, None], space, here)[:, 0]
    return cells


def covariates_in(data: Distances, habitat: Habitat, population: Survey) -> pd.DataFrame:
    """Each transect's own covariates; and for the rest, those of its session, and of the cell that it lies in."""
    sessions = _sessions_of(data, habitat, population)
    of_sessions = session_covariates(population) | {"session": population.sessions}
    others = pd.DataFrame({name: np.asarray(values)[sessions] for name, values in of_sessions.items()})
    others[SESSION_TREND] = sessions
    if (cells := cells_in(data, habitat, population)) is not None:
        of_cells = pd.concat([space.covariates for space in habitat.spaces], ignore_index=True)
        others = others.assign(**of_cells.iloc[cells].reset_index(drop=True))
    table = data.transects.iloc[:, 3:].reset_index(drop=True)
    own = set(map(str.casefold, table))
    return table.assign(**{name: values for name, values in others.items() if str(name).casefold() not in own})
