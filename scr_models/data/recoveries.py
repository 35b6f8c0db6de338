"""Animals that were found dead."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Self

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


class WithRecoveries:
    """A survey of marked animals, to which those found dead can be added."""

    def with_recoveries(
        self,
        table: object,
        *,
        unmarked: bool = False,
        after_last: bool | None = None,
        dayfirst: bool | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> Self:
        """Add the animals that were found dead, for `cjs`, `jolly_seber` or `scr_open`.

        Args:
            table: `individual`, and either the `session` that opens the interval in which it died, or a `date`.
                Covariates such as sex are read too.
            unmarked: Whether animals that were never caught are found and recorded as the marked ones are, as with DNA.
            after_last: Whether deaths were recorded after the last session, for as long as the interval before it.
                By default they were if the table has any.
            dayfirst: Whether 03/04/2024 is in April, where the dates do not show it.
            columns: Your names for the columns.

        Returns:
            The same survey, with its `recoveries`.

        Examples:
            >>> histories = scr.read_histories({"individual": ["a", "b"], "history": ["110", "011"]})
            >>> len(histories.with_recoveries({"individual": ["a"], "session": [2]}).recoveries.animals)
            1
        """
        # By name, since the readers depend on the surveys.
        return import_module("scr_models.readers.recoveries").with_recoveries(
            self, table, unmarked=unmarked, after_last=after_last, dayfirst=dayfirst, columns=columns
        )
