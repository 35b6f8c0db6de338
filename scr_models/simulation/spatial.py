"""Simulators for the spatial models."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import ONE_SESSION, Layout
from scr_models.data.plane import Plane
from scr_models.data.points import Points
from scr_models.errors import DataError
from scr_models.likelihood.sampling import Cohort, cohort, draw_histories, pick
from scr_models.models.formulas import Formulas, parse_formulas
from scr_models.models.points import describe_points
from scr_models.models.spatial import WORDS, Spaces, describe_spatial, detection_parameters
from scr_models.models.unmarked import describe_counts
from scr_models.readers.coordinates import coordinate_roles, read_coordinates
from scr_models.readers.sessions import session_labels, sessions_in, settle_sessions
from scr_models.readers.traps import read_layouts
from scr_models.simulation.population import (
    Parameters,
    as_recorded,
    design_for,
    draw_covariates,
    draw_kinds,
    population_size,
    settle,
)
from scr_models.space.statespace import StateSpace, session_spaces
from scr_models.tables.labels import in_order, natural
from scr_models.tables.read import read_table

NO_ANIMALS = pd.DataFrame(columns=["session", "individual"], dtype=object)
NO_DETECTIONS = (
    pd.DataFrame(columns=["animal", "trap", "occasion", "count", "removed"]).astype(int).astype({"removed": bool})
)


def _layouts(traps: Any, effort: Any, occasions: Any, space: Any) -> tuple[tuple[Layout, ...], Plane, bool]:
    """The layouts, their plane, and whether effort is in total. Bare traps are in the state-space's plane."""
    if isinstance(traps, Captures | Counts):
        if effort is not None or occasions is not None:
            raise DataError("A survey brings its own effort and occasions. To change them, pass its traps: data.traps.")
        return traps.layouts, traps.plane, getattr(traps, "totals", False)
    table = read_table(traps, name="traps")
    effort = None if effort is None else read_table(effort, name="effort")
    plane = getattr(next(iter(space.values())) if isinstance(space, Mapping) else space, "plane", Plane())
    states_its_plane = table.crs or coordinate_roles(table) == ("longitude", "latitude") or table.unit("x")
    placed = (
        read_coordinates(table, None, None) if states_its_plane else read_coordinates(table, plane.crs, plane.units)
    )
    sessions = settle_sessions(table, effort, listed=sessions_in(occasions))
    listed = [session_labels(part) for part in (table, effort) if part is not None]
    sessions += [name for labels in listed if labels is not None for name in labels]
    if effort is None and occasions is None and not table.candidates("effort") and not table.occasion_columns():
        raise DataError("Say how long the survey runs: pass occasions= or effort=.")
    array = read_layouts(table, placed, effort, in_order(sessions) or [ONE_SESSION], occasions)
    return tuple(array.layouts), array.plane, array.in_total


def _remove(rows: pd.DataFrame, chance: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each occasion with a capture is an animal's last with this chance."""
    visits = rows.groupby(["animal", "occasion"]).ngroup()
    fatal = (rng.random(len(rows)) < chance)[visits]
    last = rows["occasion"].where(fatal).groupby(rows["animal"]).transform("min")
    return rows.assign(removed=rows["occasion"] == last)[~(rows["occasion"] > last)]


def simulate_captures(
    traps: Any,
    space: Spaces,
    parameters: Parameters,
    *,
    occasions: int | dict[Any, int] | None = None,
    effort: Any = None,
    detector: str | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Mapping[str, Any] | None = None,
    removal: float = 0,
    continuous: bool = False,
    cost: Any = None,
    distances: Any = None,
    seed: Any = None,
    population: bool = False,
) -> Any:
    """Simulate a survey for any of the three SCR factories. It may have no captures.

    Args:
        traps: A table of traps in the state-space's coordinates, or a survey whose traps and effort to use.
        space: The habitat, or a dict with one for each session.
        parameters: The model's, by the names that a fit gives them, and the population's size over all
            sessions: `N`, its expectation `E_N`, or the expected density `D` per km².
        occasions: As for `read_captures`.
        effort: As for `read_captures`.
        detector: `"proximity"` unless the survey says otherwise.
        detection: As for `scr_discrete`.
        formula: As for `scr_discrete`; slopes such as `D_coef` are a list, or a dict by term.
        covariates: The animals' own: shares as in `{"sex": {"female": 0.6, "male": 0.4}}`, or a `pm.X.dist(...)`.
        removal: The chance that a capture is fatal.
        continuous: Whether centres lie anywhere in their cells, as `scr0` has it, or at the cells' centres.
        cost: As for `scr_discrete`.
        distances: As for `scr_discrete`.
        seed: For the random numbers.
        population: Whether also to return a table of all animals, with their centres and whether they were `detected`.

    Examples:
        >>> scr.simulate_captures(data.traps, space, {"N": 50, "p0": 0.2, "sigma": 600}, occasions=5, seed=1).n <= 50
        True
    """
    rng, (layouts, plane, totals) = np.random.default_rng(seed), _layouts(traps, effort, occasions, space)
    empty = Captures(
        layouts, NO_ANIMALS, NO_DETECTIONS, detector or getattr(traps, "detector", "proximity"), totals, plane
    )
    detection, names = detection_parameters(empty, detection)
    formulas = parse_formulas(formula, [*names, "D", "cost"])
    of_cells = [own.text for name, own in formulas.items() if name not in names]
    description = describe_spatial("simulation", empty, space, detection, of_cells, None, cost, distances)
    size = population_size(parameters, sum(own.area for own in description.spaces), rng)
    animals = draw_covariates(covariates, size, rng)
    design = design_for(animals, list(layouts), formulas, names, WORDS, totals)
    design["predictors"] = description.predictors | design["predictors"]
    description, values = settle(replace(description, **design), parameters)
    survey, theta = description.survey, description.theta(values, np)
    weights, apart = description.support.cells(values, np)
    if continuous and survey.distances != "straight":
        raise DataError("Least-cost and given distances are between cells' centres, so continuous=True cannot apply.")

    cell, kind = pick(np.exp(weights), rng, size), draw_kinds(description, values, size, rng)
    session, xy, parts = np.searchsorted(survey.cell_starts, cell, side="right") - 1, np.zeros((size, 2)), []
    for index, own in enumerate(description.spaces):
        who = np.flatnonzero(session == index)
        for some in np.array_split(who, len(who) * len(layouts[index].traps) // 4_000_000 + 1):
            place = cell[some] - survey.cell_starts[index]
            xy[some] = own.scatter(place, rng) if continuous else own.xy[place]
            group = cohort(survey, apart, index, kind[some], place)
            group = (
                Cohort(index, kind[some], np.linalg.norm(xy[some, None] - layouts[index].xy, axis=2))
                if continuous
                else group
            )
            rows = draw_histories(survey, theta, group, rng)
            parts.append(np.column_stack([some[rows[:, 0]], rows[:, 1:]]))
    detections = _remove(
        pd.DataFrame(np.concatenate(parts), columns=["animal", "trap", "occasion", "count"]), removal, rng
    )
    animals = as_recorded(animals.iloc[:size]).assign(session=np.array(empty.sessions, dtype=object)[session])
    seen = sorted(set(detections["animal"]), key=lambda animal: (natural(animals["session"][animal]), animal))
    detections = detections.assign(animal=pd.Index(seen, dtype=int).get_indexer(detections["animal"]))
    data = replace(
        empty,
        animals=as_recorded(animals.iloc[seen]),
        detections=detections.sort_values(["animal", "trap", "occasion"], ignore_index=True),
    )
    return (
        (data, animals.assign(x=xy[:, 0], y=xy[:, 1], detected=np.isin(np.arange(size), seen))) if population else data
    )


def simulate_counts(
    traps: Any,
    space: StateSpace,
    parameters: Parameters,
    *,
    occasions: int | None = None,
    effort: Any = None,
    seed: Any = None,
) -> Counts:
    """Simulate unmarked counts for `spatial_counts`, from `lam0`, `sigma` and a size.

    Arguments are as for `simulate_captures`.

    Examples:
        >>> truth = {"N": 30, "lam0": 0.5, "sigma": 700}
        >>> scr.simulate_counts(data.traps, space, truth, occasions=5, seed=1).matrix.shape
        (64, 5)
    """
    rng, (layouts, plane, _) = np.random.default_rng(seed), _layouts(traps, effort, occasions, space)
    empty = Counts(layouts, np.zeros(layouts[0].effort.shape, dtype=int), plane)
    description, values = settle(describe_counts(empty, space), parameters)
    space = description.spaces[0]
    centres = space.scatter(rng.integers(len(space), size=population_size(parameters, space.area, rng)), rng)
    nearness = np.exp(-((centres[:, None] - layouts[0].xy) ** 2).sum(axis=2) / (2 * values["sigma"] ** 2)).sum(axis=0)
    return replace(empty, matrix=rng.poisson(values["lam0"] * nearness[:, None] * layouts[0].effort))


def simulate_points(
    space: StateSpace, parameters: Parameters, *, formula: Formulas = None, seed: Any = None
) -> pd.DataFrame:
    """Simulate a table of `x` and `y` for `point_process`, from a size (`D` is per km²) and any `D_coef`.

    Examples:
        >>> len(scr.simulate_points(space, {"N": 40, "D_coef": 1.0}, formula="D ~ forest", seed=1))
        40
    """
    rng, (space,) = np.random.default_rng(seed), session_spaces(space, [ONE_SESSION], getattr(space, "plane", Plane()))
    description, values = settle(
        describe_points(Points(NO_ANIMALS, np.zeros((0, 2)), space.plane), space, formula), parameters
    )
    cells = pick(np.exp(description.support.cells(values, np)[0]), rng, population_size(parameters, space.area, rng))
    return pd.DataFrame(space.scatter(cells, rng), columns=["x", "y"])
