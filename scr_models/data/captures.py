"""Captures of marked animals at traps."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from scr_models.data.counts import Counts
from scr_models.data.deaths import WithRecoveries
from scr_models.data.fates import KnownFates
from scr_models.data.fixes import WithTelemetry
from scr_models.data.flanks import SIDES, Flanks
from scr_models.data.layout import Layout
from scr_models.data.plane import Plane
from scr_models.data.plotting import Axes, plot_survey
from scr_models.data.recoveries import Recoveries
from scr_models.data.telemetry import Telemetry
from scr_models.data.traps import AtTraps
from scr_models.data.unidentified import aligned
from scr_models.errors import DataError, choose, expect, listing
from scr_models.tables.labels import find_label
from scr_models.tables.reading import Reading
from scr_models.tables.signs import BOTH

USE_THEM = "To use such rows, call with_unidentified() on the survey."
DETECTORS = ("proximity", "count", "multi", "single")


@dataclass(frozen=True, eq=False, repr=False)
class Captures(AtTraps, WithRecoveries, WithTelemetry):
    """A spatial survey of marked animals. Make one with `read_captures` or another reader.

    Attributes:
        animals: A row for each animal: `session`, `individual` and its covariates.
        detections: Places, from 0, in `animals`, in the session's traps and among its occasions, with
            `count` and `removed`. `captures` gives the same with labels.
        totals: Whether detections are summed over occasions.
        telemetry: The fixes from `with_telemetry`, as `telemetry.fixes`; or None.
        recoveries: The animals from `with_recoveries`, as `recoveries.animals`; or None.
        unidentified: The `Counts` from `with_unidentified`; or None.
        set_aside: The rows that named no individual, as `Counts`; or None. No model uses them until
            `with_unidentified` is called.
        flanks: The side that each detection showed, where a left and a right ID could be one animal; or None.
        states: The names of the stages, if any were given. `detections` then has each capture's place among them as
            its `state`, or their number for the `unknown_state`.
        fates: The rows from `with_fates`, as `fates.rows`; or None.

    Examples:
        >>> data.n == len(data.animals)
        True
        >>> list(data.captures.columns[:4])
        ['session', 'individual', 'trap', 'occasion']
    """

    layouts: tuple[Layout, ...]
    animals: pd.DataFrame
    detections: pd.DataFrame
    detector: str
    totals: bool
    plane: Plane
    problems: dict[str, str] = field(default_factory=dict)
    where: InitVar[Callable[[int], str] | None] = None
    reading: Reading = field(default_factory=Reading, kw_only=True)
    telemetry: Telemetry | None = field(default=None, kw_only=True)
    recoveries: Recoveries | None = field(default=None, kw_only=True)
    unidentified: Counts | None = field(default=None, kw_only=True)
    set_aside: Counts | None = field(default=None, kw_only=True)
    flanks: Flanks | None = field(default=None, kw_only=True)
    states: tuple[str, ...] = field(default=(), kw_only=True)
    unknown_state: str | None = field(default=None, kw_only=True)
    fates: KnownFates | None = field(default=None, kw_only=True)

    def __post_init__(self, where: Callable[[int], str] | None) -> None:
        choose("detector", self.detector, DETECTORS)
        if self.fitted_as == "multi" and self.totals:
            raise DataError(
                "Multi-catch traps compete within an occasion, so they need captures and effort by occasion."
            )
        rows = self.detections
        if set(rows["animal"]) != set(range(self.n)) or not set(self.animals["session"]) <= set(self.sessions):
            raise DataError("Every animal needs a capture and a known session, and every capture an animal.")
        effort = np.zeros(len(rows))
        sessions = self.animal_sessions[rows["animal"]]
        for index, layout in enumerate(self.layouts):
            places = rows.loc[sessions == index, ["trap", "occasion"]].to_numpy()
            if ((places < 0) | (places >= layout.effort.shape)).any():
                raise DataError("A capture is at a trap or on an occasion that its session does not have.")
            effort[sessions == index] = layout.effort[places[:, 0], places[:, 1]]
        for bad, message in self._faults(effort):
            if np.any(bad):
                first = int(np.argmax(bad))
                row = (replace(self, flanks=None) if self.flanks else self).captures.iloc[first]
                place = where(rows.index[first]) if where else f"Capture {first + 1}"
                when = "" if self.totals else f" on occasion {row['occasion']}"
                more = f" ({np.sum(bad) - 1} more like it.)" if np.sum(bad) > 1 else ""
                raise DataError(f"{place}: animal {row['individual']!r} at trap {row['trap']!r}{when} {message}{more}")

    def _faults(self, effort: np.ndarray) -> list[tuple[np.ndarray, str]]:
        rows = self.detections
        removal = rows["occasion"].where(rows["removed"]).groupby(rows["animal"]).transform("min")
        faults = [
            (effort == 0, "was caught while the trap was off (effort 0). Correct the capture or the effort."),
            (rows["occasion"] > removal, "was caught after its removal. Correct the ID, the occasion or `removed`."),
            (self._repeated() | (rows["count"] < 1), "needs one row, with its count."),
            (rows["removed"] & self.totals, "is marked removed, which needs captures and effort by occasion."),
        ]
        if self.fitted_as == "multi":
            twice = rows.duplicated(["animal", "occasion"]) | (rows["count"] > 1)
            fix = "Correct it, or use detector='proximity' if the traps do not hold animals."
            faults.append((twice, f"is a second capture on one occasion, which multi-catch traps rule out. {fix}"))
        elif self.detector == "proximity":
            most = "the trap's effort, its number of trials" if self.totals else "1, the most on one occasion"
            too_many = rows["count"] > (effort + 1e-9 if self.totals else 1)
            faults.append((too_many, f"has a count above {most}. Correct it, or use detector='count'."))
        return faults

    def _repeated(self) -> pd.Series:
        return self.detections.duplicated(["animal", "trap", "occasion"])

    @property
    def fitted_as(self) -> str:
        """The detector whose likelihood is used. That of single-catch traps has no closed form."""
        return "multi" if self.detector == "single" else self.detector

    @property
    def detection_xy(self) -> np.ndarray:
        traps = self.traps
        return np.column_stack([traps["x"], traps["y"]])[self.trap_rows]

    @property
    def n(self) -> int:
        """The number of animals detected."""
        return len(self.animals)

    @property
    def animal_sessions(self) -> np.ndarray:
        return pd.Index(self.sessions).get_indexer(self.animals["session"])

    @property
    def trap_rows(self) -> np.ndarray:
        """Each detection's row in `traps`."""
        starts = np.cumsum([0, *(len(layout.traps) for layout in self.layouts)])
        return starts[self.animal_sessions[self.detections["animal"]]] + self.detections["trap"].to_numpy()

    @property
    def captures(self) -> pd.DataFrame:
        """A row for each capture, in the form that `read_captures` takes."""
        rows = self.detections.reset_index(drop=True).assign(place=self.trap_rows)
        if self.flanks:  # a row for each side that was seen
            rows = rows.drop(columns="count").merge(self.flanks.rows[["animal", "trap", "occasion", "side", "count"]])
        frame = self.animals.iloc[rows["animal"]].reset_index(drop=True)
        columns = {"trap": self.traps["trap"].to_numpy()[rows["place"]], "occasion": rows["occasion"] + 1}
        columns |= {"count": rows["count"], "removed": rows["removed"].astype(int)}
        if self.flanks:
            is_whole = self.flanks.side[rows["animal"]] == BOTH
            columns |= {"flank": np.array(SIDES)[rows["side"]], "both_flanks_known": is_whole.astype(int)}
        if self.states:
            columns["state"] = np.array([*self.states, self.unknown_state], dtype=object)[rows["state"]]
        frame = pd.concat([frame.iloc[:, :2], pd.DataFrame(columns), frame.iloc[:, 2:]], axis=1)
        return frame.drop(columns=["occasion", "removed"]) if self.totals else frame

    def session(self, name: object) -> "Captures":
        """The survey of one session alone.

        Args:
            name: The session's name.

        Returns:
            A survey with only that session's animals and traps.
        """
        index = self.sessions.index(choose("session", find_label(name, self.sessions), self.sessions))
        keep = self.animal_sessions == index
        rows = self.detections[keep[self.detections["animal"]]]
        rows = rows.assign(animal=(np.cumsum(keep) - 1)[rows["animal"]]).reset_index(drop=True)
        animals = self.animals[keep].reset_index(drop=True)
        fixes = self.telemetry and self.telemetry.in_session(self.sessions[index])
        uncertain: dict[str, Any] = {
            "unidentified": self.unidentified and self.unidentified.of_session(index),
            "set_aside": self.set_aside and self.set_aside.of_session(index),
            "flanks": self.flanks and self.flanks.of_animals(keep, animals),
        }
        alone = {"layouts": (self.layouts[index],), "animals": animals, "detections": rows, "telemetry": fixes}
        return replace(self, **alone | uncertain, recoveries=None, fates=None)

    def in_turn(self, sessions: list[str]) -> Self:
        """The survey with its sessions in this order, if it has the same ones."""
        if sessions == self.sessions or sorted(sessions) != sorted(self.sessions):
            return self
        layouts = tuple(self.layouts[self.sessions.index(name)] for name in sessions)
        unidentified, set_aside = (one and one.in_turn(sessions) for one in (self.unidentified, self.set_aside))
        return replace(self, layouts=layouts, unidentified=unidentified, set_aside=set_aside)

    def in_plane(self, target: Plane) -> Self:
        """The survey with its coordinates converted."""

        def moved(xy: np.ndarray) -> np.ndarray:
            return replace(self.plane, units=self.units).convert(xy, target)

        rows, fixes = self.detections, self.telemetry
        if "x" in rows:
            rows = rows.assign(**dict(zip("xy", moved(self.detection_xy).T, strict=True)))
        layouts = tuple(layout.moved(moved) for layout in self.layouts)
        fixes = fixes and replace(fixes, xy=moved(fixes.xy))
        return replace(self, layouts=layouts, detections=rows, plane=target, telemetry=fixes)

    def with_unidentified(self, counts: Counts | None = None) -> Self:
        """The survey with detections whose animal could not be told, at the same detectors.

        A model then estimates `p_identified`, the chance that a detection is identified. In `mark_resight`, these are
        the animals that were seen to be marked.

        Args:
            counts: From `read_counts`; by default, the rows that the reader set aside because they name no individual.

        Returns:
            A new survey.

        Examples:
            >>> rows = data.captures[["trap", "occasion"]][:1].assign(count=3)
            >>> blurred = scr.read_counts(rows, data.traps, effort=data.effort)
            >>> int(data.with_unidentified(blurred).unidentified.matrix.sum())
            3
        """
        if counts is None and self.set_aside is None:
            raise DataError(
                "This survey has no unidentified rows that could be placed at a running trap. Read them with "
                "read_counts, and pass those."
            )
        if self.unidentified:
            raise DataError("This survey has unidentified counts already. Put them all in one table.")
        if self.layouts[0].searched:
            raise DataError("Unidentified detections are counted at point detectors, and this survey is a search.")
        chosen = self.set_aside if counts is None else counts
        expect("The unidentified detections", chosen, Counts, "read_counts")
        assert chosen is not None
        chosen = aligned(chosen, self.layouts, self.plane, self.totals)
        reading = replace(self.reading, lines=tuple(dict.fromkeys([*self.reading.lines, *chosen.reading.lines])))
        reading = replace(reading, warnings=tuple(text for text in reading.warnings if USE_THEM not in text or counts))
        return replace(self, layouts=chosen.layouts, unidentified=chosen, set_aside=None, reading=reading)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the traps, their effort and the animals' movements.

        Args:
            ax: The axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        visits = pd.DataFrame(self.detection_xy, columns=["x", "y"]).assign(animal=self.detections["animal"].to_numpy())
        title = f"{self.n} animals, {self.detections['count'].sum()} captures"
        return plot_survey(self.layouts, self.units, title, visits, ax, self.telemetry.xy if self.telemetry else None)

    @property
    def covariate_names(self) -> list[str]:
        return sorted({*self.animals.columns[2:], *super().covariate_names})

    def __repr__(self) -> str:
        return self.reading.beneath(
            f"Captures: {self.n} animals, {self.detections['count'].sum()} captures, {self.detector} detectors; "
            f"{self._design(totals=self.totals)}; covariates: {listing(self.covariate_names)}",
            self._array(),
            *([f"states: {listing(self.states)}"] if self.states else []),
            *self._collars(self.animals, self.units),
            *(str(part) for part in (self.recoveries, self.fates, self.flanks) if part),
            *([f"unidentified: {self.unidentified.matrix.sum()} detections"] if self.unidentified else []),
        )
