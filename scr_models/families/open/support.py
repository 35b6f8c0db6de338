"""What the supports of the open models share: animals that are followed from session to session."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.data.layout import Layout
from scr_models.data.seasons import Seasons
from scr_models.families.open.dynamics import Dynamics
from scr_models.families.open.intervals import interval_table
from scr_models.families.support import Support
from scr_models.likelihood.arrays import Backend
from scr_models.model.draws import Draws
from scr_models.model.observations import Observations, digest
from scr_models.model.protocols import Margin
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.records import trapped_observations


class Fates(NamedTuple):
    """What was recorded of each animal in each session."""

    state: np.ndarray  # the number of the state that it was caught in, or -1
    found: np.ndarray  # whether it was found dead in the interval after

    @property
    def caught(self) -> np.ndarray:
        return self.state >= 0

    def with_removals(self, data: Seasons, rng: np.random.Generator) -> "Fates":
        """For a replicate, in which a capture is fatal as often as it was in the survey."""
        shares = data.removed.sum(axis=0) / np.maximum(data.caught.sum(axis=0), 1)
        fatal = self.caught & (rng.random(self.state.shape) < shares)
        is_left = np.cumsum(fatal, axis=1) == fatal
        return Fates(np.where(is_left, self.state, -1), self.found & ~fatal.any(axis=1, keepdims=True))


class OpenSupport(Support):
    """`y` is 0 for no capture and otherwise the state's number from 1, plus the number of those codes if found dead."""

    conditional = False  # on each animal's first capture

    def detectable(self, values: Values) -> np.ndarray:
        """P(detected | kind), as one row."""
        raise NotImplementedError

    def dynamics(self, values: Values, xp: Backend) -> Dynamics:
        raise NotImplementedError

    def replicate_fates(self, values: Values, rng: np.random.Generator) -> Fates:
        """Those of as many new animals, with the same recorded covariates."""
        raise NotImplementedError

    # What a forecast asks. A place is a cell or a state, or the whole population where those do not matter.

    def rate_frame(self, rate: str) -> pd.DataFrame:
        """The rows that a rate's formula was evaluated on."""
        raise NotImplementedError

    def living(self, draws: Draws, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The animals that the last session left alive, as (draw, kind, place)."""
        raise NotImplementedError

    def next_session(
        self, alive: np.ndarray, values: Values, linked: Values, interval: int, length: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Those alive after a time of this `length`, at the rates that `linked` gives a past `interval`."""
        raise NotImplementedError

    # What follows

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return self.data.layouts

    @property
    def times(self) -> np.ndarray:
        return self.data.times

    def presence(self, values: Values) -> np.ndarray:
        return len(self.layouts) * self.dynamics(values, np).present.T

    def interval_table(self, parameter: str) -> pd.DataFrame | None:
        of_sessions = parameter in ("p", "p0", "lam0", "sigma", "shape", "D", "use")
        return None if of_sessions else interval_table(self.data, parameter)

    def coords(self) -> dict[str, ArrayLike]:
        return {"individual": list(self.data.animals["individual"]), "session": self.sessions}

    @property
    def fates(self) -> Fates:
        return Fates(self.data.seen_in, self.data.found)

    @property
    def _n_codes(self) -> int:
        return max(len(self.data.states), 1) + 1

    def observed(self) -> np.ndarray:
        return self.fates.state + 1 + self._n_codes * self.fates.found

    def replicate_at(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        state, found = self.replicate_fates(values, rng)
        return (state + 1 + self._n_codes * found).astype(np.int32)

    def observations(self) -> Observations:
        data = self.data
        within = trapped_observations(self.data.captures)
        kind = "recaptures of marked animals" if self.conditional else "captures"
        kind += " in an open population, " + ("at traps" if data.has_places else "without places")
        kind += ", in states" * bool(data.states) + ", with dead recoveries" * bool(data.recoveries)
        more = (self.observed().tobytes(), len(data.intervals)) if data.states or data.recoveries else ()
        return within._replace(kind=kind, n=data.n, digest=digest(within.digest, self.sessions, *more))

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        caught = y % self._n_codes > 0
        margins = {
            "animal_totals": Margin("individual", caught.sum(axis=1)),
            "session_totals": Margin("session", caught.sum(axis=0)),
        }
        found = Margin("session", np.sum(y >= self._n_codes, axis=0))
        return margins | ({"recovery_totals": found} if self.data.recoveries else {})
