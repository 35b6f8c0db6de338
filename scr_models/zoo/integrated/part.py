"""What an integrated model asks of each of its surveys."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scr_models.data.plane import Plane
from scr_models.errors import DataError, figure
from scr_models.formulas.parsing import Formula
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import Profiles
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.encounters import Encounters
from scr_models.modelling.defaults import Default
from scr_models.modelling.description import Description, SurveyDesign
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import FitTest
from scr_models.modelling.findings import Finding
from scr_models.modelling.replicates import Strata
from scr_models.modelling.simulation import NO_ANIMALS
from scr_models.modelling.support import Support
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import kinds_of
from scr_models.parameters.priors import Parameter
from scr_models.space.statespace import StateSpace
from scr_models.zoo.integrated.options import IntegratedOptions
from scr_models.zoo.spatial.tracks import Tracks

ANIMAL_KEY = ["session", "individual"]


class Living(NamedTuple):
    """The animals of a simulated population."""

    table: pd.DataFrame  # session, individual and covariates
    session: np.ndarray
    kind: np.ndarray
    cell: np.ndarray  # within its session


class Curve(NamedTuple):
    """The chance of detection against distance, for each of some draws."""

    metres: np.ndarray
    chances: np.ndarray


class Part:
    """One survey under its name. It has a `population` once the model is described."""

    container: ClassVar[type]  # of its data
    shared: ClassVar[tuple[str, ...]] = ()  # its parameters that are common to such surveys, unless a formula says not
    population: Description

    def __init__(self, name: str, data: Any) -> None:
        self.name, self.data = name, data

    def of(self, population: Description) -> Self:
        part = type(self)(self.name, self.data)
        part.population = population
        return part

    # Before the model is described

    @property
    def plane(self) -> Plane | None:
        """None where its coordinates are taken to be in the other surveys' plane."""
        return None

    @property
    def sessions(self) -> list[str] | None:
        """None where it names none."""
        return None

    def settled(self, plane: Plane, sessions: list[str]) -> Self:
        """The survey in the model's plane, and with the model's names for its sessions."""
        return self

    def detectors(self, session: int) -> pd.DataFrame:
        """The `trap`, `x` and `y` of those that ran in a session."""
        raise NotImplementedError

    def session_covariates(self) -> dict[str, list[object]]:
        return {}

    def detection(self, given: str | None) -> tuple[str, list[str]]:
        """The name of its detection function, and its parameters that take a formula."""
        raise NotImplementedError

    @property
    def has_counts(self) -> bool:
        """Whether it records counts, whose distribution `counts=` chooses."""
        return False

    def allowing(
        self, design: SurveyDesign, formulas: Mapping[str, Formula], population: Description, counts: str | None
    ) -> SurveyDesign:
        """Its design, with what allows for the departures that its records show. `counts` is the user's choice."""
        return design

    def own_design(self, detection: str, formulas: Mapping[str, Formula], population: Description) -> SurveyDesign:
        """Its design, unless that is made with those of the surveys that it shares parameters with."""
        raise NotImplementedError

    def profiles(self, animals: pd.DataFrame, formulas: list[Formula], **options: Any) -> Profiles | None:
        """The rows of its detection formulas, if those may name the covariates of the population's animals."""
        return None

    def without_records(self) -> Self:
        """The survey as a plan, for a simulation."""
        return self

    # In the model

    @property
    def design(self) -> SurveyDesign:
        return IntegratedOptions.of(self.population).surveys[self.name]

    @property
    def predictors(self) -> dict[str, Predictor]:
        """On its own rows, but anchored as the model has them, which depends on the user's priors."""
        of_model = self.population.predictors
        return {
            role: replace(of_model[one.name], matrix=one.matrix, index=one.index)
            for role, one in self.design.predictors.items()
        }

    def defaults(self) -> dict[str, Default]:
        """The default priors of its parameters, by their names in the model."""
        raise NotImplementedError

    def further_parameters(self) -> list[Parameter]:
        return []

    @property
    def support(self) -> Support:
        """The likelihood of this survey on its own."""
        raise NotImplementedError

    def unit(self, role: str) -> str | None:
        return None

    def surveyed(self, values: Values) -> pd.DataFrame:
        """The covariates of the habitat whose animals it could have detected."""
        raise NotImplementedError

    def findings(self, values: Values) -> Iterator[Finding]:
        yield from ()

    def questions(self) -> dict[str, str]:
        return {}

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        """Each takes a draw of its own `support`."""
        return []

    def curve(self, draws: Sequence[Values]) -> Curve | None:
        return None

    def sentence(self) -> str:
        """What it recorded, for the report."""
        raise NotImplementedError

    def papers(self) -> Iterator[Paper]:
        yield from ()

    def simulate(self, values: Values, living: Living, rng: np.random.Generator) -> Any:
        """A new survey of these animals."""
        raise NotImplementedError


class Marked(Part):
    """A survey that tells animals apart, so that its log-likelihood can be added to others' for each animal."""

    @property
    def animals(self) -> pd.DataFrame:
        """`session`, `individual` and covariates."""
        return NO_ANIMALS

    @property
    def visits(self) -> pd.DataFrame:
        """The `animal`, `x` and `y` of each detection."""
        raise NotImplementedError

    def first_sigma(self, fallback: float) -> float:
        return fallback

    @property
    def moves(self) -> int:
        """The number of its records that show how far an animal ranges."""
        return 0

    def check_against(self, spaces: Sequence[StateSpace], sigma: float, *, is_linked: bool) -> None:
        """Refuse a state-space that is far from where its animals were detected."""
        for session, space in enumerate(spaces):
            gap = KDTree(space.xy).query(self.detectors(session)[["x", "y"]].to_numpy())[0].min()
            if gap > 5 * sigma + space.spacing:
                raise DataError(
                    f"Its detectors are {figure(gap)} {space.plane.unit} from the state-space. All the surveys must "
                    "lie in its area: check their coordinates, CRS and units."
                )

    def rows_in(self, animals: pd.DataFrame) -> np.ndarray:
        """Each of its animals' rows in a table of animals."""
        return pd.MultiIndex.from_frame(animals[ANIMAL_KEY]).get_indexer(
            pd.MultiIndex.from_frame(self.animals[ANIMAL_KEY])
        )

    def view(self, data: Any, **changes: Any) -> Description:
        population, design = self.population, self.design
        kinds = population.kinds
        if self.name in population.data.members:
            of_animal = [kinds.of_animal[row] for row in self.rows_in(population.data.animals)]
        else:
            of_animal = kinds_of(design.traits, len(self.animals)).of_animal
        traits = tuple(replace(one, code=own.code) for one, own in zip(population.traits, design.traits, strict=True))
        return population.seen_by(data, of_animal, traits=traits, **changes)

    @property
    def encounters(self) -> Encounters | None:
        """Its traps and captures, where the compiled kernel computes its likelihood."""
        return None

    def hazard(self, values: Values, xp: Backend) -> Array | None:
        """Otherwise, -log P(no record) at every cell."""
        return None

    @property
    def collars(self) -> Tracks | None:
        """Its telemetry. Collared animals that no survey caught inform only sigma."""
        return None

    def offset_cells(self) -> dict[int, np.ndarray]:
        """For each animal of the population with records that the kernel does not take, where its centre may be."""
        return {}

    def offsets(self, values: Values, xp: Backend) -> dict[int, Array]:
        """For each of those, log(P(those records) / P(none)), as (kind, cell)."""
        return {}

    @property
    def detector_names(self) -> list[str]:
        raise NotImplementedError

    @property
    def totals(self) -> np.ndarray:
        """Each of its animals' detections at each detector."""
        raise NotImplementedError

    def new_totals(self, values: Values, strata: Strata, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Simulated `totals` of animals at these cells of their sessions, given that it detects each of them."""
        raise NotImplementedError
