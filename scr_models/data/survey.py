"""What general code may ask of any survey, and the answers of one that has no detectors."""

from typing import Any, NamedTuple

import pandas as pd

from scr_models.data.layout import ONE_SESSION
from scr_models.tables.reading import Reading

# Every container has `animals`, `n`, `sessions`, `layouts`, `totals`, `plane`, `problems`, `reading`, `covariate_names`
# and `plot`. Beyond those, a family knows its own.
type Survey = Any


class WithoutDetectors:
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

    @property
    def n(self) -> int:
        return len(self.animals)
