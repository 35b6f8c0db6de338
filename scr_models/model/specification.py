"""A model as a value. It holds all that is needed to evaluate it, with no graph and no formula to run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.seasons import Seasons
from scr_models.data.survey import Survey
from scr_models.data.surveys import Surveys
from scr_models.errors import DataError
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend
from scr_models.model.defaults import model_parameters, trait_parameters
from scr_models.model.notes import Check, Derived, Finding, FitTest, Note, Quantity, Refusal, notes_of
from scr_models.model.protocols import Component, Engine, Observable, PopulationModel, SurveyModel
from scr_models.model.quantities import baselines_at_zero, quantity_coords, random_effects, trait_summaries
from scr_models.model.size import Size
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter

SCOPE = "::"  # what PyMC puts between the name of a submodel and that of its variable


def scoped(scope: str, name: object) -> str:
    return f"{scope}{SCOPE}{name}" if scope else str(name)


@dataclass(frozen=True, eq=False)
class SameAnimals:
    """Surveys in which an ID is one animal."""

    surveys: tuple[str, ...]
    animals: pd.DataFrame  # the `session` and the `individual` of each that any of them detected
    states: States  # with the covariates of those
    lives: Seasons | None = None  # in an open population, whose `animals` are then these


class Engines(NamedTuple):
    """How a model's likelihood is computed."""

    lead: Engine
    others: Sequence[tuple[str, Observable]]  # each with the ending of its names; they share only parameters
    alone: Mapping[str, Sequence[Observable]]  # those of each survey on its own, with its `y` first
    notes: Sequence[Note]  # of the surveys together
    chosen_by: Callable[["Specification"], "Engines"]


@dataclass(frozen=True, eq=False)
class Specification:
    """One population and its surveys. A fit stores all of it but the engines, which follow from the rest."""

    name: str  # of its factory
    data: Survey  # the container that lists the animals which a fit follows
    population: PopulationModel
    surveys: tuple[SurveyModel, ...]
    linked: tuple[SameAnimals, ...]  # the first are the animals which a fit follows
    size: Size
    typical_sigma: float = 1.0  # a first guess of how far animals range
    together: Surveys | None = None  # the data of several surveys, but for any of uncertain identity
    fixed: dict[str, np.ndarray] = field(default_factory=dict)
    start: dict[str, np.ndarray] = field(default_factory=dict)  # from the pilot fit
    scope: str = ""  # the name of its submodel
    borrowed: dict[str, str] = field(default_factory=dict)  # the user's variable that stands for each such parameter
    doubts: tuple[str, ...] = ()  # of the grid that was chosen for it
    warnings: tuple[str, ...] = ()  # from building it
    choices: tuple[str, ...] = ()  # what the survey led it to allow for, in sentences
    engines: Engines = None  # type: ignore[assignment]

    @property
    def states(self) -> States:
        return self.population.states

    @property
    def parts(self) -> list[Component]:
        return list(dict.fromkeys([*self.surveys, self.population]))

    @cached_property
    def predictors(self) -> dict[str, Predictor]:
        """By their names in the model. One that several parts share has the rows of the last."""
        return {one.name: one for part in self.parts for one in part.predictors.values()}

    @cached_property
    def parameters(self) -> list[Parameter]:
        """All but the population's size, fixed or free."""
        defaults = {name: default for part in self.parts for name, default in part.defaults.items()}
        parameters = model_parameters(self.predictors, defaults) + trait_parameters(self.states.classes)
        for survey in self.surveys:
            parameters += [*trait_parameters(survey.states.classes), *survey.parameters]
        # A part may state a parameter anew, but the classes are the population's, which has all their animals.
        of_classes = trait_parameters(self.states.classes)
        return list({one.name: one for one in (*parameters, *self.population.parameters, *of_classes)}.values())

    @cached_property
    def all_parameters(self) -> list[Parameter]:
        has_abundance = self.population.extent.bounded is not None
        return [*self.parameters, self.size.parameter(self.start)] if has_abundance else self.parameters

    def resized(self, size: Size) -> "Specification":
        spec = replace(self, size=size)
        timeline = self.population.timeline
        if timeline and timeline.follows_size and size != self.size:
            return replace(spec, engines=self.engines.chosen_by(spec))
        return spec

    def guess(self) -> dict[str, np.ndarray]:
        """A value for every parameter: the fixed one, or the pilot fit's, or its default start."""
        starts = {parameter.name: np.asarray(parameter.start, dtype=float) for parameter in self.all_parameters}
        return starts | self.start | self.fixed

    def total(self, values: Values, xp: Backend = np) -> Array:
        """The expected number of animals over all sessions; None for a model with no abundance."""
        return None if self.population.extent.bounded is None else self.size.expected(values, xp)

    @cached_property
    def _derived(self) -> list[Derived]:
        """These need no engine, so a simulator can ask for them."""
        return [note for part in dict.fromkeys([self.population, *self.surveys]) for note in notes_of(part, Derived)]

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        """What follows from the parameters alone."""
        quantities = baselines_at_zero(self.predictors, values, xp) | random_effects(self.predictors, values, xp)
        quantities |= trait_summaries(self.states, values, xp)
        total = self.total(values, xp)
        for note in self._derived:
            quantities |= note.quantities(total, values, xp)
        return {name: quantity for name, quantity in quantities.items() if name != self.size.name}

    @cached_property
    def coords(self) -> dict[str, list[str]]:
        """The labels of the dimensions of the parameters, and of the `derived` quantities."""
        labels = quantity_coords(self.states, self.predictors) | dict(self.population.coords)
        labels |= {dim: parameter.labels for parameter in self.parameters for dim in parameter.dims}
        return {dim: list(names) for dim, names in labels.items()}

    def in_model(self, name: str) -> str:
        """The name in the whole `pm.Model` of one of its variables or dimensions."""
        return self.borrowed.get(name) or scoped(self.scope, name)

    def notes[Kind](self, kind: type[Kind]) -> list[Kind]:
        return [note for note in self._notes if isinstance(note, kind)]

    @cached_property
    def _notes(self) -> list[Note]:
        of_surveys = [_of_survey(note, survey.name) for survey in self.surveys for note in survey.notes()]
        return [*self.population.notes(), *of_surveys, *self.engines.lead.notes(), *self.engines.notes]

    def require(self, call: str) -> None:
        for refusal in self.notes(Refusal):
            if refusal.call == call:
                raise DataError(refusal.reason)


def _findings_in(survey: str, check: Check, spec: Specification, values: Values) -> Iterator[Finding]:
    for finding in check.findings(spec, values):
        yield replace(finding, problem=f"In the survey {survey}: {finding.problem}")


def _of_survey(note: Note, survey: str) -> Note:
    """A named survey's findings and fit tests say whose they are."""
    if survey and isinstance(note, Check) and not note.is_shared:
        return note._replace(findings=partial(_findings_in, survey, note))
    return note._replace(survey=survey) if isinstance(note, FitTest) else note
