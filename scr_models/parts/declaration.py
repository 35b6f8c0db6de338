"""What a user says of one survey, before it meets the population and the other surveys."""

from collections.abc import Mapping
from copy import copy
from typing import Any, ClassVar, NamedTuple, Self, cast

import pandas as pd

from scr_models.data.survey import Roster, Survey
from scr_models.engines.choice import UNCERTAIN
from scr_models.errors import expect
from scr_models.formulas.parsing import Formula, Formulas
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import Profiles
from scr_models.likelihood.arrays import Array
from scr_models.model.protocols import SurveyModel
from scr_models.model.states import States
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Prior
from scr_models.parts.given import Lender
from scr_models.space.statespace import StateSpace

type Spaces = StateSpace | Mapping[Any, StateSpace]


class Context(NamedTuple):
    """What the whole model settles for one of its surveys. A *role* is a parameter's name within the survey."""

    name: str
    states: States  # with the covariates of this survey's animals
    population: Survey  # the data that name the sessions
    formulas: dict[str, Formula]  # by role, with any of density
    names: dict[str, str]  # each role's name in the model
    profiles: Profiles | None
    predictors: dict[str, Predictor]  # of the roles that have those profiles for their rows
    shared_sigma: float  # a first guess from all the surveys that share sigma
    is_stated: bool  # whether the user gave the model a bound or priors
    lender: Lender | None  # None while the user's own variables are left out, for a pilot fit
    simulated: pd.DataFrame | None  # in a simulation, all the animals with their covariates

    def anchored(self, predictor: Predictor) -> Predictor:
        """A simulation states each baseline where its covariates are 0."""
        return predictor.anchored() if self.simulated is None else predictor.at_zero()


class Declaration:
    """A public part. It holds the user's arguments, and makes a survey of them."""

    data: Survey
    formula: Formulas = None
    records: ClassVar[str]  # their kind, which sets the engine
    shared: ClassVar[tuple[str, ...]] = ()  # the roles that are common to such surveys, unless a formula says not

    @property
    def given(self) -> dict[str, Array]:
        """The parameters that were given."""
        return {}

    @property
    def is_uncertain(self) -> bool:
        """Whether some of its records cannot be told to be of one animal or another."""
        return self.records in UNCERTAIN

    @property
    def has_counts(self) -> bool:
        """Whether it records counts, whose distribution `counts` chooses."""
        return False

    def within_sessions(self) -> Self:
        """The part for a closed population, in which an ID is one animal only within a session."""
        return self

    def roles(self, *, with_use: bool) -> list[str]:
        """Its parameters that take a formula."""
        return []

    def profiles(
        self, roster: Roster, formulas: Mapping[str, Formula], covariates: Covariates, classes: Mapping[str, str | None]
    ) -> Profiles | None:
        """The rows of its detection formulas, if those may name the covariates of the population's animals."""
        return None

    def first_sigma(self, fallback: float) -> tuple[float, float]:
        """A first guess of sigma, and the number of records behind it."""
        return fallback, 0

    def priors(self, name: str) -> dict[str, Prior]:
        """Those that it states itself, where it has this name."""
        return {}

    def designed(self, context: Context) -> SurveyModel:
        raise NotImplementedError


def require_space(space: Spaces | None) -> Spaces:
    """For a factory whose population must have a state-space."""
    expect(
        "The state-space",
        space,
        (StateSpace, Mapping),
        "StateSpace.from_buffer, from_points, from_raster or from_polygon",
    )
    return cast(Spaces, space)


def changed[Part: Declaration](part: Part, **options: Any) -> Part:
    """A copy with other options, or with its data in another plane."""
    other = copy(part)
    vars(other).update(options)
    return other
