"""A Chebyshev series that stands in for a smooth function of two coordinates near a posterior's mode.

A sampler calls the kernel some 14,000 times. Where only two parameters reach the kernel, a few hundred
calls give a series that is checked against it, and that costs the same for a survey of any size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.stats import qmc

from scr_models.threads import in_threads

REACH = 5.0  # standard deviations from the mode; beyond it, the kernel is called
ORDERS = (16, 28)
CHECKS, TOLERANCE = 48, 1e-4  # on the log density


class Series(NamedTuple):
    centre: np.ndarray
    to_square: np.ndarray  # (2, coordinate): from a step off the centre to the square -1..1
    coefficients: np.ndarray  # (output, order, order)


@numba.njit(cache=True, nogil=True, fastmath=True)
def tangent(
    x: np.ndarray, centre: np.ndarray, to_square: np.ndarray, coefficients: np.ndarray, out: np.ndarray
) -> bool:
    """Write each output's tangent plane at `x`, as slopes and then a constant. False outside the square."""
    order = coefficients.shape[1]
    basis, slope = np.ones((2, order)), np.zeros((2, order))
    for axis in range(2):
        u = 0.0
        for k in range(len(x)):
            u += to_square[axis, k] * (x[k] - centre[k])
        if abs(u) > 1:
            return False
        basis[axis, 1], slope[axis, 1] = u, 1.0
        for k in range(2, order):
            basis[axis, k] = 2 * u * basis[axis, k - 1] - basis[axis, k - 2]
            slope[axis, k] = 2 * basis[axis, k - 1] + 2 * u * slope[axis, k - 1] - slope[axis, k - 2]
    for output in range(len(coefficients)):
        value, along_first, along_second = 0.0, 0.0, 0.0
        for i in range(order):
            for j in range(order):
                value += coefficients[output, i, j] * basis[0, i] * basis[1, j]
                along_first += coefficients[output, i, j] * slope[0, i] * basis[1, j]
                along_second += coefficients[output, i, j] * basis[0, i] * slope[1, j]
        for k in range(len(x)):
            out[output, k] = along_first * to_square[0, k] + along_second * to_square[1, k]
            value -= out[output, k] * x[k]
        out[output, len(x)] = value
    return True


def fit_series(
    function: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, root: np.ndarray, moving: list[int], cores: int
) -> Series | None:
    """The series of a function of the coordinates `moving`, or None if it misses the tolerance."""
    steps, to_square = np.zeros((2, len(centre))), np.zeros((2, len(centre)))
    steps[:, moving] = REACH * np.linalg.cholesky(root[moving] @ root[moving].T).T
    to_square[:, moving] = np.linalg.inv(steps[:, moving].T)

    def at(points: np.ndarray) -> np.ndarray:
        return np.array(list(in_threads(function, centre + points @ steps, cores)))

    checks = 2 * qmc.Halton(2, scramble=False).random(CHECKS) - 1
    wanted = at(checks)
    for order in ORDERS:
        nodes = chebpts1(order)
        values = at(np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 2))
        inverse = np.linalg.inv(chebvander(nodes, order - 1))
        coefficients = inverse @ values.T.reshape(-1, order, order) @ inverse.T
        found = np.einsum(
            "pi,oij,pj->po", chebvander(checks[:, 0], order - 1), coefficients, chebvander(checks[:, 1], order - 1)
        )
        if (np.abs(found - wanted) < TOLERANCE).all():
            return Series(centre, to_square, coefficients)
    return None
