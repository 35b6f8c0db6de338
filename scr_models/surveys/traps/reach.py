"""Where an animal could live and still be caught, which is what a buffer must cover."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from scr_models.data.layout import Layout
from scr_models.likelihood.detection import Detection

NEAREST_TRAPS = 64
FINE, ROUGH = 160, 48  # points along a side
MOST_SQUARES = 200  # around the traps of a wide array, which stand for them all


def beyond_box(xy: np.ndarray, traps: np.ndarray) -> np.ndarray:
    """The least buffer around the traps' bounding box that holds each point."""
    return np.maximum(np.maximum(traps.min(axis=0) - xy, xy - traps.max(axis=0)).max(axis=1), 0)


def _nearest(traps: np.ndarray, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distances from each point to its nearest traps, and which those are."""
    if len(traps) <= NEAREST_TRAPS:
        return cdist(xy, traps), np.arange(len(traps))
    return KDTree(traps).query(xy, k=NEAREST_TRAPS)


def catchable(
    layout: Layout, rule: Detection, theta: np.ndarray, margin: float, side: int = FINE
) -> tuple[np.ndarray, np.ndarray]:
    """Points out to `margin` around the traps, and the chance that an animal centred on each is caught."""
    low = layout.xy.min(axis=0) - margin
    high = layout.xy.max(axis=0) + margin
    step = (high - low) / side
    index = np.indices((side, side)).reshape(2, -1)[::-1].T
    if step.max() > margin / 5:
        # Few of those points would be near a trap, so take a finer grid, and only the part that is.
        step = np.full(2, margin / 10)
        around = np.indices((30, 30)).reshape(2, -1).T - 10
        squares = np.unique((layout.active_xy - low) // margin, axis=0).astype(int)
        index = np.unique((10 * squares[:: len(squares) // MOST_SQUARES + 1, None] + around).reshape(-1, 2), axis=0)
    xy = low + (high - low) * ((index + 0.5) / ((high - low) / step).round(9))
    effort = layout.effort.sum(axis=1)
    distance, trap = _nearest(layout.active_xy, xy)
    return xy, -np.expm1(-(effort[effort > 0][trap] * rule.hazard(distance, theta)).sum(axis=1))


def needed_buffer(layout: Layout, rule: Detection, theta: np.ndarray, lost: float, side: int = FINE) -> float:
    """The buffer that leaves out no more than this share of the animals who would be caught."""
    sigma = np.exp(theta[1])
    layout = layout.as_points(sigma)
    for margin in sigma * np.array([6, 14, 30]):
        xy, caught = catchable(layout, rule, theta, margin, side)
        outside = beyond_box(xy, layout.xy)
        order = np.argsort(-outside)
        needed = outside[order][np.argmax(np.cumsum(caught[order]) > lost * caught.sum())]
        if needed < 0.8 * margin:
            break
    return float(max(needed, 3 * sigma))
