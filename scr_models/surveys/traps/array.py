"""How an array of traps detects an animal, whether or not it can tell which.

p[i, j, k] = p0 * exp(-distance(animal i's centre, trap j)² / 2 sigma²), or another detection function
logit p0, log lam0, log sigma, log cost and log use are linear in their formulas' terms
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree

from scr_models.data.layout import Layout
from scr_models.data.survey import Survey
from scr_models.data.traps import AtTraps
from scr_models.errors import DataError, choose
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import BY_OCCASION, Vocabulary
from scr_models.likelihood import bursts
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import DETECTIONS, HAZARD_RATE, RULES, Detection
from scr_models.likelihood.encounters import Encounters, Session, behaviour_states
from scr_models.likelihood.leastcost import LeastCost, network, shortest_paths
from scr_models.model.habitat import Habitat
from scr_models.model.notes import Landmarks
from scr_models.model.protocols import ended
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import HIDDEN_CLASSES
from scr_models.parameters.priors import Parameter

TRAP_WORDS = Vocabulary((*BY_OCCASION, "session", HIDDEN_CLASSES), trap_columns=True, n_nodes=33)


def detection_parameters(data: Any, detection: str | None, *, with_use: bool = False) -> tuple[str, list[str]]:
    """The detection function's name, which by default suits the detector, and its parameters."""
    of_rates = data.layouts[0].searched or with_use
    detection = detection or ("halfnormal" if data.detector == "proximity" and not of_rates else "halfnormal_hazard")
    detection = choose("detection function", detection, DETECTIONS)
    if (of_rates or data.telemetry) and detection in ("hazard_rate", "logistic"):
        raise DataError(
            "Searches, telemetry and selection need a home range that is half-normal or exponential, not "
            f"{detection!r}."
        )
    if of_rates:
        detection = detection.removesuffix("_hazard") + "_hazard"
    rule = DETECTIONS[detection]
    return detection, [rule.baseline, "sigma", *(["shape"] if rule.falloff == HAZARD_RATE else [])]


@dataclass(frozen=True, eq=False)
class TrapArray:
    name: str  # of its survey
    data: Survey  # with the layouts
    states: States
    detector: str  # as it is fitted
    detection: str
    predictors: dict[str, Predictor]  # by their roles, such as "sigma"
    settings: tuple[np.ndarray, ...]  # for each session, (trap, occasion)
    behaviours: tuple[str, ...] = ()
    typical_sigma: float = 1.0  # a first guess from its own records
    prior_sigma: float | None = None  # where it shares sigma, one from those of all the surveys that do
    counts: str | None = None  # their distribution, unless that is Poisson
    availability: tuple[np.ndarray, ...] = ()  # for each session, what multiplies the effort, if anything
    distances: np.ndarray | None = None  # (trap of its session, cell), where they are given

    @property
    def rule(self) -> Detection:
        return RULES[self.detection]

    @property
    def baseline(self) -> Predictor:
        return self.predictors[self.rule.baseline]

    @property
    def habitat(self) -> Habitat:
        assert self.states.habitat is not None
        return self.states.habitat

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return self.data.layouts

    @cached_property
    def n_settings(self) -> int:
        return max(int(setting.max()) for setting in self.settings) + 1

    @property
    def profile_shape(self) -> tuple[int, int, int]:
        """The numbers of kinds, behavioural states and settings."""
        return len(self.states.classes.kinds.table), len(behaviour_states(self.behaviours)[0]), self.n_settings

    @property
    def dispersion(self) -> str | None:
        """The name of that parameter, where count detectors are negative binomial."""
        is_bursty = self.counts == "negative_binomial" and self.detector == "count" and not self.layouts[0].searched
        return ended("dispersion", self.name) if is_bursty else None

    @property
    def measure(self) -> str:
        """Distances are "straight", "fixed" at other values, or least-cost "paths"."""
        if "cost" in self.predictors:
            return "paths"
        return "straight" if self.distances is None else "fixed"

    @cached_property
    def encounters(self) -> Encounters:
        """The array as numbers, with no animals yet."""
        sessions = list[Session]()
        for layout, setting, space in zip(self.layouts, self.settings, self.habitat.spaces, strict=True):
            if setting.shape != layout.effort.shape or setting.min() < 0:
                raise DataError("The model's design does not fit its survey.")
            effort = layout.effort * self.availability[len(sessions)] if self.availability else layout.effort
            sessions.append(Session(layout.xy, effort, setting, space.xy, layout.searched))
        return Encounters(
            detection=self.rule,
            detector=self.detector,
            totals=self.data.totals,
            sessions=sessions,
            animals=[],
            n_settings=self.n_settings,
            behaviours=self.behaviours,
            distances=self.measure,
            typical_sigma=self.typical_sigma,
            bursts=bool(self.dispersion),
        )

    @cached_property
    def _cell_of_setting(self) -> np.ndarray:
        """Under selection, each setting is of one trap. This is its nearest cell."""
        cells = np.zeros(self.n_settings, dtype=int)
        for session, (layout, settings) in enumerate(zip(self.layouts, self.settings, strict=True)):
            nearest = self.habitat.starts[session] + KDTree(self.habitat.spaces[session].xy).query(layout.xy)[1]
            cells[settings[layout.effort > 0]] = nearest[np.nonzero(layout.effort)[0]]
        return cells

    def theta(self, values: Values, xp: Backend = np) -> Array:
        """Each profile's intercept, log sigma and log shape, as three rows."""
        zeros = as_data(np.zeros(math.prod(self.profile_shape)), xp)
        intercept = self.rule.intercept(self.baseline.linked(values, xp), xp)
        log_sigma = self.predictors["sigma"].linked(values, xp)
        log_shape = self.predictors["shape"].linked(values, xp) if "shape" in self.predictors else zeros
        if searched := self.layouts[0].searched:  # lam0 is then the rate over the whole plane, or an endless line
            intercept = intercept - self.rule.log_volume(log_sigma, 1 + searched.are_plots)
        if name := self.dispersion:
            intercept = intercept + bursts.log_visits_per_count(values[name], xp)
            log_shape = zeros + bursts.log_shape(values[name], xp)
        if use := self.predictors.get("use"):
            cells = np.tile(self._cell_of_setting, math.prod(self.profile_shape[:2]))
            intercept = intercept + use.linked(values, xp, use.matrix[cells])
        return xp.stack([intercept, log_sigma, log_shape])

    def naive_theta(self, values: Values) -> np.ndarray:
        """`theta` of animals never yet caught, as (3, kind, setting)."""
        return self.theta(values).reshape(3, *self.profile_shape)[:, :, 0]

    @cached_property
    def _networks(self) -> list[np.ndarray]:
        """Sessions with fewer traps repeat theirs, so that all their distances fit one matrix."""
        most = max(len(layout.traps) for layout in self.layouts)
        each = zip(self.habitat.spaces, self.layouts, self.encounters.cell_orders, strict=True)
        return [network(space, np.resize(layout.xy, (most, 2)), order) for space, layout, order in each]

    def cell_distances(self, values: Values, xp: Backend = np) -> Array:
        """From the traps to the cells, in the `cell_orders` of its encounters. Straight lines need none."""
        if self.measure != "paths":
            return as_data(np.zeros(0) if self.distances is None else self.distances, xp)
        log_cost = self.predictors["cost"].linked(values, xp)
        parts = []
        for session, paths in enumerate(self._networks):
            here = log_cost[self.habitat.cells_of(session)]
            parts.append(shortest_paths(here, paths) if xp is np else LeastCost()(here, as_data(paths, xp)))
        return parts[0] if len(parts) == 1 else xp.concatenate(parts, axis=1)


def trap_names(data: AtTraps) -> list[str]:
    traps = data.traps
    return list(traps["session"] + "/" + traps["trap"] if "session" in traps else traps["trap"])


@dataclass(frozen=True, eq=False)
class OnArray:
    """A survey whose design is that of an array of traps."""

    array: TrapArray
    parameters: ClassVar[tuple[Parameter, ...]] = ()

    @property
    def name(self) -> str:
        return self.array.name

    @property
    def data(self) -> Any:
        return self.array.data

    @property
    def states(self) -> States:
        return self.array.states

    @property
    def predictors(self) -> dict[str, Predictor]:
        return self.array.predictors


def trap_landmarks(array: TrapArray, session: int) -> Landmarks:
    layout = array.layouts[session]
    if layout.searched:
        return Landmarks("searched", layout.as_points(array.typical_sigma / 2).xy, layout.searched)
    return Landmarks("trap", layout.active_xy, names=list(layout.traps["trap"][layout.effort.any(axis=1)]))
