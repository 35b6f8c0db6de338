"""Cosine adjustments that keep the detection function positive and falling.

Those conditions are linear in the coefficients, so they bound a convex set. A sampler moves in `cosine_z`, which is
free. It is scaled to the set's shape about a centre, and each ray from there is squeezed into its part within the set.
"""

from collections.abc import Sequence

import numpy as np

from scr_models.errors import DataError, listing, whole
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.modelling.description import Description
from scr_models.parameters.algebra import Values
from scr_models.zoo.distance.options import DistanceOptions

STEPS = 120  # over the width, in each of which the curve must fall
HIGHEST_ORDER = 10
SPREAD = 0.7  # the most that a coefficient moves for one sd of z
FLAT_AT_ZERO = ("uniform", "hazard_rate")  # for which no adjustment at all is on the edge of the set


def checked_orders(adjustments: Sequence[int] | int | None, detection: str) -> tuple[int, ...]:
    orders = sorted(
        whole("Each of adjustments=", order) for order in np.ravel([] if adjustments is None else adjustments).tolist()
    )
    if len(set(orders)) < len(orders) or max(orders, default=0) > HIGHEST_ORDER:
        raise DataError(
            f"adjustments= lists the cosines' orders, each once and at most {HIGHEST_ORDER}, as in [2, 3]; not "
            f"{listing(orders)}."
        )
    if detection == "uniform" and orders and orders[0] != 1:
        raise DataError(
            "The uniform key cannot fall without the cosine of order 1. Use adjustments=[1], [1, 2] and so on."
        )
    return tuple(orders)


def _cosines(description: Description, distance: np.ndarray) -> np.ndarray:
    return np.cos(
        np.pi * np.multiply.outer(distance, DistanceOptions.of(description).adjustments) / description.data.width
    )


def conditions(description: Description, theta: Array, xp: Backend) -> tuple[Array, Array]:
    """The curve is positive and falling where rows @ coefficients <= bounds."""
    distance = np.linspace(0, description.data.width, STEPS + 1)
    log_key, cosines = description.rule.predictor(as_data(distance, xp), theta, xp), _cosines(description, distance)
    fall = -xp.expm1(log_key[1:] - log_key[:-1])
    rows = (1 - fall)[:, None] * cosines[1:] - cosines[:-1]
    return xp.concatenate([rows, -cosines[-1:]]), xp.concatenate([fall + 1e-12, np.ones(1) - 1e-9])


def _largest(values: Array, power: int, xp: Backend) -> Array:
    """At least the largest, and smooth: the norm of the positive values."""
    top = xp.maximum(values.max(), 1e-9)
    return top * ((xp.maximum(values / top, 0.1) ** power).sum()) ** (1 / power)


def _rounded(z: Array, ratios: Array, size: int, xp: Backend) -> Array:
    """A step whose `ratios` to the conditions' slacks have about the root mean square of z, however thin the set is."""
    directions, columns = list[Array](np.eye(size)), list[Array]()
    for j in range(size):  # Gram-Schmidt, with one more entry for each coefficient's own size
        for done, column in zip(directions, columns, strict=False):
            directions[j] = directions[j] - done * (column * _measured(ratios, directions[j], xp)).sum()
        column = _measured(ratios, directions[j], xp)
        length = xp.sqrt((column * column).sum())
        directions[j] = directions[j] / length
        columns.append(column / length)
    return sum(z[j] * directions[j] for j in range(size))


def _measured(ratios: Array, step: Array, xp: Backend) -> Array:
    return xp.concatenate([(ratios * step).sum(axis=1) / np.sqrt(STEPS), step / SPREAD])


def coefficients(description: Description, values: Values, theta: Array, xp: Backend) -> Array:
    if "cosine_coef" in values:  # as a simulation states them
        return values["cosine_coef"]
    (rows, bounds), size = conditions(description, theta, xp), len(DistanceOptions.of(description).adjustments)
    centre = as_data(np.zeros(size), xp)
    if description.detection in FLAT_AT_ZERO:
        centre = 0.5 / (_largest(rows[:, 0] / bounds, 16, xp) ** 4 + 1) ** 0.25 * np.eye(size)[0]
    ratios = rows / (bounds - (rows * centre).sum(axis=1))[:, None]
    step = 0.7 * _rounded(values["cosine_z"], ratios, size, xp)
    return centre + step * (1 + _largest((ratios * step).sum(axis=1), 256, xp) ** 4) ** -0.25


def log_adjustment(description: Description, values: Values, theta: Array, distance: np.ndarray, xp: Backend) -> Array:
    """What multiplies the key. `theta` is the key's, which no covariate changes."""
    weights = coefficients(description, values, theta, xp)
    series = 1 + (as_data(_cosines(description, distance), xp) * weights).sum(axis=-1)
    return xp.log(xp.maximum(series, 1e-12)) - xp.log1p(weights.sum())
