"""The design of a survey of distances: its detection function, its observers and its allowances."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scr_models.data.distances import Distances
from scr_models.errors import listing
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import Vocabulary
from scr_models.likelihood.arrays import Array, Backend
from scr_models.model.classes import Classes
from scr_models.model.notes import Landmarks, Quantity
from scr_models.model.observations import Observations, digest
from scr_models.model.protocols import ended
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.surveys.transects.adjustments import Series
from scr_models.surveys.transects.curve import SightingCurve
from scr_models.surveys.transects.groups import SeenGroups
from scr_models.surveys.transects.observers import TwoObservers
from scr_models.surveys.transects.revisits import Revisits
from scr_models.surveys.transects.sizes import GroupSizes

# Group sizes and sea states are a few numbers with no usual distribution, so each gets its own share.
GROUP_WORDS = Vocabulary((), n_nodes=65, most_levels=20, most_counts=100)
BETWEEN, SIZE_BIAS = "transect_factor", "size_factor"


@dataclass(frozen=True, eq=False)
class Strip:
    name: str  # of its survey
    data: Distances
    states: States  # whose classes are those of the groups
    detection: str  # the key
    predictors: dict[str, Predictor]  # by their roles, such as "sigma"
    settings: np.ndarray  # of each transect, or of all, as a column
    adjustments: tuple[int, ...] = ()  # the orders of the `series`
    independence: str | None = None  # of two observers: "point" or "full"
    multipliers: dict[str, tuple[float, float]] = field(default_factory=dict)  # each one's mean, and sd of its log
    factors: dict[str, tuple[float, ...]] = field(default_factory=dict)  # the allowances, each as a `Factor`
    series: str | None = None  # its kind, unless that is cosine

    @property
    def classes(self) -> Classes:
        return self.states.classes

    @cached_property
    def n_settings(self) -> int:
        return int(self.settings.max()) + 1

    @cached_property
    def adjusting(self) -> Series | None:
        series = Series(self.series or "cosine", self.adjustments, self.detection, self.data.width, self.name)
        return series if self.adjustments else None

    @cached_property
    def observers(self) -> TwoObservers | None:
        return TwoObservers(self.data, self.predictors["p0"], self.independence) if self.data.observers else None

    @cached_property
    def sizes(self) -> GroupSizes | None:
        size = self.predictors.get("size")
        return GroupSizes(self.data, self.classes, size, self.name) if size else None

    @cached_property
    def revisits(self) -> Revisits | None:
        return None if self.data.visits is None else Revisits(self.data, self.predictors["available"])

    @cached_property
    def curve(self) -> SightingCurve:
        n_profiles = len(self.classes.kinds.table) * self.n_settings
        return SightingCurve(self.data, self.detection, self.predictors, n_profiles, self.adjusting, self.observers)

    @cached_property
    def groups(self) -> SeenGroups:
        return SeenGroups(self.curve, self.classes, self.settings, self.sizes, self.revisits)

    @property
    def trials(self) -> TwoObservers | None:
        return self.observers if self.observers and self.observers.observers.are_trials else None

    @property
    def fits_distances(self) -> bool:
        """Under full independence `p0` is fitted to who saw each group, given its distance."""
        return self.independence != "full"

    def divisor(self, values: Values) -> Array:
        """From what was counted to animals."""
        return math.prod((values[name] for name in self.multipliers), start=1.0)

    def size_bias(self, values: Values) -> Array:
        """The mean size of all groups over that of the groups seen, beyond what the detection function says."""
        return values.get(ended(SIZE_BIAS, self.name), 1.0)


def adjustment_weights(strip: Strip, values: Values, xp: Backend) -> dict[str, Quantity]:
    if not strip.adjusting:
        return {}
    weights = strip.adjusting.coefficients(values, strip.curve.theta(values, xp)[:, 0], xp)
    return {strip.adjusting.name: Quantity(weights, strip.adjusting.parameter.dims, "identity")}


def strip_observations(strip: Strip) -> Observations:
    data = strip.data
    form = f"binned at {listing(f'{cut:g}' for cut in data.bins)}" if len(data.bins) else "exact"
    kind = f"distances to {data.transect}s from {data.left:g} to {data.width:g} {data.units}, {form}"
    records = [data.detections[["low", "high"]].to_numpy().tolist()]
    if strip.revisits:
        kind += ", on repeat visits"
        records.append(strip.revisits.counts.tolist())
    if two := data.observers:
        kind += f", with two observers ({two.design})"
        records += [two.saw.tolist(), two.trials.iloc[:, :3].to_numpy().tolist()]
    return Observations(kind, data.n, digest(*records), given="" if strip.fits_distances else "the distances")


def transect_landmarks(strip: Strip, session: int) -> Landmarks:
    xy = strip.data.transect_xy
    return Landmarks("transect", np.zeros((0, 2)) if xy is None else xy)
