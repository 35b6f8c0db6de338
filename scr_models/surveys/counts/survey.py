"""Detections at traps, given the places that the sampler put the animals in.

Some animals are known from their records. The others are anonymous, and show only in a *pool* of counts: that of the
unmarked animals, or that of the marked animals' detections that were not identified.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.resightings import KnownRecords, Resightings
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.defaults import Default, beta, log_normal
from scr_models.model.notes import Evidence, Note, row_and_column_totals
from scr_models.model.observations import Observations, digest
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.surveys.counts.checks import count_notes
from scr_models.surveys.counts.visits import UNIDENTIFIED, UNMARKED, Cameras, Visiting
from scr_models.surveys.traps.array import OnArray, trap_landmarks
from scr_models.surveys.traps.blurring import identified_by_setting
from scr_models.surveys.traps.collars import Tracks
from scr_models.surveys.traps.priors import trap_defaults


class Stage(NamedTuple):
    """The sighting of marked animals, or their marking."""

    name: str
    at: Cameras
    marked: KnownRecords

    def histories(self, n_marked: int) -> np.ndarray:
        """As (animal, trap, occasion)."""
        histories = np.zeros((n_marked, *self.at.effort.shape), dtype=int)
        animal, trap, occasion, count = self.marked.rows.to_numpy(dtype=int).T
        histories[animal, trap, occasion] = count
        return histories


def pools_of(data: Counts | Resightings | Captures) -> dict[int, Counts]:
    """The counts of the anonymous animals. The first is `y`."""
    if isinstance(data, Counts):
        return {UNMARKED: data}
    unmarked = {UNMARKED: data.counts} if isinstance(data, Resightings) else {}
    return unmarked | ({UNIDENTIFIED: data.unidentified} if data.unidentified else {})


def fitted_detector(data: Counts | Resightings | Captures) -> str:
    """Counts may come in bursts only where every record is a count."""
    detectors = {pool.detector for pool in pools_of(data).values()}
    if not isinstance(data, Counts):
        detectors.add(data.sightings.detector if isinstance(data, Resightings) else data.fitted_as)
    return "count" if detectors == {"count"} else "proximity"


@dataclass(frozen=True, eq=False)
class CountSurvey(OnArray):
    """Its data are unmarked `Counts`; `Resightings`; or `Captures` with detections that were not identified."""

    natural: bool = False  # whether the marks are natural, so that their number is unknown

    @property
    def all_have_marks(self) -> bool:
        return isinstance(self.data, Captures)

    @property
    def n_certain(self) -> int:
        """The marked animals, where they are taken to be a random sample."""
        return self.data.n if isinstance(self.data, Resightings) and not (self.data.marking or self.natural) else 0

    @property
    def pools(self) -> dict[int, Counts]:
        return pools_of(self.data)

    @property
    def counts(self) -> Counts:
        """The pool that is `y`."""
        return next(iter(self.pools.values()))

    @cached_property
    def visiting(self) -> Visiting:
        return Visiting(self.array)

    @cached_property
    def stages(self) -> list[Stage]:
        data = self.data
        if isinstance(data, Counts):
            return []
        if isinstance(data, Captures):
            rows = data.detections[["animal", "trap", "occasion", "count"]].assign(trap=data.trap_rows)
            return [Stage("sightings", self.visiting.cameras, KnownRecords(data.layouts, data.fitted_as, rows))]
        of_marking = [Stage("marking", Cameras.of(data.marking.layouts), data.marking)] if data.marking else []
        return [Stage("sightings", self.visiting.cameras, data.sightings), *of_marking]

    @property
    def defaults(self) -> dict[str, Default]:
        defaults = trap_defaults(self.array)
        for stage in self.stages[1:]:
            effort = stage.at.effort.sum(axis=1)
            rate = log_normal(1 / effort[effort > 0].mean(), 2.5)
            defaults["lam0_marking"] = rate.measured_in("captures per unit of effort")
        if UNIDENTIFIED in self.pools:
            identified = self.stages[0].marked.rows["count"].sum()
            share = (identified + 1) / (identified + self.pools[UNIDENTIFIED].matrix.sum() + 2)
            slope_sd = 2.5 if "p_identified" in self.predictors else None
            chance = beta(1, 1, start=share if self.all_have_marks else 0.5, slope_sd=slope_sd)
            defaults["p_identified"] = chance.measured_in("probability per detection")
        return defaults | ({"marked_share": beta(1, 1)} if self.natural else {})

    @cached_property
    def tracks(self) -> Tracks | None:
        return (
            Tracks(self.array, self.data.animals, self.states.classes.kinds.of_animal) if self.data.telemetry else None
        )

    def marked_share(self, values: Values) -> Array:
        """Of the anonymous animals."""
        return values["marked_share"] if self.natural else float(self.all_have_marks)

    def share_in(self, pool: int, values: Values, xp: Backend) -> Array:
        """The share of an animal's detections that its pool counts."""
        return 1.0 if pool == UNMARKED else 1 - self.p_identified(values, xp)

    def p_identified(self, values: Values, xp: Backend) -> Array:
        """As (trap, occasion)."""
        return identified_by_setting(self.array, values, xp)[as_data(self.visiting.settings, xp)]

    @cached_property
    def marked_session(self) -> np.ndarray:
        return self.states.sessions_of(self.data.animals)

    def _observations(self) -> Observations:
        return Observations("counts of anonymous animals", self.data.n, digest(self.counts.matrix.tolist()))

    def notes(self) -> Iterator[Note]:
        margins = partial(row_and_column_totals, rows="trap", columns="occasion")
        yield Evidence(self._observations, margins, partial(trap_landmarks, self.array))
        yield from count_notes(self)


def pooled_surveys(spec: Specification) -> list[CountSurvey]:
    """Those that detect the animals which the sampler holds, with any that knows some of them first."""
    return [survey for survey in spec.surveys if isinstance(survey, CountSurvey)]
