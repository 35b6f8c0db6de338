"""Marked animals followed from one session to the next."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.fates import KnownFates
from scr_models.data.plotting import Axes, axes, plain
from scr_models.data.recoveries import Recoveries
from scr_models.data.surveys import Surveys
from scr_models.data.telemetry import Telemetry
from scr_models.data.traps import AtTraps
from scr_models.errors import DataError, listing
from scr_models.tables.reading import Reading

SLACK = 0.05  # of a step, by which a session may be early or late


def steps_in(lengths: np.ndarray, step: float | None) -> np.ndarray:
    """A length of time that is no whole number of steps is one step."""
    ratio = lengths / (step or lengths)
    return np.where(np.abs(ratio - ratio.round()) <= SLACK, np.maximum(ratio.round(), 1), 1).astype(int)


@dataclass(frozen=True, eq=False, repr=False)
class Seasons(AtTraps):
    """A *record* is one animal's captures in one session, which is an animal of `captures`."""

    captures: Captures | Surveys  # with its sessions in the order of their times
    animals: pd.DataFrame  # a row for each: `session`, which means nothing here, `individual` and covariates
    animal_of_record: np.ndarray
    times: np.ndarray
    has_places: bool
    problems: dict[str, str] = field(default_factory=dict)
    states: tuple[str, ...] = ()
    state: np.ndarray | None = None  # each record's place among those; their number where it is not known
    recoveries: Recoveries | None = None
    step: float | None = None  # the usual time between sessions, where some intervals hold several of those
    # Where states are not always recorded: each record's captures with one, and those with none.
    classified: np.ndarray | None = None
    fates: KnownFates | None = None

    def __post_init__(self) -> None:
        if len(self.times) != len(self.captures.layouts) or not (np.diff(self.times) > 0).all():
            raise DataError("Every session needs a time, later than that of the one before.")
        for name in ("layouts", "plane"):
            object.__setattr__(self, name, getattr(self.captures, name))
        known = {*self.animal_of_record.tolist(), *np.flatnonzero(self.found.any(axis=1)).tolist()}
        if len(self.animal_of_record) != self.captures.n or known != set(range(self.n)):
            raise DataError("Every animal needs a capture or a recovery, and every capture an animal.")

    @property
    def n(self) -> int:
        return len(self.animals)

    @property
    def telemetry(self) -> Telemetry | None:
        return self.captures.telemetry

    @property
    def known_alive(self) -> np.ndarray:
        """As (animal, session): from each animal's first capture or fix to its last, or to its death."""
        seen = self.caught | self.found | (self.survived >= 0) | np.pad(self.survived[:, :-1] > 0, [(0, 0), (1, 0)])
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

    @cached_property
    def found(self) -> np.ndarray:
        """As (animal, session): whether it was found dead in the interval after that session."""
        found = np.zeros((self.n, len(self.times)), dtype=bool)
        if self.recoveries:
            dead = self.recoveries.animals
            animal = pd.Index(self.animals["individual"]).get_indexer(dead["individual"])
            found[animal, pd.Index(self.sessions).get_indexer(dead["session"])] = True
        return found

    @cached_property
    def survived(self) -> np.ndarray:
        """As (animal, session): 1 or 0 where a fate has joined the animal's history, and otherwise -1.

        A fate joins if the animal was caught in that session, or if its fate of the session before joined.
        """
        stated = np.full((self.n + 1, len(self.times)), -1)
        if self.fates:
            rows = self.fates.rows
            animal = pd.Index(self.animals["individual"]).get_indexer(rows["individual"])
            stated[animal, pd.Index(self.sessions).get_indexer(rows["session"])] = rows["survived"]
        stated = stated[:-1]
        for session in range(len(self.times)):
            joins = self.caught[:, session] | ((stated[:, session - 1] > 0) & (session > 0))
            stated[~joins, session] = -1
        return stated

    @property
    def finds_unmarked(self) -> bool:
        return bool(self.recoveries and self.recoveries.unmarked)

    @property
    def intervals(self) -> np.ndarray:
        """Their lengths. There is one after the last session too if deaths or fates were recorded in it."""
        between = np.diff(self.times)
        last = self.recoveries.last_interval if self.recoveries else 0
        if not last and self.fates and (self.fates.rows["session"] == self.sessions[-1]).any():
            last = self.fates.last_interval
        return np.append(between, last * between[-1]) if last else between

    @property
    def steps(self) -> np.ndarray:
        """How many times an animal ages and may move in each of the `intervals`."""
        return steps_in(self.intervals, self.step)

    def stepped(self, *first: float) -> Self:
        """With the `step` that all its intervals are multiples of: one given, the commonest, or a whole year."""
        between = np.diff(self.times)
        alike = np.isclose(between[:, None], between, rtol=SLACK).sum(axis=1)
        commonest = [between[alike == alike.max()].min()] if alike.max() > 1 or len(between) == 1 else []
        for step in (*first, *commonest, *between[np.isclose(between, 1, rtol=SLACK)][:1]):
            if np.allclose(between / step, steps_in(between, step), rtol=0, atol=SLACK):
                return replace(self, step=float(step)) if steps_in(self.intervals, step).max() > 1 else self
        return self

    @cached_property
    def seen_in(self) -> np.ndarray:
        """As (animal, session): the `state` of its record, or -1."""
        return np.append(np.zeros(self.captures.n, dtype=int) if self.state is None else self.state, -1)[self.records]

    @cached_property
    def records(self) -> np.ndarray:
        """As (animal, session); -1 where it was not caught."""
        records = np.full((self.n, len(self.times)), -1)
        records[self.animal_of_record, self.captures.animal_sessions] = np.arange(self.captures.n)
        return records

    @cached_property
    def caught(self) -> np.ndarray:
        """As (animal, session)."""
        return self.records >= 0

    @cached_property
    def removed(self) -> np.ndarray:
        """As (animal, session)."""
        rows = self.captures.detections
        return np.isin(self.records, rows.loc[rows["removed"], "animal"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the new and the marked animals caught in each session; returns the axes."""
        ax, width = axes(ax), 0.7 * np.diff(self.times).min()
        new = np.sum(self.caught & (self.caught.cumsum(axis=1) == 1), axis=0)
        ax.bar(self.times, new, width, label="first caught")
        ax.bar(self.times, self.caught.sum(axis=0) - new, width, bottom=new, label="marked in an earlier session")
        if self.recoveries:
            n_intervals = len(self.intervals)
            middles = self.times[:n_intervals] + self.intervals / 2
            ax.plot(middles, self.found.sum(axis=0)[:n_intervals], "kx", label="found dead")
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
        design = [repr(self.captures)] if isinstance(self.captures, Surveys) else design
        return self.reading.beneath(
            f"Seasons: {self.n} animals, {np.sum(self.caught.sum(axis=1) > 1)} of them in several sessions, "
            f"{self.removed.sum()} removed; covariates: {listing(self.animals.columns[2:])}",
            f"sessions and their times: {listing(times, 40)}",
            *design,
            *([f"states: {listing(self.states)}"] if self.states else []),
            *([str(self.recoveries)] if self.recoveries else []),
            *([str(self.fates)] if self.fates else []),
        )
