"""A family: all that general code may ask of a kind of model. The zoo holds the answers."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from scr_models.data.plotting import Axes
from scr_models.errors import DataError, NotDefined, choose
from scr_models.formulas.new_rows import design_at
from scr_models.formulas.predictors import Predictor, constant
from scr_models.likelihood.arrays import Backend
from scr_models.modelling.defaults import Default, model_parameters, size_parameter
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Completion, Detected, Draw, Draws, KernelDraw, Population
from scr_models.modelling.findings import Finding
from scr_models.modelling.options import Options
from scr_models.modelling.quantities import (
    Quantity,
    abundances,
    baselines_at_zero,
    quantity_coords,
    random_effects,
    trait_summaries,
)
from scr_models.modelling.support import Support
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values, from_link
from scr_models.parameters.covariates import Trait
from scr_models.parameters.priors import Parameter
from scr_models.samplers.target import Run
from scr_models.space.statespace import StateSpace

_FAMILIES: dict[str, type["Family"]] = {}


class Sampler(Protocol):
    """For a family whose likelihood cannot sum out every animal, and so cannot use NUTS."""

    latent: tuple[str, ...]  # the variables that stand for the animals, which only it may move

    def step(self, model: pm.Model) -> object:
        """A step method for `pm.sample`; None leaves the choice to PyMC."""

    def sample(self, model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree: ...

    def complete(self, draws: Draws, rng: np.random.Generator, cores: int | None) -> Completion: ...


class Tally(NamedTuple):
    """Counts of one kind, in the survey and in a replicate of it."""

    name: str
    observed: np.ndarray
    replicated: np.ndarray
    expected: np.ndarray | None = None  # by default, the mean of the replicates


class ScoreTally(Tally):
    """Standardised statistics, which may be negative, in place of counts."""


type FitTest = Callable[[Draw, np.random.Generator], Iterator[Tally]]


class Total(NamedTuple):
    """An estimate that follows from the animals seen, as well as from the parameters."""

    value: float
    variance: float  # of its log, from the number seen
    freedom: float = math.inf  # the degrees of freedom of that
    known: float = 0.0  # animals that are certain, which are added to the value and to its interval


class LongTail(NamedTuple):
    ratio: float  # of N's upper limit to its median, past which `check` speaks
    remedy: str = "Vary the priors and M, and report the range."


class Family:
    """A kind of model, bound to the description of one. A subclass needs `names`, `support_type` and `defaults`."""

    names: ClassVar[tuple[str, ...]] = ()  # of its factories, under which fits are saved
    support_type: ClassVar[type[Support]]
    options_type: ClassVar[type[Options]] = Options
    sampler: ClassVar[Sampler | None] = None  # by default, NUTS and then exact draws of what was summed out
    title: ClassVar[str] = "capture-recapture"  # as in "we fitted a ... model"
    assumption: ClassVar[str] = "The model assumes a closed population within each session."
    likelihood_name: ClassVar[str] = "CaptureHistories"  # as a model prints it
    whole_population: str | None = "N"  # the variable that M bounds; None where there is no abundance
    vital_rates: ClassVar[tuple[str, ...]] = ()  # the parameters that a report leads with, beside N
    counts_type: type | None = None  # for its maps, where they are not the closed model's
    anonymous: ClassVar[str] = "undetected"  # the word for an animal that has no ID
    things = "animals"  # what N counts
    continuous: ClassVar[bool] = False  # whether a centre lies anywhere in its cell
    users_variables: ClassVar[bool] = False  # whether the user wrote the parameters and their priors
    uses_records: ClassVar[tuple[str, ...]] = ()  # of those that a survey may carry beside its captures
    loo_units: ClassVar[str] = "animals"  # what is left out
    leans_on_prior: ClassVar[tuple[str, ...]] = ()  # the parameters whose prior `check_draws` speaks of itself
    refusals: ClassVar[Mapping[str, str]] = {}  # why "mle", "loo", "reference_model" or "centres" cannot be had

    def __init_subclass__(cls) -> None:
        _FAMILIES.update(dict.fromkeys(vars(cls).get("names", ()), cls))

    def __init__(self, description: Description) -> None:
        self.description, self.data = description, description.data

    def __reduce__(self) -> tuple[type[Self], tuple[Description]]:
        return type(self), (replace(self.description),)

    @cached_property
    def support(self) -> Support:
        return self.support_type(self.description)

    def but(self, **changes: Any) -> Self:
        """A copy that keeps the engine, for changes that leave the survey and the design as they are."""
        copy = type(self)(replace(self.description, **changes))
        copy.support.share_engine(self.support)
        return copy

    def require(self, feature: str) -> None:
        if feature in self.refusals:
            raise DataError(self.refusals[feature])

    # The model

    def defaults(self) -> dict[str, Default]:
        """Each parameter's link and default prior."""
        raise NotImplementedError

    @cached_property
    def parameters(self) -> list[Parameter]:
        """All but the population's size, fixed or free."""
        return model_parameters(self.description, self.defaults())

    @property
    def size(self) -> Parameter:
        return size_parameter(self.description)

    @property
    def all_parameters(self) -> list[Parameter]:
        return [*self.parameters, self.size] if self.whole_population else self.parameters

    def guess(self) -> dict[str, np.ndarray]:
        """A value for every parameter: the fixed one, or the pilot fit's, or its default start."""
        starts = {parameter.name: np.asarray(parameter.start, dtype=float) for parameter in self.all_parameters}
        return starts | self.description.start | self.description.fixed

    def anchored(self, given: Mapping[str, object]) -> dict[str, Predictor]:
        """The predictors, each with the point where its baseline's prior sits. `given` holds the user's priors.

        A vague prior on the value at covariates of 0 would pin the slope of one far from 0, such as elevation.
        So the default sits at the covariates' means, and only a user's own prior sits at 0.
        """
        predictors = dict(self.description.predictors)
        for name, predictor in predictors.items():
            if predictor.anchor and predictor.centre.any():
                predictors[name] = (
                    predictor.at_zero() if name in given else replace(predictor, anchor=f"{name}_centred")
                )
        return predictors

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        """What follows from the parameters alone."""
        baselines = {} if self.users_variables else baselines_at_zero(self.description, values, xp)
        effects, traits = random_effects(self.description, values, xp), trait_summaries(self.support, values, xp)
        return baselines | effects | traits | self.abundances(values, xp)

    def abundances(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        return abundances(self.support, values, xp)

    def coords(self) -> dict[str, list[str]]:
        """The labels of the dimensions of the `derived` quantities."""
        return quantity_coords(self.support)

    def population(self, draws: Draws, passes: KernelDraw, rng: np.random.Generator) -> Population | None:
        """None for a closed one, which general code draws."""
        return None

    def predictor(self, name: str) -> Predictor:
        """The predictor of a parameter. Density is even unless a formula varies it."""
        predictors = self.description.predictors
        even = {} if self.support.areas is None else {"D": constant("D", 1, anchored=False)}
        return (even | predictors)[choose("parameter", name, even | predictors)]

    def linked(self, name: str, values: Values, matrix: np.ndarray) -> np.ndarray:
        """A parameter on its link scale, at rows of its design. `D` is the expected density per km²."""
        description, areas = self.description, self.support.areas
        if name != "D" or areas is None:
            return description.predictors[name].linked(values, np, matrix)
        total = description.expected_total(values) / description.divisor(values)
        if description.spaces:
            return description.habitat.log_density(total, values, np, matrix)
        return np.full(len(matrix), np.log(total / areas.sum()))

    def link(self, name: str) -> str:
        """The scale on which an interval of this parameter is symmetric."""
        return self.predictor(name).link

    def predicted(self, name: str, table: pd.DataFrame) -> Callable[[Values], np.ndarray]:
        """A parameter on its natural scale at rows of covariates, as a function of a draw."""
        predictor = self.predictor(name)
        matrix = design_at(predictor, table, "the table")
        return lambda values: from_link(predictor.link, self.linked(name, values, matrix))

    def levels(self, name: str) -> pd.DataFrame | None:
        """What a parameter differs by, even with no formula."""
        return None

    def detectability(self, values: Values) -> dict[str, Quantity]:
        """The mean chance that an animal is detected at all, and what follows from that."""
        if not (self.support.has_histories and self.whole_population):
            return {}
        chance = np.minimum(np.sum(self.support.detectable(values) @ self.description.layer_shares(values)), 1.0)
        areas = self.support.areas
        area = (
            {"effective_area": Quantity(chance * areas.mean())} if areas is not None and self.description.spaces else {}
        )
        return {"p_detected": Quantity(chance, link="logit")} | area

    def estimated_totals(self, values: Values) -> dict[str, Total]:
        """What `mle` gives in place of the `extra_quantities`, by the name of each row."""
        return {}

    @property
    def reported_areas(self) -> np.ndarray | None:
        """The area in km² that each session's N is of."""
        return self.support.areas

    def headline(self) -> list[str]:
        """The total and the density that its results lead with, where those are not N and D."""
        return []

    def survey_statistics(self, values: Values) -> dict[str, Total]:
        """Numbers that a paper reports of the survey, each with its sampling variance."""
        return {}

    @property
    def landscape(self) -> StateSpace | None:
        """For a model with no state-space of its own, what its maps are of."""
        return None

    def sizes_at(self, table: pd.DataFrame) -> Callable[[Values], np.ndarray]:
        """The mean size of a group at rows of covariates, as a function of a draw."""
        if "size" in self.description.predictors:
            matrix = design_at(self.predictor("size"), table, "the state-space")
            return lambda values: np.exp(self.linked("size", values, matrix))
        return lambda values: np.full(len(table), size.value if (size := self.group_size(values)) else 1)

    def relative_size(self, values: Values, kinds: np.ndarray) -> float:
        """The mean size of the groups of some kinds, which are marked 1, over that of all groups."""
        return 1.0

    def group_size(self, values: Values) -> Total | None:
        """The mean number of individuals in what N counts, where that is groups."""
        return None

    def completion(self, draws: Draws, rng: np.random.Generator, cores: int | None) -> Completion | None:
        """What a fit holds beside the draws. None where that comes from the kernel."""
        return self.sampler.complete(draws, rng, cores) if self.sampler else None

    def extra_quantities(self, draws: Draws, detected: Detected, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        """What needs draws of the animals too."""
        return {}

    def finished(self, draws: Draws, totals: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
        """A last change to all the realised totals."""
        return totals

    def distinct_cells(self, draws: Draws) -> np.ndarray:
        """The drawn cells, with -1 for a record that is of the same animal as another."""
        return draws.latent("cell")

    def chances_alive(self, draws: Draws, numbers: np.ndarray) -> np.ndarray:
        """Where animals span sessions, each one's chance of being alive in each, as a mean over these draws."""
        return np.mean(draws.latent("cell")[numbers] >= 0, axis=0)

    def comparable(self, draws: Draws) -> dict[str, xr.DataArray]:
        """Quantities that mean the same whatever the formulas, for an average of models whose parameters do not."""
        return {}

    def restated(self, name: str, draws: np.ndarray) -> tuple[str, np.ndarray] | None:
        """One of the `vital_rates` in terms that are easier to judge, where there are any: the words, and its draws."""
        return None

    @property
    def n_confounded(self) -> int:
        """How many fewer parameters the design can estimate than the model has, for AIC to leave out."""
        return 0

    @property
    def recorded_traits(self) -> list[Trait]:
        """The individual covariates whose values are part of the likelihood."""
        return self.description.recorded_traits

    @property
    def unused_covariates(self) -> list[str]:
        return self.description.unused_covariates

    # Words

    def unit(self, name: str) -> str | None:
        """The unit of a quantity, where its name alone does not give it."""
        return None

    def methods(self) -> Iterator[str]:
        """Its own sentences for the report's paragraph of methods."""
        if "sigma" in self.description.predictors:
            yield f"The detection function was {self.description.detection.replace('_', ' ')}."
        if self.support.dispersion:
            yield "Counts were negative binomial, with the variance mean + mean / dispersion, as bursts make them."

    @property
    def inputs(self) -> list[object]:
        """The surveys and state-spaces, as a report prints them."""
        return [self.data, *self.description.spaces, *([self.landscape] if self.landscape else [])]

    def papers(self) -> Iterator[Paper]:
        """The sources of its model."""
        yield from ()

    def remarks(self, draws: Draws) -> Iterator[str]:
        """Sentences that follow the report's estimate."""
        yield from ()

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        """Its own tables for the report, by their titles."""
        return {}

    def plots(self) -> dict[str, Callable[..., Axes]]:
        """Its own plots of a fit for the report, by their captions."""
        return {}

    # Warnings

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        """The checks that need no draws, which `mle` runs too."""
        yield from ()

    def sampled_habitat(self, values: Values) -> pd.DataFrame:
        """The covariates of the cells whose animals could be detected, where those are not all the cells."""
        return pd.DataFrame()

    def questions(self) -> dict[str, str]:
        """What its own checks ask, by their topics."""
        return {}

    def check_draws(self, draws: Draws, from_prior: Mapping[str, float]) -> Iterator[Finding]:
        """`from_prior` is the share of its prior's variance that each parameter keeps."""
        yield from ()

    def loo_warning(self) -> str | None:
        """Why the units that LOO leaves out may not be independent."""
        return None

    def long_tail(self) -> LongTail | None:
        return LongTail(4.0)

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        """Beside those of sessions and covariates, which every family gets."""
        return []

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        """A new `y`."""
        return self.support.replicate_at(draw.values, rng)

    def plot_detection(self, draws: Draws, ax: Axes | None) -> Axes | None:
        """The family's own picture of detection, where it has one."""
        return None


def family_named(name: str) -> type[Family]:
    if name not in _FAMILIES:
        for public in (package := import_module("scr_models")).__all__:  # each family is imported with its factory
            getattr(package, public)
    if name not in _FAMILIES:
        raise NotDefined(
            f"This fit is of the model {name!r}, which is not known here. Import the module that defines it, "
            "or upgrade scr_models."
        )
    return _FAMILIES[name]
