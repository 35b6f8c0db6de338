"""Animals that were found dead."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Recoveries:
    """Each death lies in the interval after a session, or after an occasion of capture histories."""

    animals: pd.DataFrame  # `individual`, then `session` or `occasion` (from 1), then covariates
    unmarked: bool = False  # whether animals that were never caught are found too
    last_interval: float = 0.0  # the one after the last session, in lengths of the one before; 0 if nobody looked

    def __str__(self) -> str:
        whose = "marked or not" if self.unmarked else "all marked"
        return (
            f"found dead: {len(self.animals)} animals, {whose}; deaths after the last session were "
            f"{'' if self.last_interval else 'not '}looked for"
        )
