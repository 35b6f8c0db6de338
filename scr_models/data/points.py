"""Locations that were observed directly, such as nests."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scr_models.data.plane import Plane
from scr_models.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class Points:
    animals: pd.DataFrame  # session, individual
    xy: np.ndarray
    plane: Plane

    def __post_init__(self) -> None:
        if self.xy.shape != (self.n, 2) or not np.isfinite(self.xy).all():
            raise DataError("Every point needs a name and two coordinates.")

    @property
    def n(self) -> int:
        return len(self.animals)

    @property
    def units(self) -> str:
        return self.plane.unit

    def __repr__(self) -> str:
        return f"<Points: {self.n} locations; {self.plane}>"
