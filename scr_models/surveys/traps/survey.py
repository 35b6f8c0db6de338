"""Captures of identified animals at traps, or in searches, with any telemetry."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.encounters import Encounters
from scr_models.likelihood.histories import log_history
from scr_models.model.defaults import Default
from scr_models.model.notes import (
    Derived,
    Evidence,
    FitTest,
    Margin,
    Method,
    Note,
    Wording,
    row_and_column_totals,
)
from scr_models.model.observations import Observations, digest
from scr_models.model.protocols import Observed, RecordTerms
from scr_models.model.states import Animals
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.array import OnArray, trap_landmarks, trap_names
from scr_models.surveys.traps.collars import Tracks
from scr_models.surveys.traps.fit_tests import at_traps, fix_distances
from scr_models.surveys.traps.flanks import Streams, flank_defaults, flank_notes
from scr_models.surveys.traps.notes import array_notes, capture_notes, fixes_used
from scr_models.surveys.traps.priors import trap_defaults
from scr_models.surveys.traps.records import (
    by_animal_and_trap,
    observed_detections,
    trapped_animals,
    trapped_observations,
)
from scr_models.surveys.traps.replicates import Detections, detections_of
from scr_models.surveys.traps.stretching import stretched_to_zero


@dataclass(frozen=True, eq=False)
class TrapSurvey(OnArray):
    pairs: np.ndarray | None = None  # where it has flanks: a left ID's row and a right one's, for each that may be one

    @property
    def defaults(self) -> dict[str, Default]:
        return trap_defaults(self.array) | ({} if self.pairs is None else flank_defaults(self.data))

    @property
    def animals(self) -> pd.DataFrame:
        return self.data.animals

    @cached_property
    def encounters(self) -> Encounters:
        return replace(self.array.encounters, animals=trapped_animals(self.data, self.states.classes.kinds.of_animal))

    @cached_property
    def tracks(self) -> Tracks | None:
        """Its collars, linked to its own captures."""
        return Tracks(self.array, self.animals, self.states.classes.kinds.of_animal) if self.data.telemetry else None

    @cached_property
    def _detections(self) -> Detections:
        return observed_detections(self.data)

    @cached_property
    def y(self) -> Observed:
        n_traps = sum(len(layout.traps) for layout in self.array.layouts)
        return Observed(("individual", "trap"), by_animal_and_trap(self._detections, (self.data.n, n_traps)))

    @property
    def coords(self) -> dict[str, ArrayLike]:
        return {"trap": trap_names(self.data)}

    def log_missed(self, values: Values, session: int, xp: Backend) -> Array:
        theta = self.array.theta(values, xp)
        kinds = np.arange(self.array.profile_shape[0])
        return log_history(self.encounters, theta, self.array.cell_distances(values, xp), session, kinds, None, xp)

    def log_likelihood(
        self, values: Values, session: int, rows: np.ndarray, kinds: np.ndarray, xp: Backend
    ) -> RecordTerms:
        given = self.encounters, self.array.theta(values, xp), self.array.cell_distances(values, xp), session
        each = [log_history(*given, kinds[rows == row], self.encounters.animals[row], xp) for row in pd.unique(rows)]
        return RecordTerms(xp.concatenate(each))

    def replicate(self, values: Values, animals: Animals, rng: np.random.Generator) -> np.ndarray:
        rows = detections_of(self.encounters, self.array.theta(values), self.array.cell_distances(values), animals, rng)
        return by_animal_and_trap(rows, (len(animals.kind), self.y.value.shape[1]))

    def _observations(self) -> Observations:
        own = trapped_observations(self.data)
        if self.pairs is None:
            return own
        return own._replace(kind=f"{own.kind}, by flank", digest=digest(own.digest, Streams(self.array).y.tolist()))

    def _margins(self, y: np.ndarray) -> dict[str, Margin]:
        if self.pairs is None:
            return row_and_column_totals(y, *self.y.dims)
        return {"trap_totals": Margin("trap", y.sum(axis=1))}

    def notes(self) -> Iterator[Note]:
        yield Evidence(self._observations, self._margins, partial(trap_landmarks, self.array))
        yield Derived(partial(stretched_to_zero, self.array))
        data = self.data
        yield Wording("spatial capture-recapture", "SpatialCaptures" if self.pairs is None else "Flanks")
        yield from array_notes(self.array)
        yield from capture_notes(data, self.predictors["sigma"].name)
        if self.name:
            n = data.animals["individual"].nunique() if self.states.cohorts else data.n
            kind = "searches" if data.layouts[0].searched else f"{data.detector} detectors"
            fixes = f", and {len(data.telemetry.xy):,} telemetry fixes" if data.telemetry else ""
            yield Method(
                f"The survey {self.name} had {data.detections['count'].sum():,} detections of {n} animals by "
                f"{kind}{fixes}; its detection function was {self.array.detection.replace('_', ' ')}."
            )
        elif data.telemetry:
            yield fixes_used(data.telemetry, is_open=bool(self.states.cohorts))
        if self.pairs is not None:
            yield from flank_notes(self.array, self.pairs)
        elif data.n and not self.states.cohorts:
            yield FitTest(lambda draw, rng: at_traps(self.array, self.encounters, self._detections, draw, rng))
        if self.tracks:
            yield FitTest(partial(fix_distances, self.tracks))
