"""Distances to groups seen from lines or points."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from scr_models.data.observers import Observers
from scr_models.data.plane import METRES, Plane, length_unit
from scr_models.data.plotting import Axes, axes
from scr_models.data.survey import WithoutDetectors
from scr_models.errors import DataError, choose, listing, unknown
from scr_models.tables.reading import Reading
from scr_models.tables.roles import key


def square_kilometres(units: str) -> float:
    text = str(units).strip().lower()
    if text in ("ha", "hectare", "hectares", "acre", "acres"):
        return 0.01 if text[0] == "h" else 0.0040468564224
    for side in (text.removesuffix("^2"), text.removesuffix("2"), text.removesuffix("²"), text.removeprefix("square ")):
        if side != text:
            return (METRES[length_unit(side)] / 1000) ** 2
    raise unknown("unit of area", units, ["km2", "ha", "m2", "mi2", "nmi2", "acre"])


@dataclass(frozen=True, eq=False, repr=False)
class Distances(WithoutDetectors):
    """A distance-sampling survey. Make one with `read_distances`.

    Attributes:
        detections: A row for each group: `low` and `high`, its bin's edges or twice its exact distance,
            in `units`; and `transect`, its row in `transects`.
        animals: The same rows: `session`, `individual`, then `size` if given, and covariates.
        transects: `stratum`, `transect` and `effort`, in km of line or visits to a point; then the covariates
            that have one value on each.
        strata: `stratum` and its `area` in km², NaN where unknown.
        bins: The cut points, or none for exact distances.
        observers: Who saw each group, where there were two observers.
        visits: With repeat visits, a row for each: `transect`, its row in `transects`; `visit`; and covariates. The
            `detections` then have their row here as `visit`, and `effort` is that of one visit.

    Examples:
        >>> lines = scr.read_distances({"distance": [4, 11, 25]}, width=50, effort=10)
        >>> lines.covered_area
        1.0
    """

    detections: pd.DataFrame
    animals: pd.DataFrame
    transects: pd.DataFrame
    strata: pd.DataFrame
    transect: str
    left: float
    width: float
    bins: np.ndarray
    units: str
    problems: dict[str, str] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading, kw_only=True)
    uneven: dict[str, str] = field(default_factory=dict, kw_only=True)  # why a column is no covariate of the transects
    stated_multipliers: dict[str, tuple[float, float]] = field(default_factory=dict, kw_only=True)  # with their errors
    observers: Observers | None = field(default=None, kw_only=True)
    plane: Plane | None = field(default=None, kw_only=True)  # of the transects' x and y, where they stated one
    paths: np.ndarray | None = field(default=None, kw_only=True)  # (transect, point along it, 2), from line geometries
    visits: pd.DataFrame | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        choose("transect", self.transect, ("line", "point"))
        choose("unit of length", self.units, METRES)
        rows = self.detections
        inside = (self.left <= rows["low"]) & (rows["low"] <= rows["high"]) & (rows["high"] <= self.width)
        if not (0 <= self.left < self.width and inside.all() and len(rows) == self.n):
            raise DataError("Every group needs a distance between the left truncation and the width.")
        if not (self.covered_area > 0 and rows["transect"].between(0, len(self.transects) - 1).all()):
            raise DataError("Every group needs a transect, and the transects need some effort.")

    @property
    def n(self) -> int:
        """The number of groups detected."""
        return len(self.animals)

    @property
    def stratum_of_transect(self) -> np.ndarray:
        return pd.Index(self.strata["stratum"]).get_indexer(self.transects["stratum"])

    @property
    def multipliers(self) -> dict[str, object]:
        """The file's multipliers, as `distance_sampling` takes them. One with a standard error is log-normal."""
        import pymc as pm

        def with_error(value: float, error: float) -> object:
            variance = np.log1p((error / value) ** 2)
            return pm.LogNormal.dist(np.log(value) - variance / 2, np.sqrt(variance))

        return {
            name: with_error(value, error) if error else value
            for name, (value, error) in self.stated_multipliers.items()
        }

    @property
    def distance(self) -> np.ndarray:
        """Each group's distance, or the middle of its bin."""
        return (self.detections["low"].to_numpy() + self.detections["high"].to_numpy()) / 2

    @property
    def transect_areas(self) -> np.ndarray:
        """The area that each transect covers, in km², counted once for each visit."""
        left, width = np.array([self.left, self.width]) * METRES[self.units] / 1000
        strip = 2 * (width - left) if self.transect == "line" else np.pi * (width**2 - left**2)
        return strip * self.transects["effort"].to_numpy(dtype=float)

    @property
    def whole_effort(self) -> np.ndarray:
        """Each transect's, over all its repeat visits."""
        repeats = 1 if self.visits is None else np.bincount(self.visits["transect"], minlength=len(self.transects))
        return self.transects["effort"].to_numpy(dtype=float) * repeats

    @property
    def covered_area(self) -> float:
        """In km²."""
        return float(self.transect_areas.sum())

    @property
    def transect_xy(self) -> np.ndarray | None:
        """Each transect's x and y, if it has them."""
        columns = {name.casefold(): values for name, values in self.transects.iloc[:, 3:].items()}
        if not all(axis in columns and columns[axis].dtype.kind == "f" for axis in "xy"):
            return None
        return np.column_stack([columns["x"], columns["y"]])

    def availability(self, distance: np.ndarray) -> np.ndarray:
        """The density of the distances to all groups in the covered area, seen or not."""
        if self.transect == "line":
            return np.full(np.shape(distance), 1 / (self.width - self.left))
        return 2 * distance / (self.width**2 - self.left**2)

    @property
    def histogram_bins(self) -> np.ndarray:
        """Even bins, as many over the bulk of the distances as suit their number, however far the width lies."""
        if len(self.bins) or not self.n:
            return self.bins if len(self.bins) else np.array([self.left, self.width])
        bulk = max(np.quantile(self.distance, 0.9) - self.left, (self.width - self.left) / 50)
        number = np.clip(np.sqrt(self.n), 5, 20) * (self.width - self.left) / bulk
        return np.linspace(self.left, self.width, round(number) + 1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a histogram of the distances.

        Args:
            ax: The axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        ax, edges = axes(ax), self.histogram_bins
        heights = np.histogram(self.distance, edges)[0] / np.diff(edges)
        ax.bar(edges[:-1], heights, np.diff(edges), align="edge", color="0.8", edgecolor="white", label="observed")
        ax.set(
            xlabel=f"distance from the {self.transect} ({self.units})", ylabel=f"groups per {self.units} of distance"
        )
        ax.set_title(f"Distances to {self.n} groups")
        furthest = max(edges[1:][heights > 0], default=self.width)
        ax.set_xlim(self.left, min(self.width, self.left + 1.5 * (furthest - self.left)))
        return ax

    @property
    def covariate_names(self) -> list[str]:
        """The columns that nothing but a formula uses: sizes and strata go into the totals."""
        of_strata = [name for name, values in self.animals.items() if set(values) <= set(self.strata["stratum"])]
        return sorted({*self.animals.columns[2:], *self.transects.columns[3:]} - {"size", *of_strata, *self._lines})

    @property
    def _lines(self) -> list[str]:
        return [name for name in self.transects.columns[3:] if key(name) == "transectlabel"]

    @property
    def line_of_transect(self) -> np.ndarray:
        """Segments that were cut from one line share a number. dsm's `Transect.Label` says which those are."""
        label = self._lines[0] if self._lines else "transect"
        return self.transects.groupby(["stratum", label], sort=False).ngroup().to_numpy()

    def __repr__(self) -> str:
        effort = f"{self.whole_effort.sum():,.7g} {'km of line' if self.transect == 'line' else 'visits'}"
        area = "not known" if self.strata["area"].isna().all() else f"{self.strata['area'].sum():,.7g} km²"
        bins = f"bins at {listing(f'{cut:g}' for cut in self.bins)}" if len(self.bins) else "exact distances"
        return self.reading.beneath(
            f"Distances: {self.n} groups within {self.left:g} to {self.width:g} {self.units} of "
            f"{self.transect}s, covering {self.covered_area:.4g} km²; transects: {len(self.transects)}; "
            f"strata: {len(self.strata)}; covariates: {listing(self.animals.columns[2:])}",
            f"total effort {effort}; {bins}; the strata's area is {area}",
            *([] if self.visits is None else [f"{len(self.visits)} repeat visits in all"]),
            *([str(self.observers)] if self.observers else []),
            *([f"the transects' coordinates are in {self.plane}"] if self.plane else []),
            *(
                f"the multiplier {name} is {value:g}{f' (SE {error:g})' * bool(error)}, which divides density"
                for name, (value, error) in self.stated_multipliers.items()
            ),
        )
