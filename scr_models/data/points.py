"""Locations that were observed directly, such as nests."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from scr_models.data.plane import Plane
from scr_models.data.plotting import Axes, map_axes
from scr_models.data.survey import WithoutDetectors
from scr_models.errors import DataError
from scr_models.tables.reading import Reading


@dataclass(frozen=True, eq=False, repr=False)
class Points(WithoutDetectors):
    animals: pd.DataFrame  # session, individual
    xy: np.ndarray
    plane: Plane
    problems: ClassVar[dict[str, str]] = {}
    covariate_names = ()
    reading = Reading()

    def __post_init__(self) -> None:
        if self.xy.shape != (self.n, 2) or not np.isfinite(self.xy).all():
            raise DataError("Every point needs a name and two coordinates.")

    @property
    def n(self) -> int:
        return len(self.animals)

    @property
    def units(self) -> str:
        return self.plane.unit

    def plot(self, ax: Axes | None = None) -> Axes:
        ax = map_axes(ax, self.units)
        ax.scatter(*self.xy.T, s=10, color="crimson", lw=0)
        ax.set_title(f"Survey: {self.n} locations")
        return ax

    def __repr__(self) -> str:
        return f"<Points: {self.n} locations; {self.plane}>"
