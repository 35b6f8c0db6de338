"""Several surveys of one population."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.layout import Layout
from scr_models.data.plane import Plane
from scr_models.data.plotting import Axes, legend_below, map_axes, plain, plot_searched
from scr_models.data.traps import AtTraps
from scr_models.errors import listing
from scr_models.tables.reading import Reading


@dataclass(frozen=True, eq=False, repr=False)
class Surveys(AtTraps):
    """The surveys by name, in one plane and with the same sessions.

    Attributes:
        members: The surveys whose animals are `animals`. The others share only parameters with them.
        animals: A row for each: `session`, `individual` and the covariates that any survey gives.
        layouts: For each session, the detectors of all surveys, with their `survey` and the session's covariates.
        visits: Where each animal was detected: its `animal` number, `x` and `y`.
    """

    parts: dict[str, Any]
    members: tuple[str, ...]
    animals: pd.DataFrame
    layouts: tuple[Layout, ...]
    plane: Plane
    visits: pd.DataFrame
    problems: dict[str, str] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)

    totals = False
    telemetry = None

    @property
    def n(self) -> int:
        return len(self.animals)

    @property
    def animal_sessions(self) -> np.ndarray:
        return pd.Index(self.sessions).get_indexer(self.animals["session"])

    @cached_property
    def detections(self) -> pd.DataFrame:
        """The `animal`, `count`, `removed`, `x`, `y` and any `state` of each, in all the `members`."""
        known = pd.MultiIndex.from_frame(self.animals.iloc[:, :2])
        tables = []
        for part in (self.parts[name] for name in self.members):
            numbers = known.get_indexer(pd.MultiIndex.from_frame(part.animals.iloc[:, :2]))
            rows = part.detections.filter(["count", "removed", "state"])
            x, y = part.detection_xy.T
            tables.append(rows.assign(animal=numbers[part.detections["animal"]], x=x, y=y))
        return pd.concat(tables, ignore_index=True)

    @property
    def detection_xy(self) -> np.ndarray:
        return self.detections[["x", "y"]].to_numpy()

    @property
    def covariate_names(self) -> list[str]:
        return sorted({name for part in self.parts.values() for name in part.covariate_names})

    def plot(self, ax: Axes | None = None, further: Mapping[str, Any] | None = None) -> Axes:
        """Draw each survey's detectors, and each animal joined to where it was detected; returns the axes.

        Of any `further` surveys, only the detectors are drawn.
        """
        from matplotlib.collections import LineCollection

        ax, detectors = map_axes(ax, self.units), self.traps.drop_duplicates(["survey", "x", "y"])
        size = float(np.clip(4000 / max(len(detectors), 1), 2, 36))
        for number, (name, marker) in enumerate(zip(self.parts, cycle("s^Dvo"))):
            part, here, colour = self.parts[name], detectors[detectors["survey"] == name], f"C{number}"
            outlines = (
                [layout.searched for layout in part.layouts if layout.searched] if isinstance(part, AtTraps) else []
            )
            for searched in outlines:
                plot_searched(ax, searched, color=colour, lw=2, label=plain(name) if searched is outlines[0] else None)
            if not outlines:
                label = plain(name) + ("" if len(here) else " (no coordinates)")
                ax.scatter(here["x"], here["y"], s=size, color=colour, marker=marker, lw=0, label=label, zorder=4)
        for name, survey in (further or {}).items():
            ax.scatter(*survey.traps[["x", "y"]].to_numpy().T, s=size, color="0.45", marker="x", label=plain(name))
        if len(self.visits):
            means = self.visits.groupby("animal")[["x", "y"]].transform("mean")
            spokes = np.stack([means.to_numpy(), self.visits[["x", "y"]].to_numpy()], axis=1)
            grey = "0.3" if len(spokes) < 300 else "0.75"  # many would hide the detectors
            ax.add_collection(LineCollection(list(spokes), color=grey, lw=0.6, label="to where it was detected"))
            ax.scatter(means["x"], means["y"], s=5, color="0.2", lw=0, zorder=3, label="animal's mean location")
        ax.set_title(f"Surveys: {plain(listing([*self.parts, *(further or {})]))}")
        legend_below(ax)
        return ax

    def __repr__(self) -> str:
        linked = f"; {self.n} different animals in {listing(self.members)}" if len(self.members) > 1 else ""
        each = (f"{name}: {repr(part).removeprefix('<').removesuffix('>')}" for name, part in self.parts.items())
        return "\n".join([f"<Surveys: {listing(self.parts)}{linked}", *each]) + ">"
