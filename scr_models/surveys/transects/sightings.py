"""Distance sampling in which each group of the covered area is an animal of the population.

x[i] is the distance to a place that is uniform over the covered area
P(group i is seen) is the detection function at x[i]
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.data.distances import Distances
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.sampling import pick
from scr_models.model.defaults import Default
from scr_models.model.notes import Alike, Caveat, Derived, Evidence, Margin, Note, Wording
from scr_models.model.observations import Observations
from scr_models.model.protocols import Observed, RecordTerms
from scr_models.model.states import Animals, States
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter
from scr_models.surveys.transects.checks import within_strata
from scr_models.surveys.transects.notes import AT_RANDOM, strip_notes
from scr_models.surveys.transects.priors import strip_defaults, strip_parameters
from scr_models.surveys.transects.strip import Strip, adjustment_weights, strip_observations, transect_landmarks

FEWEST_MERGED = 200  # groups, from which those that are alike are computed once


@dataclass(frozen=True, eq=False)
class OnTransects:
    """What both likelihoods of distance sampling take from their strip."""

    strip: Strip

    @property
    def name(self) -> str:
        return self.strip.name

    @property
    def data(self) -> Distances:
        return self.strip.data

    @property
    def states(self) -> States:
        return self.strip.states

    @property
    def predictors(self) -> dict[str, Predictor]:
        return self.strip.predictors

    @property
    def parameters(self) -> list[Parameter]:
        return strip_parameters(self.strip)

    def _evidence(
        self, observations: Callable[[], Observations], margins: Callable[[np.ndarray], dict[str, Margin]]
    ) -> Iterator[Note]:
        yield Evidence(observations, margins, partial(transect_landmarks, self.strip))
        yield Derived(lambda total, values, xp: adjustment_weights(self.strip, values, xp))


@dataclass(frozen=True, eq=False)
class Sightings(OnTransects):
    coords: ClassVar[dict[str, ArrayLike]] = {}

    @property
    def defaults(self) -> dict[str, Default]:
        return strip_defaults(self.strip)

    @property
    def animals(self) -> pd.DataFrame:
        return self.data.animals

    @property
    def y(self) -> Observed:
        return Observed(("individual",), self.data.distance.astype(float))

    @cached_property
    def _records(self) -> np.ndarray | None:
        """A group of unknown kind needs a draw of its own, and so does each that two observers looked for."""
        options = self.strip.classes.kinds.of_animal
        kinds = [int(own[0]) if len(own) == 1 else -1 - group for group, own in enumerate(options)]
        records = np.unique(np.column_stack([self.data.distance, kinds]), axis=0, return_inverse=True)[1].ravel()
        are_many = len(records) >= max(FEWEST_MERGED, 2 * int(records.max(initial=0)) + 2)
        return records if are_many and not self.data.observers else None

    def log_missed(self, values: Values, session: int, xp: Backend) -> Array:
        return xp.log1p(-xp.minimum(self.strip.curve.by_profile(values, xp), 1 - 1e-15))[:, None]

    def log_likelihood(
        self, values: Values, session: int, rows: np.ndarray, kinds: np.ndarray, xp: Backend
    ) -> RecordTerms:
        strip = self.strip
        there, by_outcome = strip.curve.at_groups(values, rows, kinds, xp)
        log_p = xp.log((strip.groups.of_who_saw(by_outcome, rows) if by_outcome else there) + 1e-300)
        if not strip.fits_distances:
            log_p = log_p - strip.groups.group_terms(values, xp).distance[as_data(rows, xp)]
        return RecordTerms(log_p[:, None])

    def replicate(self, values: Values, animals: Animals, rng: np.random.Generator) -> np.ndarray:
        data = self.data
        edges = np.linspace(data.left, data.width, 1025)
        shares = self.strip.curve.seen_shares(values, edges)
        distance = rng.random(len(animals.kind)) * (edges[1] - edges[0])
        for kind in np.unique(animals.kind):
            distance[animals.kind == kind] += edges[pick(shares[kind], rng, int(np.sum(animals.kind == kind)))]
        if len(data.bins):
            return ((data.bins[1:] + data.bins[:-1]) / 2)[np.digitize(distance, data.bins[1:-1], right=True)]
        return distance

    def mean_chance(self, values: Values) -> np.ndarray:
        """That a group in the covered area is seen."""
        return self.strip.curve.by_profile(values, np) @ self.strip.classes.layer_shares(values)

    def notes(self) -> Iterator[Note]:
        yield from self._evidence(
            partial(strip_observations, self.strip), lambda y: {"distance": Margin("individual", y)}
        )
        yield from [] if self._records is None else [Alike(self._records)]
        data = self.data
        if data.observers:
            yield Wording("mark-recapture distance sampling", "DistancesAndObservers", AT_RANDOM)
        else:
            yield Wording("distance sampling", "Distances", AT_RANDOM)
        yield from strip_notes(self.strip)
        rate = within_strata(data)
        of_cues = data.transect == "point" and (self.strip.multipliers or data.stated_multipliers)
        if of_cues or (rate.matters and rate.dispersion > 10):
            yield Caveat(
                "loo",
                "These detections look like snapshots or cues, many of them of one animal, but LOO and WAIC take each "
                "to be independent. So they favour complex curves, and their errors are too small. Fit "
                "counts='negative_binomial', which leaves out a transect at a time.",
            )
