"""One session's traps and effort."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from scr_models.data.searched import Searched
from scr_models.errors import DataError

ONE_SESSION = "1"


@dataclass(frozen=True, eq=False)
class Schedule:
    """The effort of one session, and the covariates that its formulas of detection may name."""

    session: str
    traps: pd.DataFrame  # a row of covariates for each row of effort
    effort: np.ndarray  # (trap, occasion)
    covariates: dict[str, np.ndarray] = field(default_factory=dict)  # each (trap, occasion)


@dataclass(frozen=True, eq=False)
class Layout(Schedule):
    """A schedule whose traps have places. Their columns are trap, x, y, and then the covariates."""

    searched: Searched | None = None  # where a trap is a plot or a line, and its x and y only label it
    first_day: float | None = None  # in days since 1970, where the records had dates

    def __post_init__(self) -> None:
        shapes = {array.shape for array in (self.effort, *self.covariates.values())}
        if len(shapes) > 1 or self.effort.ndim != 2 or len(self.effort) != len(self.traps):
            raise DataError("Effort and its covariates need a row for each trap and a column for each occasion.")
        if not (np.isfinite(self.xy).all() and np.isfinite(self.effort).all() and (self.effort >= 0).all()):
            raise DataError("Coordinates and effort must be numbers, and effort cannot be negative.")
        if self.searched and len(self.searched.outlines) != len(self.traps):
            raise DataError("Every plot or line needs an outline.")
        if len(self.traps) and not self.effort.any():
            raise DataError(
                f"Every trap is off throughout session {self.session}. Check the effort, or drop the session."
            )
        self.effort.setflags(write=False)

    @property
    def xy(self) -> np.ndarray:
        return np.array([self.traps["x"].to_numpy(), self.traps["y"].to_numpy()], dtype=float).T

    @property
    def active_xy(self) -> np.ndarray:
        return self.xy[self.effort.any(axis=1)]

    def moved(self, move: Callable[[np.ndarray], np.ndarray]) -> "Layout":
        """The layout with a function applied to every coordinate."""
        import shapely

        (x, y), searched = move(self.xy).T, self.searched
        if searched:
            outlines = shapely.to_wkt(shapely.transform(searched.geometry, move), rounding_precision=-1)
            searched = Searched(searched.shape, tuple(outlines))
        return replace(self, traps=self.traps.assign(x=x, y=y), searched=searched)

    def as_points(self, spacing: float = np.inf) -> "Layout":
        """Point traps that cover what was searched, with effort times size. By default only its extent is right."""
        if self.searched is None:
            return self
        xy, size, trap = self.searched.patches(min(spacing, self.searched.edges.length.max()))
        traps = pd.DataFrame({"trap": self.traps["trap"].to_numpy()[trap], "x": xy[:, 0], "y": xy[:, 1]})
        return Layout(self.session, traps, (size * self.effort.sum(axis=1)[trap])[:, None])


def stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The sessions' (trap, occasion) arrays one below another, with 0 after a session's last occasion."""
    longest = max(array.shape[1] for array in arrays)
    return np.vstack([np.pad(array, [(0, 0), (0, longest - array.shape[1])]) for array in arrays])


def session_of_traps(layouts: Sequence[Layout]) -> np.ndarray:
    return np.repeat(np.arange(len(layouts)), [len(layout.traps) for layout in layouts])
