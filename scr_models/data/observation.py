"""The base of a kind of survey that is written outside the package."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from scr_models.errors import DataError, NotDefined

_KINDS: dict[str, type["Observation"]] = {}


@dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """A survey of your own kind, for `integrated`: its records, and their probability given an animal's centre.

    Subclass it as a frozen dataclass, with any further arrays, tables and numbers as fields, and write the four
    methods. It is of one session; for several, pass a dict of them by session. Its coordinates are those of the other
    surveys. In the methods, `values` holds its parameters under its own names, `xy` is an array of activity centres,
    and `xp` is either `numpy` or `pytensor.tensor`.

    Attributes:
        detectors: A row for each: `trap`, `x` and `y`.
        individuals: The ID of each animal that it detected.
        counts: Each animal's number of detections at each detector, which the fit tests compare with replicates.

    Examples:
        >>> scr.Observation(data.traps, ("a",), np.ones((1, len(data.traps)), dtype=int)).n
        1
    """

    detectors: pd.DataFrame
    individuals: tuple[str, ...]
    counts: np.ndarray

    covariate_names = ()

    def __init_subclass__(cls) -> None:
        _KINDS[cls.__name__] = cls

    def __post_init__(self) -> None:
        if not (isinstance(self.detectors, pd.DataFrame) and {"trap", "x", "y"} <= set(self.detectors)):
            raise DataError("detectors must be a DataFrame with the columns trap, x and y.")
        object.__setattr__(self, "individuals", tuple(map(str, self.individuals)))
        object.__setattr__(self, "counts", np.asarray(self.counts))
        if self.counts.shape != (self.n, len(self.detectors)) or not self.counts.any(axis=1).all():
            raise DataError("counts needs a column for each detector, and a row with a detection for each individual.")
        if len(set(self.individuals)) < self.n:
            raise DataError("An ID is listed twice among the individuals. Give each animal one row.")

    @property
    def n(self) -> int:
        """The number of animals detected."""
        return len(self.individuals)

    def parameters(self) -> dict[str, Any]:
        """The default prior of each of its parameters, as a `pm.X.dist(...)`."""
        raise NotImplementedError

    def log_likelihood(self, values: Mapping[str, Any], xy: np.ndarray, xp: Any) -> Any:
        """The log probability of each animal's records if its centre were at each place, as (animal, place).

        Args:
            values: The parameters' values, by name.
            xy: Places, as an array with a row of x and y for each.
            xp: NumPy or `pytensor.tensor`, whichever the values belong to.

        Returns:
            An array with a row for each animal and a column for each place.
        """
        raise NotImplementedError

    def log_undetected(self, values: Mapping[str, Any], xy: np.ndarray, xp: Any) -> Any:
        """The log probability that an animal centred at each place leaves no record.

        Args:
            values: The parameters' values, by name.
            xy: Places, as an array with a row of x and y for each.
            xp: NumPy or `pytensor.tensor`, whichever the values belong to.

        Returns:
            An array with a value for each place.
        """
        raise NotImplementedError

    def simulate(self, values: Mapping[str, Any], xy: np.ndarray, rng: np.random.Generator) -> Self:
        """A new survey of animals centred at these places. Each one detected has its row number for its ID.

        Args:
            values: The parameters' values, by name.
            xy: Places, as an array with a row of x and y for each.
            rng: NumPy's generator of random numbers.

        Returns:
            An instance of the same class, with the new records.
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.n} animals, {self.counts.sum()} detections, {len(self.detectors)} "
            "detectors>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class ObservationSeries:
    """An `Observation` of one kind in each of some sessions."""

    parts: dict[str, Observation]

    covariate_names = ()

    @property
    def sessions(self) -> list[str]:
        return list(self.parts)

    @property
    def n(self) -> int:
        return sum(part.n for part in self.parts.values())

    @cached_property
    def animals(self) -> pd.DataFrame:
        rows = [(session, name) for session, part in self.parts.items() for name in part.individuals]
        return pd.DataFrame(rows, columns=["session", "individual"], dtype=object)

    @cached_property
    def detections(self) -> pd.DataFrame:
        tables = []
        first = 0
        for part in self.parts.values():
            animal, detector = np.nonzero(part.counts)
            places = part.detectors[["x", "y"]].iloc[detector].astype(float)
            tables.append(places.assign(animal=first + animal, count=part.counts[animal, detector], removed=False))
            first += part.n
        return pd.concat(tables, ignore_index=True)

    @property
    def detection_xy(self) -> np.ndarray:
        return self.detections[["x", "y"]].to_numpy()

    def in_turn(self, sessions: list[str]) -> Self:
        """With its sessions in this order, if they are among these."""
        if not set(self.parts) <= set(sessions):
            return self
        return replace(self, parts={name: self.parts[name] for name in sessions if name in self.parts})

    def __repr__(self) -> str:
        return "; ".join(f"{session}: {part!r}" for session, part in self.parts.items())


def observation_named(name: str) -> type[Observation]:
    if name not in _KINDS:
        raise NotDefined(
            f"This fit has a survey of the class {name}, which is not known here. Import or define it first."
        )
    return _KINDS[name]
