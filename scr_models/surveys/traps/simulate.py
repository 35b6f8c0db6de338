"""New surveys at traps, of animals whose centres are known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.coordinates import Placed, coordinate_roles, read_coordinates
from scr_models.data.counts import Counts
from scr_models.data.layout import ONE_SESSION, Layout
from scr_models.data.plane import Plane
from scr_models.data.searches import Searches
from scr_models.data.telemetry import Telemetry
from scr_models.errors import DataError
from scr_models.likelihood.sampling import cohort, cohort_at
from scr_models.model.simulation import NO_ANIMALS, as_recorded
from scr_models.model.states import Animals
from scr_models.parameters.algebra import Values
from scr_models.readers.sessions import Occasions, session_labels, sessions_in, settle_sessions
from scr_models.readers.traps import read_layouts
from scr_models.space.statespace import plane_of
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.collars import draw_fixes
from scr_models.surveys.traps.replicates import caught, in_runs
from scr_models.tables.labels import in_order, natural
from scr_models.tables.read import read_table
from scr_models.tables.table import Table

NO_DETECTIONS = (
    pd.DataFrame(columns=["animal", "trap", "occasion", "count", "removed"]).astype(int).astype({"removed": bool})
)


class Planned(NamedTuple):
    layouts: tuple[Layout, ...]
    plane: Plane
    totals: bool  # whether effort is in total


def placed_traps(table: Table, plane: Plane) -> Placed:
    """Traps are in this plane, unless their table states its own."""
    states_its_plane = table.crs or coordinate_roles(table) == ("longitude", "latitude") or table.unit("x")
    return read_coordinates(table, None, None) if states_its_plane else read_coordinates(table, plane.crs, plane.units)


def planned_layouts(traps: object, effort: object, occasions: Occasions, space: object) -> Planned:
    if isinstance(traps, Captures | Counts):
        if effort is not None or occasions is not None:
            raise DataError("A survey brings its own effort and occasions. To change them, pass its traps: data.traps.")
        return Planned(traps.layouts, traps.plane, traps.totals)
    table = read_table(traps, name="traps")
    usage = None if effort is None else read_table(effort, name="effort")
    placed = placed_traps(table, plane_of(space))
    sessions = settle_sessions(table, usage, listed=sessions_in(occasions))
    listed = [session_labels(part) for part in (table, usage) if part is not None]
    sessions += [name for labels in listed if labels is not None for name in labels]
    if effort is None and occasions is None and not table.candidates("effort") and not table.occasion_columns():
        raise DataError("Say how long the survey runs: pass occasions= or effort=.")
    array = read_layouts(table, placed, usage, in_order(sessions) or [ONE_SESSION], occasions)
    return Planned(tuple(array.layouts), array.plane, array.in_total)


def empty_survey(planned: Planned, detector: str) -> Captures:
    layouts, plane, totals = planned
    if layouts[0].searched:
        return Searches(layouts, NO_ANIMALS, NO_DETECTIONS.assign(x=0.0, y=0.0), detector, totals, plane)
    return Captures(layouts, NO_ANIMALS, NO_DETECTIONS, detector, totals, plane)


def catch(
    array: TrapArray, values: Values, animals: Animals, rng: np.random.Generator, *, as_visits: bool = False
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each animal's centre, and the detections of them all; or their visits, before any bursts or single catches."""
    survey = replace(array.encounters, bursts=False) if as_visits else array.encounters
    detector = "count" if as_visits else array.data.detector
    theta = array.theta(values)
    distances = array.cell_distances(values)
    xy = np.zeros((len(animals.kind), 2))
    parts = []
    for session, (space, layout) in enumerate(zip(array.habitat.spaces, array.layouts, strict=True)):
        who = np.flatnonzero(animals.session == session)
        for some in in_runs(who, layout.effort, detector):
            if array.habitat.continuous:
                xy[some] = space.scatter(animals.place[some], rng)
                group = cohort_at(survey, session, animals.kind[some], xy[some])
            else:
                xy[some] = space.xy[animals.place[some]]
                group = cohort(survey, distances, session, animals.kind[some], animals.place[some])
            parts.append(caught(survey, detector, theta, group, some, rng))
    return xy, pd.concat(parts, ignore_index=True)


def of_detected(table: pd.DataFrame, rows: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Detections of the animals in a table, numbered among those that were detected; and those animals' rows."""
    seen = np.array(
        sorted(set(rows["animal"]), key=lambda animal: (natural(table["session"][animal]), animal)), dtype=int
    )
    rows = rows.assign(animal=pd.Index(seen).get_indexer(rows["animal"]))
    return rows.sort_values(["animal", "trap", "occasion"], ignore_index=True), seen


def as_captures(empty: Captures, table: pd.DataFrame, rows: pd.DataFrame) -> tuple[Captures, np.ndarray]:
    """The survey that has these detections of the animals in a table, and the rows there of those that it detected."""
    rows, seen = of_detected(table, rows)
    return replace(empty, animals=as_recorded(table.iloc[seen]), detections=rows), seen


def collar(
    array: TrapArray,
    values: Values,
    table: pd.DataFrame,
    animals: Animals,
    fixes: int,
    rng: np.random.Generator,
    *,
    linked: bool,
) -> Telemetry:
    """So many fixes of each of these animals. Those that are not linked get other centres, anywhere."""
    assert animals.xy is not None
    survey = array.encounters
    theta = array.theta(values)
    use = array.predictors.get("use")
    parts = []
    for session, kind, own_centre in zip(animals.session, animals.kind, animals.xy, strict=True):
        space = array.habitat.spaces[session]
        here = survey.sessions[session]
        sigma = np.exp(theta[1, survey.profile(kind, 0, here.setting[here.effort > 0][0])])
        centre = own_centre if linked else space.xy[rng.integers(len(space))]
        log_use = use.linked(values, np)[array.habitat.cells_of(session)] if use else None
        parts.append(draw_fixes(array.rule.falloff, space, centre, sigma, log_use, fixes, rng))
    return Telemetry(as_recorded(table), np.repeat(np.arange(len(table)), fixes), np.concatenate(parts), linked)
