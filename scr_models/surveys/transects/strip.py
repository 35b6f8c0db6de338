"""The design of a survey of distances: its detection function, its observers and its allowances."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pymc as pm

from scr_models.data.distances import Distances
from scr_models.errors import listing
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import Vocabulary
from scr_models.likelihood.arrays import Array, Backend
from scr_models.model.classes import Classes
from scr_models.model.defaults import Default, beta, log_normal, slopes_only
from scr_models.model.notes import Quantity
from scr_models.model.observations import Observations, digest
from scr_models.model.protocols import Landmarks, ended
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter
from scr_models.surveys.transects.adjustments import Series
from scr_models.surveys.transects.curve import SightingCurve
from scr_models.surveys.transects.groups import SeenGroups
from scr_models.surveys.transects.observers import TwoObservers
from scr_models.surveys.transects.revisits import Revisits
from scr_models.surveys.transects.sizes import GroupSizes, size_defaults

# Group sizes and sea states are a few numbers with no usual distribution, so each gets its own share.
GROUP_WORDS = Vocabulary((), n_nodes=65, most_levels=20, most_counts=100)
BETWEEN, SIZE_BIAS = "transect_factor", "size_factor"


class Factor(NamedTuple):
    median: float
    sd: float  # of its log
    freedom: float = math.inf  # the degrees of freedom of that
    prior_sd: float = 0.0  # any wider one for `fit`, in place of those

    def parameter(self, name: str) -> Parameter:
        prior = partial(pm.LogNormal.dist, np.log(self.median), self.prior_sd or self.sd)
        return Parameter(
            name, "log", prior, self.median, spread=self.sd, from_elsewhere=True, freedom=self.freedom, unit="ratio"
        )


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

    @property
    def defaults(self) -> dict[str, Default]:
        by_role = {
            "sigma": log_normal(self.data.width / 2, 1.25, slope_sd=1).measured_in(self.data.units),
            "shape": log_normal(3.0, 0.75, slope_sd=1),
            "p0": beta(1, 1, slope_sd=2.5).measured_in("probability that one observer sees a group"),
            "available": beta(1, 1, slope_sd=1.5).measured_in("probability that a group can be seen on a visit"),
            "D": slopes_only(2),
        }
        defaults = {one.name: by_role[role] for role, one in self.predictors.items() if role in by_role}
        return defaults | (size_defaults(self.data, self.name) if self.sizes else {})

    @property
    def parameters(self) -> list[Parameter]:
        parameters = [self.adjusting.parameter] if self.adjusting else []
        for name, (mean, sd) in self.multipliers.items():
            parameters.append(replace(log_normal(mean, sd).parameter(name), from_elsewhere=True))
        return parameters + [Factor(*numbers).parameter(name) for name, numbers in self.factors.items()]

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        if not self.adjusting:
            return {}
        weights = self.adjusting.coefficients(values, self.curve.theta(values, xp)[:, 0], xp)
        return {self.adjusting.name: Quantity(weights, self.adjusting.parameter.dims, "identity")}

    def divisor(self, values: Values) -> Array:
        """From what was counted to animals."""
        return math.prod((values[name] for name in self.multipliers), start=1.0)

    def size_bias(self, values: Values) -> Array:
        """The mean size of all groups over that of the groups seen, beyond what the detection function says."""
        return values.get(ended(SIZE_BIAS, self.name), 1.0)

    def observations(self) -> Observations:
        data = self.data
        form = f"binned at {listing(f'{cut:g}' for cut in data.bins)}" if len(data.bins) else "exact"
        kind = f"distances to {data.transect}s from {data.left:g} to {data.width:g} {data.units}, {form}"
        records = [data.detections[["low", "high"]].to_numpy().tolist()]
        if self.revisits:
            kind += ", on repeat visits"
            records.append(self.revisits.counts.tolist())
        if two := data.observers:
            kind += f", with two observers ({two.design})"
            records += [two.saw.tolist(), two.trials.iloc[:, :3].to_numpy().tolist()]
        return Observations(kind, data.n, digest(*records), given="" if self.fits_distances else "the distances")

    def landmarks(self) -> Landmarks:
        xy = self.data.transect_xy
        return Landmarks("transect", np.zeros((0, 2)) if xy is None else xy)
