"""Fixes of collared animals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scr_models.errors import DataError


@dataclass(frozen=True, eq=False)
class Telemetry:
    animals: pd.DataFrame  # session, individual, then covariates
    animal: np.ndarray  # of each fix
    xy: np.ndarray
    linked: bool  # whether an ID here and among the captures is one animal
    every: np.ndarray | None = None  # where those are the independent ones among more: the animal, x and y of all

    def __post_init__(self) -> None:
        if self.xy.shape != (len(self.animal), 2) or set(self.animal) != set(range(len(self.animals))):
            raise DataError("Every fix needs an animal and two coordinates, and every collared animal a fix.")

    @property
    def fixes(self) -> pd.DataFrame:
        """A row for each, in the form that `with_telemetry` takes."""
        animal, x, y = (np.column_stack([self.animal, self.xy]) if self.every is None else self.every).T
        return self.animals.iloc[animal.astype(int)].reset_index(drop=True).assign(x=x, y=y)

    @property
    def freedom(self) -> int:
        """The fixes beyond each animal's first."""
        return len(self.animal) - len(self.animals)

    def residuals(self, xy: np.ndarray | None = None) -> np.ndarray:
        """From each animal's mean to its fixes, or to others in their place."""
        places = pd.DataFrame(self.xy if xy is None else xy)
        return (places - places.groupby(self.animal).transform("mean")).to_numpy()

    @property
    def spread(self) -> float:
        """The pooled sd along an axis."""
        return float(np.sqrt(np.sum(self.residuals() ** 2) / max(2 * self.freedom, 1)))

    def among(self, caught: pd.DataFrame) -> np.ndarray:
        """Each collared animal's row among those caught, or -1."""
        known, collared = (pd.MultiIndex.from_frame(table.iloc[:, :2]) for table in (caught, self.animals))
        return known.get_indexer(collared) if self.linked else np.full(len(self.animals), -1)

    def in_session(self, name: str) -> "Telemetry | None":
        keep = (self.animals["session"] == name).to_numpy()
        kept, animals, number = keep[self.animal], self.animals[keep].reset_index(drop=True), np.cumsum(keep) - 1
        if (every := self.every) is not None:
            owner = every[:, 0].astype(int)
            every = np.column_stack([number[owner], every[:, 1:]])[keep[owner]]
        return Telemetry(animals, number[self.animal[kept]], self.xy[kept], self.linked, every) if keep.any() else None
