"""Which edges of a state-space were drawn around the traps, and are not the habitat's own."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from scr_models.space.statespace import StateSpace

LEAST_SHARE = 0.3  # of the edge, that must keep one distance from the traps
NEIGHBOURS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])


def _rim(space: StateSpace) -> np.ndarray:
    """The places just outside the cells."""
    lattice = space.lattice
    beside = (lattice.index[:, None] + NEIGHBOURS).reshape(-1, 2)
    return lattice.origin + beside[lattice.find(beside) < 0] @ lattice.basis


def _past_straight_side(space: StateSpace, xy: np.ndarray) -> np.ndarray:
    """Beyond a side of the grid's own box that cells line for half of its length."""
    index, place, past = space.lattice.index, space.lattice.place(xy), np.zeros(len(xy), dtype=bool)
    for axis, sign in itertools.product((0, 1), (-1, 1)):
        last = (sign * index[:, axis]).max()
        if np.sum(sign * index[:, axis] == last) > (np.ptp(index[:, 1 - axis]) + 1) / 2:
            past |= sign * place[:, axis] > last + 0.5
    return past


def past_drawn_edge(space: StateSpace, traps: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """The points that a buffer leaves out, however it was made: as a box, around each trap, or around them all."""
    import shapely

    outside = space.locate(xy) < 0
    if space.buffer is not None:
        return outside
    finder, hull = KDTree(traps), shapely.MultiPoint(traps).convex_hull
    rim, past = _rim(space), _past_straight_side(space, xy)
    # No cell is further out than its neighbours on the rim.
    inner = space.xy[np.unique(KDTree(space.xy).query(rim)[1])]
    for away in (lambda points: finder.query(points)[0], lambda points: shapely.distance(hull, shapely.points(points))):
        reach = away(inner).max() - 0.3 * space.spacing
        if np.mean(away(rim) > reach) > LEAST_SHARE:
            past[outside] |= away(xy[outside]) > reach
    return outside & past
