"""What populations, surveys and engines offer. General code knows a model only through these.

A `total` is the expected number of animals over all sessions. `xp` is `numpy` or `pytensor.tensor`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from scr_models.data.survey import Survey
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, Tensor
from scr_models.model.defaults import Default
from scr_models.model.notes import Fit, Model, Note, Total
from scr_models.model.states import Animals, States
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter
from scr_models.samplers.target import Run
from scr_models.space.statespace import StateSpace

type Mark = Callable[[str, Array], Array]  # labels an array in a graph, so that a sampler can keep its values
type Sampled = Mapping[str, np.ndarray]  # what a sampler kept of the likelihood's work, with a row for each draw


def unmarked(name: str, array: Array) -> Array:
    return array


def ended(name: str, survey: str) -> str:
    """The name of a survey's parameter or variable. That of a factory's one survey has no ending."""
    return f"{name}_{survey}" if survey else name


class Observed(NamedTuple):
    dims: tuple[str, ...]
    value: np.ndarray


class Component(Protocol):
    """A population or a survey."""

    @property
    def states(self) -> States: ...

    @property
    def predictors(self) -> Mapping[str, Predictor]:
        """Its parameters that take a formula. Each one's `name` is the model's, so two parts may share it."""

    @property
    def defaults(self) -> Mapping[str, Default]:
        """The links and default priors of those, and of its single numbers, by their names in the model."""

    @property
    def parameters(self) -> Sequence[Parameter]:
        """Any parameters beyond those and the distribution of its classes."""

    def notes(self) -> Iterator[Note]: ...


class Extent(NamedTuple):
    """What a population's N and D are of."""

    areas: np.ndarray | None = None  # of each session in km², as the likelihood sees them
    reported_areas: np.ndarray | None = None  # those that each session's N is of
    bounded: str | None = "N"  # the variable that M bounds; None where there is no abundance
    things: str = "animals"
    headline: tuple[str, ...] = ()  # the total and the density that results lead with, where those are not N and D
    divisors: tuple[str, ...] = ()  # the parameters that turn what was counted into animals
    landscape: StateSpace | None = None  # what maps are of, where there is no habitat


class Drawn(NamedTuple):
    """The numbers that an engine drew of a closed population, with a row for each draw."""

    N: np.ndarray  # by session
    by_class: np.ndarray | None = None  # by session and class
    chance: np.ndarray | None = None  # for each record, that one of its kind is detected
    p_star: np.ndarray | None = None  # the chance that any animal is


class Groups(Protocol):
    """The sizes of the groups that N counts."""

    def mean(self, values: Values) -> Total:
        """The mean number of individuals in a group."""

    def at(self, table: pd.DataFrame) -> Callable[[Values], np.ndarray]:
        """That mean at rows of covariates, as a function of a draw."""

    def relative(self, values: Values, kinds: np.ndarray) -> float:
        """The mean size of the groups of some kinds, which are marked 1, over that of all groups."""


class Timeline(Protocol):
    """How animals live through several sessions."""

    @property
    def times(self) -> np.ndarray: ...

    @property
    def vital_rates(self) -> tuple[str, ...]:
        """The parameters that a report leads with, beside N."""

    @property
    def usual_interval(self) -> float: ...

    @property
    def follows_size(self) -> bool:
        """Whether the lives depend on the `total`, as they do where animals were removed."""

    def presence(self, total: float, values: Values) -> np.ndarray:
        """What multiplies the expected density in each session, for each kind."""

    def in_cells(self, total: float, values: Values, kinds: np.ndarray) -> np.ndarray | None:
        """The expected animals of the kinds marked 1 in each cell, unless they lie as entrants settle."""

    def as_if_closed(
        self, total: Array, values: Values, sessions: np.ndarray, cells: np.ndarray | None, xp: Backend
    ) -> Array:
        """The `total` of a closed population, as dense as the animals that are present in these sessions and cells."""

    def intervals(self, parameter: str) -> pd.DataFrame | None:
        """For a rate that acts between sessions, the terms that have one value in each interval."""

    def mean_rate(self, name: str, total: float, values: Values) -> np.ndarray:
        """One of the `vital_rates` in each interval, as a mean over the animals."""


class PopulationModel(Component, Protocol):
    @property
    def extent(self) -> Extent: ...

    @property
    def groups(self) -> Groups | None: ...

    @property
    def timeline(self) -> Timeline | None:
        """None where each session is a closed population of its own."""

    @property
    def coords(self) -> Mapping[str, Sequence[str]]:
        """The labels of the dimensions of its `derived` quantities."""

    def log_density(self, total: Array, values: Values, matrix: np.ndarray) -> np.ndarray:
        """The log of the expected density per km², at rows of the design of `D`."""


class CountsAnimals(Protocol):
    """A closed population."""

    def realised(self, draws: Fit, drawn: Drawn, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        """N, D and any other totals of the animals that were there."""


class Terms(NamedTuple):
    """The log-likelihood of some records."""

    log_p: dict[str, Array]  # of each observed variable, for each of its animals or transects
    log_p_star: Array = None  # the log of the chance that an animal is detected, where their number is observed too


class Observable(Protocol):
    """Observed variables with their likelihood. Records that depend on no animal's state are one by themselves."""

    @property
    def observed(self) -> dict[str, Observed]: ...

    @property
    def coords(self) -> dict[str, ArrayLike]: ...

    @property
    def units(self) -> dict[str, list[str]]:
        """The names of what LOO leaves out, for each variable that scores any."""

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms: ...

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        """A replicate of one variable, with as many detected animals."""


class SurveyModel(Component, Protocol):
    """One survey, with the design of its detection."""

    @property
    def name(self) -> str:
        """What ends the names of its parameters and variables. A factory's one survey has none."""

    @property
    def data(self) -> Survey: ...


class RecordTerms(NamedTuple):
    """The log-likelihood of some cases, each of which is an animal as one of the kinds that it may be."""

    log_p: Array  # (case, place); one column stands for all the places of the session
    places: np.ndarray | None = None  # where a record allows only some, their numbers in the same shape


@runtime_checkable
class IndividualSurvey(SurveyModel, Protocol):
    """A survey whose records factor over animals, so that it adds to others for each animal that they share."""

    @property
    def animals(self) -> pd.DataFrame:
        """The `session` and the `individual` of each animal that it detected."""

    @property
    def y(self) -> Observed:
        """Its records, with a row for each of those."""

    @property
    def coords(self) -> dict[str, ArrayLike]:
        """The labels of the columns of `y`."""

    def log_missed(self, values: Values, session: int, xp: Backend) -> Array:
        """log P(no record | kind, place). One row or column stands for all."""

    def log_likelihood(
        self, values: Values, session: int, rows: np.ndarray, kinds: np.ndarray, xp: Backend
    ) -> RecordTerms:
        """log P(record | kind, place), for the animals of these rows as these kinds."""

    def replicate(self, values: Values, animals: Animals, rng: np.random.Generator) -> np.ndarray:
        """A `y` of these animals, given that it detects each of them."""


class Exposure(NamedTuple):
    """How likely animals are to be detected, at one value of the parameters."""

    detectable: np.ndarray  # P(in this session and detected | kind), as (session, kind)
    hazard: Callable[[int, int], np.ndarray]  # of a session and a kind: -log P(never detected) at each place


class Completion(NamedTuple):
    """What a fit holds beside its sampler's draws."""

    posterior: xr.Dataset
    latent: xr.Dataset
    scores: xr.DataArray | None  # the pointwise log-likelihood of `y`


class Sampler(Protocol):
    """The sampler of an engine that cannot sum out every animal."""

    latent: tuple[str, ...]  # the variables that stand for the animals, which only it may move

    def add_to_model(self, spec: Model, values: Values) -> None:
        """Add those variables, and the observed ones, to the current model."""

    def step(self, model: pm.Model) -> object:
        """A step method for `pm.sample`; None leaves the choice to PyMC."""

    def sample(self, model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree: ...


class Engine(Observable, Protocol):
    """The likelihood of the surveys whose animals a fit follows, and the draws of those animals."""

    @property
    def sampler(self) -> Sampler | None:
        """None where every animal is summed out."""

    @property
    def records(self) -> np.ndarray | None:
        """Where many animals are alike, each one's place among the distinct records."""

    @property
    def draw_size(self) -> float:
        """The memory that one draw takes, in what one animal of a closed population takes."""

    def traced(self, marked: Mapping[str, Tensor]) -> dict[str, Tensor] | None:
        """What a sampler should keep for `complete`, from the arrays that `terms` marked. None for nothing."""

    def complete(
        self, draws: Fit, sampled: Sampled | None, rng: np.random.Generator, cores: int | None
    ) -> Completion: ...

    def in_cells(self, draws: Fit, draw: int, kinds: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """The animals of the kinds marked 1 in each cell: one exact draw, or with no `rng` the mean of such draws."""

    def centres(self, draws: Fit, *, undetected: bool) -> np.ndarray:
        """The drawn cells of the known animals and, if asked, of all the others, with -1 for no animal."""

    def replicate(self, draw: Any, rng: np.random.Generator) -> np.ndarray:
        """A new `y`, for one `Draw`."""

    def dense(self) -> Observable:
        """The same likelihood in plain array arithmetic."""

    def notes(self) -> Iterator[Note]: ...


class Exposed(Protocol):
    def exposure(self, values: Values) -> Exposure: ...


@runtime_checkable
class SumsOut(Exposed, Protocol):
    """An engine that sums over each detected animal's kind and place."""

    def drawn_states(self, values: Values, uniforms: np.ndarray) -> Sampled:
        """What a sampler would keep of one draw, with each record's kind and place from two uniform numbers."""


class FollowsLives(Protocol):
    """The engine of an open population."""

    def chances_alive(self, draws: Fit, numbers: np.ndarray) -> np.ndarray:
        """Each animal's chance of being alive in each session, as a mean over these draws."""

    def left_alive(self, draws: Fit, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Those that the last session left, as (draw, kind, condition, cell). One cell may stand for all."""
