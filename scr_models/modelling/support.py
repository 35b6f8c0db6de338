"""A support: what a family leaves unobserved of each animal, and how its survey meets the likelihood."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.data.layout import ONE_SESSION, Layout
from scr_models.data.searched import Searched
from scr_models.errors import DataError
from scr_models.likelihood import bursts
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.encounters import Animal, Encounters, Inputs, Lives, Session, behaviour_states
from scr_models.likelihood.engine import Engine
from scr_models.likelihood.op import kernel_likelihood
from scr_models.modelling.description import Description
from scr_models.modelling.habitat import Habitat
from scr_models.modelling.observations import Observations, digest
from scr_models.parameters.algebra import Values

NO_DISTANCES = np.zeros((0, 0))


class Positions(NamedTuple):
    """One session's cells."""

    xy: np.ndarray
    spread_over: int  # how many of them, from the first, hold the population


class Cells(NamedTuple):
    log_weights: Array
    distances: Array  # from the traps; empty for straight lines


class HistoryTerms(NamedTuple):
    """The likelihood of the animals that were detected, for each distinct record."""

    histories: Array  # log P(history | covariates, detected)
    covariates: Array  # log P(covariates | detected)
    log_p_star: Array  # the log of the chance that an animal is detected


class Margin(NamedTuple):
    dim: str
    values: np.ndarray


class Observed(NamedTuple):
    dims: tuple[str, ...]
    value: np.ndarray


class Landmarks(NamedTuple):
    """What a map of the survey shows."""

    label: str
    xy: np.ndarray
    searched: Searched | None = None


def one_trap(effort: ArrayLike = (1.0,), /, **covariates: np.ndarray) -> Layout:
    """The layout of a survey that has no traps of its own: one, at the origin."""
    trap = pd.DataFrame({"trap": ["all"], "x": [0.0], "y": [0.0]})
    by_occasion = {name: row[None] for name, row in covariates.items()}
    return Layout(ONE_SESSION, trap, np.array([effort], dtype=float), by_occasion)


class Support:
    intercept = 0.0  # where detection has no baseline parameter
    y_dims: tuple[str, ...] = ("individual",)
    y_dtype = "int32"
    uses_kernel = True
    scores_covariates = True  # whether the animals' covariates are an observed variable of their own
    costly: tuple[str, ...] = ("survey", "engine")  # what it builds once from the survey and the design
    spans_sessions = False  # whether an animal lives through several, with a cell in each

    def __init__(self, description: Description) -> None:
        self.description, self.data = description, description.data

    # What a family says

    @cached_property
    def layouts(self) -> Sequence[Layout]:
        return [one_trap()]

    @property
    def areas(self) -> np.ndarray | None:
        """Each session's area in km², where the animals have one."""
        return self.habitat.areas if self.description.spaces else None

    @property
    def class_areas(self) -> np.ndarray:
        """The area that each class could be found in, as (session, class); one column stands for all."""
        assert self.areas is not None
        return self.areas[:, None]

    @property
    def distances(self) -> str:
        """They are "straight", "fixed" at other values, "moving" with the parameters, or least-cost "paths"."""
        return "straight"

    @property
    def detector(self) -> str:
        return "proximity"

    @property
    def totals(self) -> bool:
        return False

    def positions(self) -> list[Positions]:
        return [Positions(space.xy, len(space)) for space in self.habitat.spaces]

    def cells(self, values: Values, xp: Backend) -> Cells:
        raise NotImplementedError

    def animals(self) -> list[Animal]:
        raise NotImplementedError

    @property
    def record_of_animal(self) -> np.ndarray | None:
        """Where one of `animals()` stands for many that are alike, each animal's place among those."""
        return None

    @property
    def copies(self) -> np.ndarray:
        """The number of animals that each record stands for."""
        return self.engine.copies

    @property
    def has_histories(self) -> bool:
        """Whether `y` is the histories of known animals, whose likelihood is `history_terms`."""
        return self.uses_kernel

    def history_terms(self, values: Values, xp: Backend) -> HistoryTerms:
        if xp is not np:
            return HistoryTerms(*kernel_likelihood(self.engine.plan, self.inputs(values, xp)))
        out = self.engine.forward(self.inputs(values)).out
        return HistoryTerms(out[: self.engine.n], out[self.engine.n : -1], out[-1])

    def detectable(self, values: Values) -> np.ndarray:
        """P(in this session and detected | kind), as (session, kind). An animal that spans sessions has the first."""
        return self.engine.detectable(self.engine.fields(self.inputs(values)))

    def for_each_animal(self, by_record: Array, xp: Backend = np) -> Array:
        """Along the last axis."""
        records = self.record_of_animal
        return by_record if records is None else by_record[..., as_data(records, xp)]

    def lives(self) -> Lives | None:
        return None

    @property
    def draw_size(self) -> float:
        """The memory that one draw takes, in what one animal of a closed population takes."""
        return self.description.n

    def presence(self, values: Values) -> np.ndarray:
        """What multiplies the expected density in each session, for each kind."""
        return np.ones((len(self.layouts), 1))

    def detected_in(self, session: int) -> np.ndarray:
        """The animals' numbers."""
        return np.flatnonzero(self.data.animals["session"] == self.sessions[session])

    def observed(self) -> np.ndarray:
        """The value of `y`."""
        raise NotImplementedError

    def further_observed(self) -> dict[str, Observed]:
        """The variables whose likelihood is not the kernel's."""
        return {}

    def further_log_p(self, values: Values, xp: Backend) -> dict[str, Array]:
        return {}

    def unfitted_log_p(self, values: Values) -> float:
        """Of the observations that the model predicts but is not fitted to. An AIC counts them."""
        return 0.0

    def further_animals(self) -> dict[str, list[str]]:
        """For each of those that has a `further_log_p` for animals that are not in `y`, their names."""
        return {}

    def further_replicate(self, name: str, values: Values, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    @property
    def is_plain(self) -> bool:
        """Whether each predictor goes straight to one input of the kernel, and to nothing else."""
        return self.layouts[0].searched is None and not self.dispersion

    def observations(self) -> Observations:
        return Observations(
            f"the survey of {self.description.model}", self.description.n, digest(self.observed().tolist())
        )

    def replicate(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        """A new `y`: as many detected animals, with the same recorded covariates."""
        raise NotImplementedError

    def replicate_at(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        """A new `y` at these values of the parameters."""
        return self.replicate(self.inputs(values), rng)

    @property
    def members(self) -> list["Support"]:
        """That of each of the model's surveys on its own."""
        return [self]

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        """A `y` in the one-dimensional forms that plots take."""
        rows, columns = self.y_dims
        names = [f"{dim.replace('individual', 'animal')}_totals" for dim in self.y_dims]
        return dict(zip(names, [Margin(rows, y.sum(axis=1)), Margin(columns, y.sum(axis=0))], strict=True))

    def landmarks(self, session: int) -> Landmarks:
        layout = self.layouts[session]
        if layout.searched:
            return Landmarks("searched", layout.as_points(self.description.typical_sigma / 2).xy, layout.searched)
        return Landmarks("trap", layout.active_xy)

    def coords(self) -> dict[str, ArrayLike]:
        animals = self.data.animals
        names = animals["session"] + "/" + animals["individual"] if len(self.layouts) > 1 else animals["individual"]
        return {"individual": list(names)}

    # What follows from that

    @property
    def sessions(self) -> list[str]:
        return [layout.session for layout in self.layouts]

    @property
    def times(self) -> np.ndarray:
        """When each session was."""
        return np.arange(len(self.layouts))

    def interval_table(self, parameter: str) -> pd.DataFrame | None:
        """For a rate that acts between sessions, the terms that have one value in each interval."""
        return None

    @property
    def has_fixes(self) -> bool:
        return False

    @property
    def typical_rate(self) -> float:
        """The rate that gives about one detection at a trap on the animal's centre, whatever the unit of effort."""
        effort = np.concatenate([layout.effort.sum(axis=1) for layout in self.layouts])
        if searched := self.layouts[0].searched:
            volume = np.exp(
                self.description.rule.log_volume(np.log(self.description.typical_sigma), 1 + searched.are_plots)
            )
            return max(volume / searched.sizes.sum(), 1) / effort[effort > 0].mean()
        return 1 / effort[effort > 0].mean()

    @property
    def habitat(self) -> Habitat:
        return self.description.habitat

    def session_shares(self, values: Values, xp: Backend) -> Array:
        """The share of a closed population that is in each session."""
        return self.habitat.shares(values, xp).sum(axis=1)

    def kind_sessions(self, cell_weights: Array, xp: Backend) -> Array:
        """The share of the population in each session, and in each kind's layer."""
        if len(self.sessions) == 1 and not self.description.layered_traits:
            return xp.ones((1, 1))
        return self.habitat.shares_from(cell_weights, xp)[:, self.description.layer_of_kind]

    @cached_property
    def n_settings(self) -> int:
        return max(int(setting.max()) for setting in self.description.settings) + 1

    @cached_property
    def profile_shape(self) -> tuple[int, int, int]:
        """The numbers of kinds, behavioural states and settings."""
        return len(self.description.kinds.table), len(behaviour_states(self.description.behaviours)[0]), self.n_settings

    def theta(self, values: Values, xp: Backend = np) -> Array:
        """Each profile's intercept, log sigma and log shape, as three rows."""
        baseline, predictors = self.description.baseline, self.description.predictors
        zeros = as_data(np.zeros(math.prod(self.profile_shape)), xp)
        if baseline is None:
            intercept = zeros + self.intercept
        else:
            intercept = self.description.rule.intercept(baseline.linked(values, xp), xp)
        rest = [predictors[name].linked(values, xp) if name in predictors else zeros for name in ("sigma", "shape")]
        if searched := self.layouts[0].searched:  # lam0 is then the rate over the whole plane, or an endless line
            intercept = intercept - self.description.rule.log_volume(rest[0], 1 + searched.are_plots)
        if name := self.dispersion:
            intercept = intercept + bursts.log_visits_per_count(values[name], xp)
            rest[1] = zeros + bursts.log_shape(values[name], xp)
        return xp.stack([intercept, *rest])

    @property
    def dispersion(self) -> str | None:
        """The name of that parameter, where count detectors are negative binomial. It ends as the baseline's does."""
        baseline = self.description.baseline
        if self.description.options.counts != "negative_binomial" or baseline is None or self.detector != "count":
            return None
        return None if self.layouts[0].searched else "dispersion" + baseline.name.removeprefix("lam0")

    def naive_theta(self, values: Values) -> np.ndarray:
        """`theta` of animals never yet caught, as (3, kind, setting)."""
        return self.theta(values).reshape(3, *self.profile_shape)[:, :, 0]

    def inputs(self, values: Values, xp: Backend = np) -> Inputs:
        """The likelihood's arguments at these values of the parameters."""
        cells = self.cells(values, xp)
        return Inputs(
            self.theta(values, xp), cells.log_weights, self.description.kind_weights(values, xp), cells.distances
        )

    @cached_property
    def survey(self) -> Encounters:
        description, sessions = self.description, list[Session]()
        for layout, setting, cells in zip(self.layouts, description.settings, self.positions(), strict=True):
            if setting.shape != layout.effort.shape or setting.min() < 0:
                raise DataError("The model's design does not fit its survey.")
            effort = layout.effort
            if description.availability:
                effort = effort * description.availability[len(sessions)]
            sessions.append(Session(layout.xy, effort, setting, cells.xy, cells.spread_over, layout.searched))
        return Encounters(
            description.rule,
            self.detector,
            self.totals,
            sessions,
            self.animals(),
            description.kinds.in_population,
            self.n_settings,
            description.behaviours,
            self.distances,
            float(description.start.get("table_sigma", description.typical_sigma)),
            description.layer_of_kind,
            self.lives(),
            bursts=bool(self.dispersion),
        )

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.survey)

    def share_engine(self, other: "Support") -> None:
        """Take over what another support of the same survey and design has built."""
        vars(self).update({name: vars(other)[name] for name in self.costly if name in vars(other)})

    def seen_once(self, animal: int, cells: tuple[int, int], log_unit: float) -> Animal:
        """An animal of a survey with one trap and one occasion, whose position was recorded."""
        first = np.zeros(1, dtype=int)
        return Animal(0, first, first, np.ones(1), 1, self.description.kinds.of_animal[animal], cells, log_unit)
