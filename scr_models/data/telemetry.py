"""Fixes of collared animals."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Self

import numpy as np
import pandas as pd

from scr_models.errors import DataError, figure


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


class WithTelemetry:
    """A survey at traps that may have collared animals too."""

    telemetry: Telemetry | None

    def with_telemetry(
        self,
        fixes: object,
        *,
        linked: bool = True,
        thin: str | int | None = None,
        dayfirst: bool | None = None,
        crs: object = None,
        units: str | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> Self:
        """The survey with fixes of collared animals, as draws from their home ranges.

        Args:
            fixes: `individual`, `x` and `y`, then optionally `session`, `time` and the animal's covariates; a GIS
                file of points; or Movebank's CSV export.
            linked: Whether an ID here and among the captures is one animal. Counts have no IDs to link.
            thin: The least time between an animal's fixes, such as `"12h"`; or a number, to keep one fix in so many.
                By default, a model uses only fixes far enough apart to be independent; `1` uses them all.
            dayfirst: Whether 03/04/2024 is in April, where the dates do not show it.
            crs: The fixes' CRS, if they state none and it is not the survey's.
            units: The same for their units.
            columns: Your names for the columns.

        Returns:
            A new survey.

        Examples:
            >>> fixes = data.traps[:6].assign(individual="collar 1")[["individual", "x", "y"]]
            >>> len(data.with_telemetry(fixes[::2], linked=False).telemetry.fixes)
            3
        """
        # By name, since the readers depend on the surveys.
        return import_module("scr_models.readers.telemetry").with_fixes(
            self, fixes, linked=linked, thin=thin, dayfirst=dayfirst, crs=crs, units=units, columns=columns
        )

    def _collars(self, caught: pd.DataFrame, units: str) -> list[str]:
        if not (fixes := self.telemetry):
            return []
        among = "" if fixes.every is None else f" independent ones among {len(fixes.every)}"
        return [
            f"telemetry: {len(fixes.xy)}{among} fixes of {len(fixes.animals)} animals, "
            f"{np.sum(fixes.among(caught) >= 0)} of them linked to captures; they spread {figure(fixes.spread)} "
            f"{units} about their means"
        ]
