"""Single-catch traps, which catch nothing more once they are full.

A trap that animals reach at the rate H ends an occasion full with the chance q = 1 - exp(-H), and was open for the
share q / H of it. Such traps are fitted as multi-catch traps whose effort is in proportion to that share.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from scr_models.data.captures import Captures
from scr_models.data.layout import session_of_traps
from scr_models.errors import chose
from scr_models.formulas.predictors import Predictor
from scr_models.space.statespace import StateSpace

CROWDED = 0.15  # the share of full traps, below which they are open nearly throughout
NEAREST = 100  # cells, over which the habitat about a trap is averaged


def _habitat_about(data: Captures, density: Predictor, spaces: Sequence[StateSpace], sigma: float) -> np.ndarray:
    """The design of density, as a mean over the cells whose animals reach each trap, less its session's mean."""
    parts = []
    ends = np.cumsum([len(space) for space in spaces])
    layers = density.matrix.reshape(len(density.matrix) // ends[-1], ends[-1], density.width)
    for layout, space, matrix in zip(data.layouts, spaces, np.split(layers, ends, axis=1), strict=False):
        away, cells = KDTree(space.xy).query(layout.xy, np.arange(min(NEAREST, len(space))) + 1)
        weights = np.exp((away[:, :1] ** 2 - away**2) / (2 * sigma**2))
        means = np.einsum("tc,ltcw->tlw", weights / weights.sum(axis=1, keepdims=True), matrix[:, cells])
        parts.append((means - means.mean(axis=0)).reshape(len(means), -1))
    design = np.vstack(parts)
    varying = design[:, design.std(axis=0) > 1e-9]
    return varying / varying.std(axis=0)


def _rates(design: np.ndarray, full: np.ndarray, set_: np.ndarray) -> np.ndarray:
    """Each trap's H, by a regression of its log. A wide prior keeps it finite where every trap was full."""

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        rate = np.exp(np.clip(design @ slopes, -20, 5))
        loglik = full @ np.log(-np.expm1(-rate)) - (set_ - full) @ rate
        by_trap = rate * (full / np.expm1(rate) - (set_ - full))
        return slopes @ slopes / 8 - loglik, slopes / 4 - by_trap @ design

    return np.exp(design @ minimize(loss, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B").x)


def availability(
    data: Captures, density: Predictor, spaces: Sequence[StateSpace], sigma: float
) -> tuple[np.ndarray, ...]:
    """For each session, how long each trap was open, relative to the mean. Empty where that does not matter."""
    if data.detector != "single":
        return ()
    session = session_of_traps(data.layouts)
    design = np.hstack([np.eye(len(data.layouts))[session], _habitat_about(data, density, spaces, sigma)])
    if design.shape[1] == 1:
        return ()
    set_ = np.concatenate([np.count_nonzero(layout.effort, axis=1) for layout in data.layouts])
    filled = np.unique(np.column_stack([data.trap_rows, data.detections["occasion"]]), axis=0)[:, 0]
    rates = _rates(design, np.bincount(filled, minlength=len(set_)), set_)
    chances = -np.expm1(-rates)
    if chances.max() < CROWDED:
        return ()
    mean = np.average(chances / rates, weights=set_)
    chose(
        f"Up to {chances.max():.0%} of the single-catch traps were full, so each counted for as long as it was open. "
        f"That was {mean:.0%} of the time on average, and detection is at that average."
    )
    return tuple((chances / rates / mean)[session == number, None] for number in range(len(data.layouts)))
