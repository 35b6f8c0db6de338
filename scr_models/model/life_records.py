"""What was recorded of each animal of an open population in each session, which is its `y`.

That is 0 for no capture and otherwise the state's number from 1, plus the number of those codes if it was found dead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.model.cohorts import Cohorts
from scr_models.model.notes import Margin
from scr_models.model.observations import Observations, digest


class LifeRecords(NamedTuple):
    """Each as (animal, session)."""

    state: np.ndarray  # the number of the state that it was caught in, or -1
    found: np.ndarray  # whether it was found dead in the interval after

    @classmethod
    def of(cls, data: Seasons) -> "LifeRecords":
        return cls(data.seen_in, data.found)

    @property
    def caught(self) -> np.ndarray:
        return self.state >= 0

    def coded(self, data: Seasons) -> np.ndarray:
        return (self.state + 1 + _n_codes(data) * self.found).astype(np.int32)

    def with_removals(self, data: Seasons, rng: np.random.Generator) -> "LifeRecords":
        """For a replicate, in which first captures and later ones are each fatal as often as in the survey."""
        is_new = data.caught.cumsum(axis=1) == 1
        of_new, of_marked = (
            np.sum(data.removed & among, axis=0) / np.maximum(np.sum(data.caught & among, axis=0), 1)
            for among in (is_new, ~is_new)
        )
        shares = np.where(self.caught.cumsum(axis=1) == 1, of_new, of_marked)
        fatal = self.caught & (rng.random(self.state.shape) < shares)
        is_left = np.cumsum(fatal, axis=1) == fatal
        return LifeRecords(np.where(is_left, self.state, -1), self.found & ~fatal.any(axis=1, keepdims=True))


def _n_codes(data: Seasons) -> int:
    return max(len(data.states), 1) + 1 + (data.classified is not None)


def life_margins(data: Seasons, y: np.ndarray) -> dict[str, Margin]:
    caught = y % _n_codes(data) > 0
    margins = {
        "animal_totals": Margin("individual", caught.sum(axis=1)),
        "session_totals": Margin("session", caught.sum(axis=0)),
    }
    found = Margin("session", np.sum(y >= _n_codes(data), axis=0))
    return margins | ({"recovery_totals": found} if data.recoveries else {})


def life_observations(cohorts: Cohorts, within: Observations, links: Sequence[object]) -> Observations:
    """From those `within` the sessions. Where there are several surveys, `links` says which share their IDs."""
    data = cohorts.data
    kind = "recaptures of marked animals" if cohorts.is_conditional else "captures"
    kind += " in an open population, " + ("at traps" if data.has_places else "without places")
    kind += ", in states" * bool(data.states) + ", with dead recoveries" * bool(data.recoveries)
    kind += ", with known fates" * bool(data.fates) + f" ({within.kind})" * bool(links)
    more: list[object] = [LifeRecords.of(data).coded(data).tobytes(), len(data.intervals), *links]
    more += [data.fates.rows.iloc[:, :3].to_numpy().tolist()] if data.fates else []
    return within._replace(kind=kind, n=data.n, digest=digest(within.digest, data.sessions, *more))
