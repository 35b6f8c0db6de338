"""The known fates of collared animals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class KnownFates:
    """Each row is of one animal, over the interval that a session opens, or an occasion of capture histories."""

    rows: pd.DataFrame  # `individual`, then `session` or `occasion` (from 1), `survived`, and then covariates
    stand_alone: bool = False  # whether no animal was looked for but by its collar
    last_interval: float = 1.0  # any after the last session, in lengths of the one before

    def __str__(self) -> str:
        deaths = np.sum(~self.rows["survived"])
        return f"known fates: {self.rows['individual'].nunique()} animals, {len(self.rows)} intervals, {deaths} deaths"
