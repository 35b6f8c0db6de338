"""How far animals are from traps: a first guess of sigma, and distances other than straight lines."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scr_models.data.captures import Captures
from scr_models.data.plane import typical_spacing
from scr_models.data.traps import AtTraps
from scr_models.errors import DataError, choose, listing
from scr_models.formulas.cells import cell_predictor
from scr_models.formulas.parsing import Formula
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.kernel.paths import UNREACHABLE
from scr_models.likelihood.leastcost import network, shortest_paths
from scr_models.limits import within_limit
from scr_models.parameters.algebra import distinct_rows
from scr_models.space.covariates import covariate_at
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import as_label, find_label


def trap_spacing(data: AtTraps) -> float:
    return max(0 if layout.searched else typical_spacing(layout.active_xy) for layout in data.layouts)


def spatial_recaptures(data: Captures) -> int:
    """How many times an animal was caught or fixed at a place where it had not been."""
    places, _ = distinct_rows([*data.detection_xy.T, data.detections["animal"].to_numpy()])
    return len(places) - data.n + (data.telemetry.freedom if data.telemetry else 0)


def capture_spread(data: Captures) -> tuple[float, int]:
    """The pooled sd of each animal's captures along an axis, and the captures beyond each animal's first."""
    counts = data.detections["count"].to_numpy()
    animal = data.detections["animal"].to_numpy()
    xy = data.detection_xy
    means = np.column_stack([np.bincount(animal, counts * axis) / np.bincount(animal, counts) for axis in xy.T])
    # A line shows only the moves along itself.
    axes = 1 if (searched := data.layouts[0].searched) and not searched.are_plots else 2
    freedom = counts.sum() - data.n
    return float(np.sqrt(counts @ ((xy - means[animal]) ** 2).sum(axis=1) / max(axes * freedom, 1))), int(freedom)


def guess_sigma(data: Captures, fallback: float) -> float:
    """The pooled spread of each animal's captures and fixes, but no less than the traps' spacing can show."""
    spread, freedom = capture_spread(data)
    spread = max(spread, trap_spacing(data) / 3)
    if (fixes := data.telemetry) and fixes.freedom:
        spread = np.sqrt(np.average([spread**2, fixes.spread**2], weights=[freedom, fixes.freedom]))
    return float(spread) or fallback


def check_habitat(data: AtTraps, spaces: Sequence[StateSpace], caught: Sequence[np.ndarray], sigma: float) -> None:
    """Refuse a state-space that is far from the traps marked as having caught something."""
    for layout, space, marked in zip(data.layouts, spaces, caught, strict=True):
        rows = marked if len(marked) else np.arange(len(layout.traps))
        points = layout.as_points(sigma)
        spacing = 0 if layout.searched else typical_spacing(layout.xy)
        gaps = pd.Series(KDTree(space.xy).query(points.xy)[0]).groupby(points.traps["trap"].to_numpy()).min()
        gaps = gaps[layout.traps["trap"]].to_numpy()[rows]
        worst = np.argmax(gaps) if len(marked) else np.argmin(gaps)
        if gaps[worst] > 5 * max(sigma, spacing / 2) + space.spacing:
            trap = layout.traps.iloc[rows[worst]]
            unit = data.units
            raise DataError(
                f"{'Captures' if len(marked) else 'The traps'} are far from any habitat: trap {trap['trap']!r} at "
                f"({trap['x']:.7g}, {trap['y']:.7g}) is "
                f"{gaps[worst]:,.4g} {unit} from the nearest cell, and sigma is about {sigma:,.3g} {unit}. Check the "
                "trap's coordinates, and that the traps and the state-space have the same CRS and units."
            )


def _for_session(given: object, session: str, what: str) -> object:
    if not isinstance(given, Mapping):
        return given
    named = {find_label(name, [session]): value for name, value in given.items()}
    return named[choose(f"session in {what}", session, named)]


def _own_distances(given: object, space: StateSpace, traps: pd.Series) -> np.ndarray:
    if isinstance(given, pd.DataFrame) and set(map(as_label, given.columns)) == set(traps):
        given = given.rename(columns=as_label)[list(traps)]
    try:
        matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise DataError("distances= must be an array or a DataFrame of numbers.") from None
    if matrix.shape != (len(space), len(traps)):
        raise DataError(
            f"distances= has the shape {matrix.shape}, but it needs (cells, traps), {(len(space), len(traps))}."
        )
    if not (matrix >= 0).all():
        raise DataError("distances= has a negative or missing value. Write inf where no path joins a cell and a trap.")
    return np.minimum(matrix, UNREACHABLE)


def _least_cost(cost: object, space: StateSpace, traps: np.ndarray) -> np.ndarray:
    if isinstance(cost, str) and (cost in space.covariates or "." not in cost):
        cost = space.covariates[choose("covariate for cost", cost, space.covariates)].to_numpy()
    values = covariate_at("cost", cost, space.xy, space.plane)
    if values.dtype.kind != "f" or (values <= 0).any():
        raise DataError("Every cell's cost must be a positive number; 1 makes a step cost its length.")
    return shortest_paths(np.log(values), network(space, traps)).T


def given_distances(data: Captures, spaces: Sequence[StateSpace], distances: object, cost: object) -> np.ndarray:
    """The user's own distances, or those over fixed costs, as (trap of its session, cell)."""
    most = max(len(layout.traps) for layout in data.layouts)
    within_limit("cell-trap distances", most * sum(map(len, spaces)), "Use larger cells.")
    parts = []
    for layout, space in zip(data.layouts, spaces, strict=True):
        if distances is None:
            part = _least_cost(_for_session(cost, layout.session, "cost"), space, layout.xy)
        else:
            part = _own_distances(_for_session(distances, layout.session, "distances"), space, layout.traps["trap"])
        parts.append(np.pad(part.T, [(0, most - len(layout.traps)), (0, 0)]))
    matrix = np.concatenate(parts, axis=1)
    _check_paths(data, parts)
    return matrix


def _check_paths(data: Captures, distances: Sequence[np.ndarray]) -> None:
    for animal, traps in data.detections.groupby("animal")["trap"].unique().items():
        session = data.animal_sessions[animal]
        if not (distances[session][traps] < UNREACHABLE).all(axis=0).any():
            names = listing(map(repr, data.layouts[session].traps["trap"].iloc[traps]))
            raise DataError(
                f"Animal {data.animals['individual'].iloc[animal]!r} was caught at the traps {names}, which no path "
                "through the habitat joins. Add the habitat that it crossed, or correct the capture."
            )


def _sigma_along(data: Captures, spaces: tuple[StateSpace, ...], matrix: np.ndarray) -> float:
    """The pooled spread of captures about each animal's best cell, in the units of the given distances."""
    starts = np.cumsum([0, *map(len, spaces)])
    squares = 0.0
    for animal, rows in data.detections.groupby("animal"):
        session = data.animal_sessions[animal]
        squares += (rows["count"].to_numpy() @ matrix[rows["trap"], starts[session] : starts[session + 1]] ** 2).min()
    return float(np.sqrt(squares / max(2 * (data.detections["count"].sum() - data.n), 1)))


class Movement(NamedTuple):
    sigma: float  # a first guess
    distances: np.ndarray | None  # where they are given, or follow from fixed costs
    cost: Predictor | None  # where it is estimated


def describe_movement(
    data: Captures, spaces: tuple[StateSpace, ...], formula: Formula | None, cost: object, distances: object
) -> Movement:
    sigma = guess_sigma(data, 3 * spaces[0].spacing)
    if sum(choice is not None for choice in (formula, cost, distances)) > 1:
        raise DataError("Give only one of a cost formula, cost= and distances=.")
    if (data.layouts[0].searched or data.telemetry) and any(
        choice is not None for choice in (formula, cost, distances)
    ):
        raise DataError(
            "Least-cost and given distances run to point traps, so they cannot be used with searches or telemetry."
        )
    if distances is None:
        sessions = data.animal_sessions[data.detections["animal"]]
        check_habitat(
            data, spaces, [data.detections["trap"][sessions == k].unique() for k in range(len(spaces))], sigma
        )
    if formula is None and cost is None and distances is None:
        return Movement(sigma, None, None)
    matrix = given_distances(data, spaces, distances, cost if formula is None else lambda x, y: np.ones(len(x)))
    if formula is not None and formula.variables:
        predictor = cell_predictor("cost", formula, data, spaces)
        spread = np.append(predictor.spread, predictor.matrix[:, len(predictor.terms) :].std(axis=0))
        near_zero = (np.abs(predictor.centre) < 0.25 * spread).all()
        return Movement(sigma, None, predictor.at_zero() if near_zero else predictor)
    return Movement(_sigma_along(data, spaces, matrix) or sigma, matrix, None)
