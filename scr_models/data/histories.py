"""Capture histories without locations."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from scr_models.data.deaths import WithRecoveries
from scr_models.data.fates import KnownFates
from scr_models.data.plotting import Axes, axes
from scr_models.data.recoveries import Recoveries
from scr_models.data.survey import WithoutDetectors
from scr_models.errors import DataError, listing
from scr_models.tables.reading import Reading
from scr_models.tables.roles import key

SESSION = r"sess|session(?:id)?|primary(?:session|period|occasion)?"
SESSION_TIME = "session_time"  # the column in which a reader keeps the times that a file states


@dataclass(frozen=True, eq=False, repr=False)
class Histories(WithoutDetectors, WithRecoveries):
    """Who was caught on which occasion. Make one with `read_histories` or `read_mark`.

    Attributes:
        animals: A row for each animal: `session`, `individual` and its covariates.
        matrix: 1 where an animal (row) was caught on an occasion (column).
        removed: Whether each animal was removed at its last capture.
        occasions: A row for each occasion: `effort`, which is 0 if nothing was open, and covariates.
        states: The names of the sites or stages, if any were given.
        state: Where `matrix` is 1, the animal's place among the `states`, or their number for the `unknown_state`;
            None without states.
        recoveries: The animals found dead, as `recoveries.animals`; or None.
        fates: The rows from `with_fates`, as `fates.rows`; or None.
        of_releases: Whether each row is one release of an animal, as from `read_m_array`.

    Examples:
        >>> scr.read_histories(["0110", "1000"]).matrix.shape
        (2, 4)
    """

    animals: pd.DataFrame
    matrix: np.ndarray
    removed: np.ndarray
    occasions: pd.DataFrame
    problems: dict[str, str] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading, kw_only=True)
    states: tuple[str, ...] = field(default=(), kw_only=True)
    state: np.ndarray | None = field(default=None, kw_only=True)
    recoveries: Recoveries | None = field(default=None, kw_only=True)
    unknown_state: str | None = field(default=None, kw_only=True)
    fates: KnownFates | None = field(default=None, kw_only=True)
    of_releases: bool | None = field(default=None, kw_only=True)

    plane = None

    def __post_init__(self) -> None:
        if self.matrix.shape != (self.n, len(self.occasions)) or self.removed.shape != (self.n,):
            raise DataError("Histories need a row for each animal and a column for each occasion.")
        if not ((self.matrix == 0) | (self.matrix == 1)).all() or not self.matrix.any(axis=1).all():
            raise DataError("A history holds only 0 and 1, and cannot be all zero.")
        if len(off := np.flatnonzero(self.matrix.any(axis=0) & (self.occasions["effort"] == 0))):
            raise DataError(
                f"Animals were caught on occasion {off[0] + 1}, whose effort is 0. Correct one or the other."
            )
        self.matrix.setflags(write=False)

    @property
    def n(self) -> int:
        """The number of animals detected."""
        return len(self.animals)

    @property
    def session_column(self) -> str | None:
        """The column of the occasions that names primary sessions: each of its values runs without a break."""
        for name, values in self.occasions[self.occasions["effort"] > 0].items():
            if re.fullmatch(SESSION, key(name)) and values.notna().all():
                runs = 1 + np.count_nonzero(values.to_numpy()[1:] != values.to_numpy()[:-1])
                return str(name) if runs == values.nunique() > 1 else None
        return None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the new and the marked animals caught on each occasion.

        Args:
            ax: The axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        ax, place = axes(ax), np.arange(1, len(self.occasions) + 1)
        new = np.bincount(self.matrix.argmax(axis=1), minlength=len(place))
        ax.bar(place, new, label="first capture")
        ax.bar(place, self.matrix.sum(axis=0) - new, bottom=new, label="recapture")
        ax.set(xlabel="occasion", ylabel="animals caught", title=f"Captures of {self.n} animals")
        ax.margins(y=0.2)  # room for the legend
        ax.legend(ncols=2)
        return ax

    @property
    def covariate_names(self) -> list[str]:
        """Effort is one where it varies, since a closed model takes it only through a formula."""
        is_even = self.occasions.query("effort > 0")["effort"].nunique() == 1
        return sorted({*self.animals.columns[2:], *self.occasions.columns} - ({"effort"} if is_even else set()))

    def __repr__(self) -> str:
        return self.reading.beneath(
            f"Histories: {self.n} animals, {self.matrix.sum()} captures, {len(self.occasions)} occasions; "
            f"covariates: {listing(self.covariate_names)}",
            f"total effort {self.occasions['effort'].sum():,.7g}; animals removed: {self.removed.sum()}",
            *([f"states: {listing(self.states)}"] if self.states else []),
            *(str(part) for part in (self.recoveries, self.fates) if part),
        )
