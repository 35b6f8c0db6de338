"""What general code may ask of any survey, and the answers of one that has no detectors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.layout import ONE_SESSION
from scr_models.tables.reading import Described, Reading

# Every container has `animals`, `n`, `sessions`, `layouts`, `totals`, `plane`, `problems`, `reading`, `covariate_names`
# and `plot`. Beyond those, a survey's own part knows it.
type Survey = Any


class WithoutDetectors(Described):
    """A survey of one session that has no array of traps."""

    layouts = ()
    totals = False

    @property
    def sessions(self) -> list[str]:
        return [ONE_SESSION]


class Roster(NamedTuple):
    """As much of a survey as the design of its detection formulas needs."""

    animals: pd.DataFrame
    problems: dict[str, str]
    reading: Reading
    totals: bool = False
    times: np.ndarray | None = None  # of the sessions, where its animals are followed from one to the next
    changing: tuple[Any, ...] = ()  # a trait for each term, such as state, that then changes through a life

    def of(self, data: Survey) -> "Roster":
        """The same animals, with what one survey's reader noted."""
        return self._replace(problems=self.problems | data.problems, reading=data.reading, totals=data.totals)

    @property
    def n(self) -> int:
        return len(self.animals)
