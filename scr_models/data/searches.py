"""Animals or their scats, found by searching plots or trails."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.errors import DataError, choose, figure, listing

SEARCH_DETECTORS = ("count", "multi")


@dataclass(frozen=True, eq=False, repr=False)
class Searches(Captures):
    """`Captures` from `read_searches`: a trap is a plot or a line, and each detection has its own place.

    Examples:
        >>> plot = {"trap": "A", "x": [0, 100, 100, 0], "y": [0, 0, 100, 100]}
        >>> scat = {"individual": ["a"], "occasion": [1], "x": [20], "y": [30]}
        >>> scr.read_searches(scat, plot).searched["area"].tolist()
        [10000.0]
    """

    def _faults(self, effort: np.ndarray) -> list[tuple[np.ndarray, str]]:
        choose("detector of a search", self.detector, SEARCH_DETECTORS)
        if (
            len({layout.searched and layout.searched.shape for layout in self.layouts}) > 1
            or not self.layouts[0].searched
        ):
            raise DataError("Every session needs what was searched, and all must have plots or all lines.")
        faults = super()._faults(effort)
        return [
            (bad, message.replace("'proximity' if the traps do not hold animals", "'count'")) for bad, message in faults
        ]

    def _repeated(self) -> pd.Series:
        return self.detections["count"] > 1

    @property
    def detection_xy(self) -> np.ndarray:
        return self.detections[["x", "y"]].to_numpy(dtype=float)

    @property
    def captures(self) -> pd.DataFrame:
        """A row for each detection, in the form that `read_searches` takes."""
        return super().captures.assign(x=self.detection_xy[:, 0], y=self.detection_xy[:, 1])

    @property
    def searched(self) -> pd.DataFrame:
        """A GeoDataFrame of the plots or lines, with their `area` or `length` in the data's units."""
        import geopandas

        parts = [layout.searched for layout in self.layouts if layout.searched]
        sizes = {"area" if parts[0].are_plots else "length": np.concatenate([part.sizes for part in parts])}
        table, crs = (
            self.traps.drop(columns=["x", "y"]).assign(**sizes),
            self.crs if self.plane.to_crs_units == 1 else None,
        )
        return geopandas.GeoDataFrame(table, geometry=np.concatenate([part.geometry for part in parts]), crs=crs)

    def __repr__(self) -> str:
        searched = self.layouts[0].searched
        assert searched is not None
        power, thing = (2, "plot") if searched.are_plots else (1, "line")
        size = searched.sizes.sum() * (self.plane.metres / 1000) ** power
        return self.reading.beneath(
            f"Searches: {self.n} animals, {len(self.detections)} detections, {self.detector} detectors; "
            f"{self._design(totals=self.totals, detector=thing)}; covariates: "
            f"{listing(self.covariate_names)}",
            f"what was searched{' in the first session' * (len(self.layouts) > 1)} comes to {figure(size)} "
            f"km{'²' * (power - 1)}; "
            f"total effort {sum(layout.effort.sum() for layout in self.layouts):,.7g}",
            *self._collars(self.animals, self.units),
        )
