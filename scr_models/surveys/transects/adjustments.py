"""Series of adjustments that keep the detection function positive and falling.

Those conditions are linear in the coefficients, so they bound a convex set. A sampler moves in a `z`, which is
free. It is scaled to the set's shape about a centre, and each ray from there is squeezed into its part within the set.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from scipy.special import eval_hermitenorm

from scr_models.errors import DataError, listing, whole
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import RULES
from scr_models.model.protocols import ended
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter

STEPS = 120  # over the width, in each of which the curve must fall
SERIES = ("cosine", "polynomial", "hermite")
HIGHEST_ORDER = 12
MOST_ORDERS = 5  # that a search by AIC adds
SPREAD = 0.7  # the most that a coefficient moves for one sd of z
FLAT_AT_ZERO = ("uniform", "hazard_rate")  # for which no adjustment at all is on the edge of the set


def checked_orders(adjustments: Sequence[int] | int | None, detection: str, series: str) -> tuple[int, ...]:
    orders = sorted(
        whole("Each of adjustments=", order) for order in np.ravel([] if adjustments is None else adjustments).tolist()
    )
    if len(set(orders)) < len(orders) or max(orders, default=0) > HIGHEST_ORDER:
        raise DataError(
            f"adjustments= lists the orders, each once and at most {HIGHEST_ORDER}, as in [2, 3]; not "
            f"{listing(orders)}."
        )
    if series != "cosine" and (odd := [order for order in orders if order % 2]):
        raise DataError(
            f"A {series} series has only even orders, such as [4, 6], and not {listing(odd)}. Correct them."
        )
    if series == "cosine" and detection == "uniform" and orders and orders[0] != 1:
        raise DataError(
            "The uniform key cannot fall without the cosine of order 1. Use adjustments=[1], [1, 2] and so on."
        )
    return tuple(orders)


def orders_to_try(detection: str, series: str) -> list[tuple[int, ...]]:
    """In a search by AIC, after the key alone. A key with a scale has taken the place of the lowest order."""
    step = 1 if series == "cosine" else 2
    first = step if detection == "uniform" else 2 * step
    return [tuple(range(first, first + step * number, step)) for number in range(1, MOST_ORDERS + 1)]


def _largest(values: Array, power: int, xp: Backend) -> Array:
    """At least the largest, and smooth: the norm of the positive values."""
    top = xp.maximum(values.max(), 1e-9)
    return top * ((xp.maximum(values / top, 0.1) ** power).sum()) ** (1 / power)


def _rounded(z: Array, ratios: Array, size: int, xp: Backend) -> Array:
    """A step whose `ratios` to the conditions' slacks have about the root mean square of z, however thin the set is."""
    directions = list[Array](np.eye(size))
    columns = list[Array]()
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


class Series(NamedTuple):
    """A key's adjustments. In each method `theta` is the key's, which no covariate changes.

    The curve is linear in its *weights*. Those are the coefficients, except of Hermite polynomials. These are taken
    less their values at 0, so that the set of curves has no gap where the series itself changes its sign.
    """

    kind: str
    orders: tuple[int, ...]
    detection: str
    width: float
    survey: str

    @property
    def name(self) -> str:
        return ended(f"{self.kind}_coef", self.survey)

    @property
    def title(self) -> str:
        return "Hermite" if self.kind == "hermite" else self.kind

    @property
    def parameter(self) -> Parameter:
        zeros = np.zeros(len(self.orders))
        prior = partial(pm.Normal.dist, zeros, 1.0)
        name = ended(f"{self.kind}_z", self.survey)
        dim = ended("order", self.survey)
        return Parameter(name, "identity", prior, zeros, dim, list(map(str, self.orders)), standardised=True)

    @property
    def _left_out(self) -> np.ndarray:
        """What each term has less than the series' own."""
        return eval_hermitenorm(self.orders, 0.0) * (self.kind == "hermite")

    def _terms(self, distance: np.ndarray) -> np.ndarray:
        z = np.asarray(distance)[..., None] / self.width
        if self.kind == "cosine":
            return np.cos(np.pi * z * self.orders)
        return (
            z ** np.array(self.orders)
            if self.kind == "polynomial"
            else eval_hermitenorm(self.orders, z) - self._left_out
        )

    def conditions(self, theta: Array, xp: Backend) -> tuple[Array, Array]:
        """The curve is positive and falling where rows @ weights <= bounds."""
        distance = np.linspace(0, self.width, STEPS + 1)
        log_key = RULES[self.detection].predictor(as_data(distance, xp), theta, xp)
        terms = self._terms(distance)
        fall = -xp.expm1(log_key[1:] - log_key[:-1])
        rows = (1 - fall)[:, None] * terms[1:] - terms[:-1]
        return xp.concatenate([rows, -terms[-1:]]), xp.concatenate([fall + 1e-12, np.ones(1) - 1e-9])

    def _as_weights(self, coefficients: Array) -> Array:
        return coefficients / (1 + (coefficients * self._left_out).sum())

    def coefficients(self, values: Values, theta: Array, xp: Backend) -> Array:
        weights = self._weights(values, theta, xp)
        return weights / (1 - (weights * self._left_out).sum()) if self.kind == "hermite" else weights

    def _weights(self, values: Values, theta: Array, xp: Backend) -> Array:
        if self.name in values:  # as a simulation states them
            return self._as_weights(values[self.name]) if self.kind == "hermite" else values[self.name]
        rows, bounds = self.conditions(theta, xp)
        size = len(self.orders)
        centre = as_data(np.zeros(size), xp)
        if self.detection in FLAT_AT_ZERO:
            falling = np.sign(np.subtract(*self._terms(np.array([0, self.width / STEPS]))[:, 0]))
            centre = (
                0.5 * falling / (_largest(falling * rows[:, 0] / bounds, 16, xp) ** 4 + 1) ** 0.25 * np.eye(size)[0]
            )
        ratios = rows / (bounds - (rows * centre).sum(axis=1))[:, None]
        step = 0.7 * _rounded(values[ended(f"{self.kind}_z", self.survey)], ratios, size, xp)
        return centre + step * (1 + _largest((ratios * step).sum(axis=1), 256, xp) ** 4) ** -0.25

    def stated(self, given: ArrayLike, theta: np.ndarray) -> np.ndarray:
        """The checked coefficients of a simulation."""
        rows, bounds = self.conditions(theta, np)
        stated = np.atleast_1d(np.asarray(given, dtype=float))
        if stated.shape != rows.shape[1:] or (rows @ self._as_weights(stated) > bounds).any():
            raise DataError(f"{self.name} needs one value for each order, such that the curve is positive and falling.")
        return stated

    def log_factor(self, values: Values, theta: Array, distance: np.ndarray, xp: Backend) -> Array:
        """The log of what multiplies the key."""
        weights = self._weights(values, theta, xp)
        series = 1 + (as_data(self._terms(distance), xp) * weights).sum(axis=-1)
        return xp.log(xp.maximum(series, 1e-12)) - (xp.log1p(weights.sum()) if self.kind == "cosine" else 0)
