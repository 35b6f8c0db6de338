"""Marked animals followed from one session to the next."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.plotting import Axes, axes, plain
from scr_models.data.telemetry import Telemetry
from scr_models.data.traps import AtTraps
from scr_models.errors import DataError, listing
from scr_models.tables.reading import Reading


@dataclass(frozen=True, eq=False, repr=False)
class Seasons(AtTraps):
    """A *record* is one animal's captures in one session, which is an animal of `captures`."""

    captures: Captures  # with its sessions in the order of their times
    animals: pd.DataFrame  # a row for each: `session`, which means nothing here, `individual` and covariates
    animal_of_record: np.ndarray
    times: np.ndarray
    has_places: bool
    problems: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.times) != len(self.captures.layouts) or not (np.diff(self.times) > 0).all():
            raise DataError("Every session needs a time, later than that of the one before.")
        if len(self.animal_of_record) != self.captures.n or set(self.animal_of_record) != set(range(self.n)):
            raise DataError("Every animal needs a capture, and every capture an animal.")
        for name in ("layouts", "plane"):
            object.__setattr__(self, name, getattr(self.captures, name))

    @property
    def n(self) -> int:
        return len(self.animals)

    @property
    def telemetry(self) -> Telemetry | None:
        return self.captures.telemetry

    @property
    def known_alive(self) -> np.ndarray:
        """As (animal, session): from each animal's first capture or fix to its last."""
        seen = self.caught > 0
        if self.telemetry and self.telemetry.linked:
            animal = pd.Index(self.animals["individual"]).get_indexer(self.telemetry.animals["individual"])
            session = pd.Index(self.sessions).get_indexer(self.telemetry.animals["session"])
            seen[animal[animal >= 0], session[animal >= 0]] = True
        return (seen.cumsum(axis=1) > 0) & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)

    @property
    def totals(self) -> bool:
        return self.captures.totals

    @property
    def reading(self) -> Reading:
        return self.captures.reading

    @property
    def records(self) -> np.ndarray:
        """As (animal, session); -1 where it was not caught."""
        records = np.full((self.n, len(self.times)), -1)
        records[self.animal_of_record, self.captures.animal_sessions] = np.arange(self.captures.n)
        return records

    @property
    def caught(self) -> np.ndarray:
        """As (animal, session)."""
        return self.records >= 0

    @property
    def removed(self) -> np.ndarray:
        """As (animal, session)."""
        rows = self.captures.detections
        return np.isin(self.records, rows.loc[rows["removed"], "animal"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the new and the marked animals caught in each session; returns the axes."""
        ax, width = axes(ax), 0.7 * np.diff(self.times).min()
        new = np.bincount(self.caught.argmax(axis=1), minlength=len(self.times))
        ax.bar(self.times, new, width, label="first caught")
        ax.bar(self.times, self.caught.sum(axis=0) - new, width, bottom=new, label="marked in an earlier session")
        ax.set_xticks(self.times, [plain(name) for name in self.sessions])
        ax.set(xlabel="session", ylabel="animals caught", title=f"Captures of {self.n} animals")
        ax.legend()
        return ax

    @property
    def covariate_names(self) -> list[str]:
        return [name for name in self.captures.covariate_names if name not in ("effort", "session", "year")]

    def __repr__(self) -> str:
        times = (f"{name} at {time:g}" for name, time in zip(self.sessions, self.times, strict=True))
        design = [self._design(totals=self.totals), self._array()] if self.has_places else []
        return self.reading.beneath(
            f"Seasons: {self.n} animals, {np.sum(self.caught.sum(axis=1) > 1)} of them in several sessions, "
            f"{self.removed.sum()} removed; covariates: {listing(self.animals.columns[2:])}",
            f"sessions and their times: {listing(times, 40)}",
            *design,
        )
