"""A large map in every draw, from its exact values in a few. Nearby draws share almost all of it.

Each pixel is a polynomial in the parameters, times numbers that enter it exactly, such as the animals unseen.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from scr_models.polynomials import Monomials
from scr_models.threads import in_threads

MOST_TERMS, DEGREES = 100, range(2, 7)
MOST_VALUES = 30_000_000  # terms x pixels
CHECKS, TOLERANCE = 24, 1e-4  # draws that it must match, to this share of the map's highest value


class Interpolation(NamedTuple):
    """The map of each draw is `design @ coefficients`."""

    design: np.ndarray
    coefficients: np.ndarray


def _varying(columns: np.ndarray) -> np.ndarray:
    """Uncorrelated columns with an sd of 1, that span these."""
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    directions, strengths, _ = np.linalg.svd(
        (columns - columns.mean(axis=0)) / columns.std(axis=0), full_matrices=False
    )
    return directions[:, strengths > 1e-8 * strengths.max(initial=0)] * np.sqrt(len(columns))


def interpolate(
    exact: Callable[[int], np.ndarray], parameters: np.ndarray, numbers: np.ndarray, n_pixels: int
) -> Interpolation | None:
    """`parameters` and `numbers` have a row for each draw. None where that saves little, or misses the tolerance."""
    z = _varying(parameters)
    factors = np.column_stack([np.ones(len(numbers)), _varying(numbers)])
    most = min(MOST_TERMS, MOST_VALUES // n_pixels, len(z) // 10)
    if math.comb(z.shape[1] + DEGREES[0], DEGREES[0]) * factors.shape[1] > most:
        return None
    monomials = Monomials.at_most(z.shape[1], most // factors.shape[1], DEGREES)
    design, triangle, _ = qr(
        (monomials.values(z)[:, :, None] * factors[:, None]).reshape(len(z), -1), mode="economic", pivoting=True
    )
    design = design[:, np.abs(np.diag(triangle)) > 1e-9 * abs(triangle[0, 0])]
    # Pivoting finds the draws that the others lie between, and an even run of draws steadies the fit.
    outermost = qr(design.T, mode="r", pivoting=True)[1][: design.shape[1]]
    fitted = np.union1d(outermost, np.linspace(0, len(z) - 1, design.shape[1]).astype(int))
    solver = np.linalg.pinv(design[fitted])
    coefficients = np.zeros((design.shape[1], n_pixels))
    for part in np.array_split(np.arange(len(fitted)), len(fitted) // 16 + 1):
        coefficients += solver[:, part] @ np.array(list(in_threads(exact, fitted[part].tolist(), run=2)))

    def is_close(draw: int) -> bool:
        wanted = exact(draw)
        return bool(np.abs(design[draw] @ coefficients - wanted).max() <= TOLERANCE * wanted.max())

    others = np.setdiff1d(np.arange(len(z)), fitted)
    hardest = others[np.argsort(-np.linalg.norm(design[others] @ solver, axis=1))]
    checks = [*hardest[: CHECKS // 2], *others[:: len(others) // (CHECKS // 2)]]
    return Interpolation(design, coefficients) if all(in_threads(is_close, checks, run=2)) else None
