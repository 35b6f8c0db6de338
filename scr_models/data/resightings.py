"""A population of which only some animals can be told apart."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import Layout
from scr_models.data.plotting import Axes, legend_below
from scr_models.data.telemetry import Telemetry
from scr_models.data.traps import AtTraps
from scr_models.errors import DataError
from scr_models.tables.reading import Reading


@dataclass(frozen=True, eq=False)
class KnownRecords:
    """Detections of the marked animals at one set of detectors."""

    layouts: tuple[Layout, ...]
    detector: str
    rows: pd.DataFrame  # animal, trap (among those of all sessions), occasion, count


@dataclass(frozen=True, eq=False, repr=False)
class Resightings(AtTraps):
    counts: Counts
    animals: pd.DataFrame  # the marked, seen again or not: session, individual, then covariates
    sightings: KnownRecords
    marking: KnownRecords | None
    reading: Reading
    unidentified: Counts | None = None  # of animals that were seen to be marked
    telemetry: Telemetry | None = None

    totals = False

    def __post_init__(self) -> None:
        for stage in filter(None, (self.sightings, self.marking)):
            if not stage.rows["animal"].between(0, self.n - 1).all():
                raise DataError("Every sighting and capture needs a marked animal.")
        for name in ("layouts", "plane", "problems"):
            object.__setattr__(self, name, getattr(self.counts, name))

    @property
    def n(self) -> int:
        return len(self.animals)

    @property
    def detections(self) -> pd.DataFrame:
        return self.sightings.rows

    @property
    def detection_xy(self) -> np.ndarray:
        return self.traps[["x", "y"]].to_numpy()[self.sightings.rows["trap"]]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the counts, the sightings of marked animals and the traps that marked them; returns the axes."""
        ax, rows = self.counts.plot(ax), self.sightings.rows
        places = self.traps[["x", "y"]].iloc[rows["trap"]].groupby(rows["animal"].to_numpy()).mean()
        ax.scatter(places["x"], places["y"], s=14, color="darkorange", zorder=3, label="marked animal's mean sighting")
        if self.marking:
            cages = pd.concat([layout.traps for layout in self.marking.layouts])
            ax.scatter(cages["x"], cages["y"], marker="x", color="black", s=18, lw=0.8, label="marking trap")
        ax.set_title(f"Survey: {self.n} marked animals, and counts of the unmarked")
        legend_below(ax)
        return ax

    def __repr__(self) -> str:
        how = f"in {self.marking.rows['count'].sum()} captures" if self.marking else "without a record of how"
        return self.reading.beneath(
            f"Resightings: {self.n} animals marked {how}, and sighted {self.sightings.rows['count'].sum()} times; "
            f"{self.counts.matrix.sum()} detections of unmarked animals ({self.counts.detector}); {self._design()}",
            self._array(),
            *([f"unidentified: {self.unidentified.matrix.sum()} sightings of marks"] if self.unidentified else []),
        )


class PartlyMarked(NamedTuple):
    """The surveys that `mark_resight` takes."""

    sightings: Captures
    counts: Counts
    marking: Captures | None
