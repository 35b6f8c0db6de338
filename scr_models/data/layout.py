"""One session's traps and effort."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from scr_models.errors import DataError

ONE_SESSION = "1"


@dataclass(frozen=True, eq=False)
class Layout:
    session: str
    traps: pd.DataFrame  # trap, x, y, then covariates
    effort: np.ndarray  # (trap, occasion)
    covariates: dict[str, np.ndarray] = field(default_factory=dict)  # each (trap, occasion)

    def __post_init__(self) -> None:
        shapes = {array.shape for array in (self.effort, *self.covariates.values())}
        if len(shapes) > 1 or self.effort.ndim != 2 or len(self.effort) != len(self.traps):
            raise DataError("Effort and its covariates need a row for each trap and a column for each occasion.")
        if not (np.isfinite(self.xy).all() and np.isfinite(self.effort).all() and (self.effort >= 0).all()):
            raise DataError("Coordinates and effort must be numbers, and effort cannot be negative.")
        if not self.effort.any():
            raise DataError(
                f"Every trap is off throughout session {self.session}. Check the effort, or drop the session."
            )
        self.effort.setflags(write=False)

    @property
    def xy(self) -> np.ndarray:
        return self.traps[["x", "y"]].to_numpy(dtype=float)

    @property
    def active_xy(self) -> np.ndarray:
        return self.xy[self.effort.any(axis=1)]
