"""The terms of a formula that have no slopes of their own: offsets, fixed values, smooths and random effects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from scr_models.errors import DataError, listing
from scr_models.formulas.expressions import Expression, evaluated, level_names
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.limits import within_limit
from scr_models.tables.labels import in_order

USUAL_SIZES = {1: 9, 2: 30}  # columns of a smooth, by its number of covariates
RANGES = {1: 3.0, 2: 1.1}  # of its correlation, in the widths that a column stands for
FEWEST_KNOTS, FEWEST_VALUES = 200, 4
EXTREME = 230.0  # on a link scale, this stands for infinity: its chance of the opposite is 1e-100


@dataclass(frozen=True, eq=False)
class Block:
    """A term as it was written. `fitted_to` gives it what it needs from the survey."""

    label: str
    arguments: tuple[Expression, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for argument in self.arguments for name in argument.variables))

    @property
    def names(self) -> list[str]:
        """The names of its columns in the design matrix."""
        return [self.label]

    def fitted_to(self, seen: pd.DataFrame) -> Self:
        return self

    def columns(self, frame: pd.DataFrame) -> np.ndarray:
        try:
            return evaluated(self.arguments, frame)
        except (TypeError, ValueError):
            raise DataError(f"{self.label} takes numbers, not text. For a factor, use (1 | name).") from None

    def correlated(self, z: Array, rho: Array, xp: Backend) -> Array:
        """Its coefficients in units of their sd, from independent standard normals."""
        return z


class Offset(Block):
    """Its slope is 1."""


def _levels_named(expression: Expression) -> Iterator[Expression]:
    if expression.operation == "is":
        yield expression
    for part in expression.arguments:
        yield from _levels_named(part) if isinstance(part, Expression) else ()


@dataclass(frozen=True, eq=False)
class Fixed(Block):
    """The parameter has this value wherever all the conditions hold. Its column is 1 there."""

    value: float = 0.0

    def fitted_to(self, seen: pd.DataFrame) -> Self:
        for test in (test for argument in self.arguments for test in _levels_named(argument)):
            if not test(seen).any():
                (name,), level = test.variables, test.arguments[1]
                known = listing(in_order(level_names(seen[name])), 40)
                raise DataError(f"In {self.label}, {name} is never {level} for this parameter. It takes {known}.")
        if not self.columns(seen).any():
            raise DataError(f"The conditions of {self.label} never hold together. Correct them, or leave it out.")
        return self

    def columns(self, frame: pd.DataFrame) -> np.ndarray:
        try:
            return 1.0 * evaluated(self.arguments, frame).all(axis=1, keepdims=True)
        except (TypeError, ValueError):
            raise DataError(f"{self.label} compares text with < or >. List the levels, as in session=[1, 2].") from None


@dataclass(frozen=True, eq=False)
class Grouping(Block):
    """A random effect: a column for each level. A row with no level gets none, and so is typical."""

    levels: tuple[str, ...] = ()
    has_rho: ClassVar[bool] = False

    @property
    def names(self) -> list[str]:
        return [f"{':'.join(self.variables)}={level}" for level in self.levels]

    def levels_of(self, frame: pd.DataFrame) -> np.ndarray:
        first, *others = (level_names(argument(frame)) for argument in self.arguments)
        for other in others:
            first = np.where((first == "") | (other == ""), "", first + ":" + other)
        return first

    def ordered_levels(self, seen: pd.DataFrame) -> list[str]:
        return in_order(self.levels_of(seen))

    def next_effect(self, last: np.ndarray, shock: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """The effect of a new level that follows the `last`, from a normal `shock` with the block's sd."""
        return shock

    def fitted_to(self, seen: pd.DataFrame) -> Self:
        levels = self.ordered_levels(seen)
        if len(levels) < 2:
            raise DataError(f"{self.label} has the one level {levels[0]!r}, so nothing varies. Leave it out.")
        within_limit("classes", len(levels), f"{self.label} has too many levels. Group them.")
        return replace(self, levels=tuple(levels))

    def columns(self, frame: pd.DataFrame) -> np.ndarray:
        within_limit("design values", len(frame) * len(self.levels), f"{self.label} has too many levels. Group them.")
        return (pd.Index(self.levels).get_indexer(self.levels_of(frame))[:, None] == np.arange(len(self.levels))) * 1.0


class InTime(Grouping):
    """A random effect whose levels follow one another, one step apart."""

    def ordered_levels(self, seen: pd.DataFrame) -> list[str]:
        return list(pd.unique(self.levels_of(seen.sort_values(list(self.variables)))))


class RandomWalk(InTime):
    """Each effect is the one before plus a normal step. They average 0."""

    def correlated(self, z: Array, rho: Array, xp: Backend) -> Array:
        sums = np.tri(len(self.levels))
        return (as_data(sums - sums.mean(axis=0), xp) * z).sum(axis=1)

    def next_effect(self, last: np.ndarray, shock: np.ndarray, rho: np.ndarray) -> np.ndarray:
        return last + shock


class Autoregression(InTime):
    """Neighbouring effects have the correlation rho, and each has the block's sd."""

    has_rho = True

    def correlated(self, z: Array, rho: Array, xp: Backend) -> Array:
        effects, shocks = [z[0]], xp.sqrt(1 - rho**2) * z
        for step in range(1, len(self.levels)):
            effects.append(rho * effects[-1] + shocks[step])
        return xp.stack(effects)

    def next_effect(self, last: np.ndarray, shock: np.ndarray, rho: np.ndarray) -> np.ndarray:
        return rho * last + np.sqrt(1 - rho**2) * shock


def _spread_out(points: np.ndarray, number: int) -> np.ndarray:
    """Some of the points, each as far as it can be from those before it."""
    chosen, gaps = [], np.linalg.norm(points, axis=1)
    for _ in range(min(number, len(points))):
        chosen.append(points[np.argmax(gaps.round(9))])
        away = np.linalg.norm(points - chosen[-1], axis=1)
        gaps = away if len(chosen) == 1 else np.minimum(gaps, away)
    return np.array(chosen)


def _matern(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The correlation of a Matérn 5/2 process with a range of 1."""
    away = np.sqrt(5) * cdist(points, knots)
    return (1 + away + away**2 / 3) * np.exp(-away)


@dataclass(frozen=True, eq=False)
class Smooth(Block):
    """A Gaussian process, cut to its broadest waves. Their weights are independent normals, with the smooth's sd.

    Over the survey it averages 0, and an sd of 1 gives it a mean square of 1. Away from the data it falls back to its
    average, where a thin-plate spline would run on and fill the buffer with animals.
    """

    size: int = 0
    origin: np.ndarray | None = None
    scale: np.ndarray | None = None
    knots: np.ndarray | None = None
    mixing: np.ndarray | None = None  # from 1 and the correlation with each knot to the columns

    @property
    def names(self) -> list[str]:
        return [f"{self.label} {number + 1}" for number in range(self.size)]

    def fitted_to(self, seen: pd.DataFrame) -> Self:
        values = Block.columns(self, seen)
        if not np.isfinite(values).all():
            raise DataError(f"{self.label} has values that are not finite. Check what it takes the log or root of.")
        points, n_axes = np.unique(values, axis=0), len(self.arguments)
        origin, extent = points.mean(axis=0), np.ptp(points, axis=0)
        if len(points) < FEWEST_VALUES or not extent.all():
            raise DataError(f"{self.label} has too few distinct values for a smooth. Use a plain term.")
        if sorted(self.variables) == ["x", "y"]:
            extent = np.full(n_axes, np.sqrt(extent.prod()))
        size = min(self.size or USUAL_SIZES[n_axes], len(points) - 1)
        within_limit("design values", size * len(seen), f"Give {self.label} a smaller k, or use larger cells.")
        scale = extent * RANGES[n_axes] / size ** (1 / n_axes)
        knots = _spread_out((points - origin) / scale, max(FEWEST_KNOTS, 2 * size))
        strengths, waves = (part[..., : -size - 1 : -1] for part in np.linalg.eigh(_matern(knots, knots)))
        waves = waves * np.sign(np.cos(np.arange(len(knots))) @ waves)  # the same on every machine
        mixing = np.vstack([np.zeros(size), waves / np.sqrt(np.maximum(strengths, 1e-9))])
        draft = replace(self, size=size, origin=origin, scale=scale, knots=knots, mixing=mixing)
        columns = draft.columns(seen)
        return replace(
            draft, mixing=np.vstack([-columns.mean(axis=0), mixing[1:]]) / np.sqrt(columns.var(axis=0).sum())
        )

    def columns(self, frame: pd.DataFrame) -> np.ndarray:
        assert self.knots is not None
        points, parts = (super().columns(frame) - self.origin) / self.scale, []
        for part in np.array_split(points, len(points) // 10_000 + 1):
            parts.append(np.column_stack([np.ones(len(part)), _matern(part, self.knots)]) @ self.mixing)
        return np.concatenate(parts)
