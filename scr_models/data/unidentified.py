"""Counts at the same detectors as a survey's captures."""

from dataclasses import replace

import numpy as np

from scr_models.data.counts import Counts
from scr_models.data.layout import Layout, stacked
from scr_models.data.plane import Plane
from scr_models.errors import DataError, listing, warn
from scr_models.tables import labels


def places_among(layout: Layout, xy: np.ndarray, other: Layout, what: str) -> np.ndarray:
    """Each trap's row in another layout, where all must stand at the same places."""
    places = labels.match(layout.traps["trap"].to_numpy(), list(other.traps["trap"])).places
    if (
        (places < 0).any()
        or len(places) != len(other.traps)
        or not np.allclose(xy, other.xy[places], rtol=0, atol=1e-3 * np.ptp(xy) + 1e-6)
    ):
        raise DataError(f"{what} must be of the same detectors, at the same places. Read both with one table of traps.")
    return places


def _shared_effort(layout: Layout, effort: np.ndarray, matrix: np.ndarray, totals: bool) -> np.ndarray:
    """That of whichever states one. `effort` and `matrix` are the counts', in the layout's order of traps."""
    own, overlap = layout.effort, min(layout.effort.shape[1], effort.shape[1])
    if totals != (effort.shape[1] == 1) and max(own.shape[1], effort.shape[1]) > 1:
        raise DataError(
            "Of the captures and the unidentified counts, one is by occasion and the other in total. Give both by "
            "occasion, or both as totals."
        )
    for trap, occasion in np.argwhere((matrix[:, :overlap] > 0) & (own[:, :overlap] == 0))[:1]:
        raise DataError(
            f"Trap {layout.traps['trap'].iloc[trap]!r} has an unidentified count on occasion {occasion + 1}, while it "
            "was off. Correct the count or the effort."
        )
    ran = own[:, :overlap] > 0
    if effort.shape[1] <= own.shape[1] and (
        (effort[ran] == 1).all() or (effort.shape == own.shape and np.allclose(effort, own))
    ):
        return own
    if (own == 1).all() and own.shape[1] <= effort.shape[1] and not layout.covariates:
        warn(
            f"The captures state no effort, so they are given that of the unidentified counts: {effort.sum():g} over "
            f"{effort.shape[1]} occasions."
        )
        return effort
    raise DataError(
        f"The captures' effort comes to {own.sum():g} over {own.shape[1]} occasions, and that of the unidentified "
        f"counts to {effort.sum():g} over {effort.shape[1]}, but they are of the same detectors. Read both with the "
        "same effort."
    )


def aligned(counts: Counts, layouts: tuple[Layout, ...], plane: Plane, totals: bool) -> Counts:
    """The counts on a survey's own traps and occasions. Where that survey states no effort, it is given theirs."""
    sessions = [layout.session for layout in layouts]
    counts = counts.in_turn(sessions)
    if max(len(sessions), len(counts.sessions)) > 1 and sessions != counts.sessions:
        raise DataError(
            f"The captures have the sessions {listing(sessions)}, and the unidentified counts "
            f"{listing(counts.sessions)}. Give both the same."
        )
    shared, matrices, first = [], [], 0
    for layout, theirs in zip(layouts, counts.layouts, strict=True):
        xy = plane.convert(layout.xy, counts.plane)
        places = places_among(layout, xy, theirs, "The captures and the unidentified counts")
        matrix, first = counts.matrix[first + places, : theirs.effort.shape[1]], first + len(places)
        effort = _shared_effort(layout, theirs.effort[places], matrix, totals)
        shared.append(replace(layout, effort=effort))
        matrices.append(np.pad(matrix, [(0, 0), (0, effort.shape[1] - matrix.shape[1])]))
    return replace(counts, layouts=tuple(shared), matrix=stacked(matrices), plane=plane)
