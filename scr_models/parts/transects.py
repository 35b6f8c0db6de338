"""The public part of distance sampling."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from scr_models.data.distances import Distances
from scr_models.data.layout import ONE_SESSION, Schedule
from scr_models.data.survey import Roster
from scr_models.engines.choice import DISTANCES
from scr_models.errors import DataError, choose, chose, expect, figure, listing, warn
from scr_models.formulas.matrices import Rows, predictor
from scr_models.formulas.new_rows import design_at
from scr_models.formulas.parsing import Formula, Formulas, as_column, resolve, warn_of_columns
from scr_models.formulas.predictors import Predictor, constant
from scr_models.formulas.profiles import Profiles, detection_profiles, profile_predictor
from scr_models.likelihood.arrays import Array
from scr_models.likelihood.bursts import COUNTS
from scr_models.model.classes import Classes
from scr_models.model.protocols import ended
from scr_models.model.states import States
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.dependence import with_dependence
from scr_models.parameters.priors import Prior, is_given
from scr_models.parts.declaration import Context, Declaration
from scr_models.parts.given import Elements, by_element, classes_given, varies, with_given
from scr_models.space.statespace import StateSpace, plane_of, session_spaces
from scr_models.surveys.transects import allowances
from scr_models.surveys.transects.adjustments import SERIES, checked_orders
from scr_models.surveys.transects.counts import TransectCounts, transect_schedule
from scr_models.surveys.transects.landscape import cells_in, covariates_in, sites_in, with_covariates_of
from scr_models.surveys.transects.multipliers import Multipliers, means_and_errors
from scr_models.surveys.transects.observers import checked_independence, formula_of_p0, of_covariates, p0_predictor
from scr_models.surveys.transects.revisits import available_predictor
from scr_models.surveys.transects.sightings import Sightings
from scr_models.surveys.transects.sizes import checked_sizes, size_trait
from scr_models.surveys.transects.strata import has_whole_area, with_named_strata
from scr_models.surveys.transects.strip import BETWEEN, GROUP_WORDS, SIZE_BIAS, Strip
from scr_models.surveys.transects.study_area import StudyArea

TRANSECT_WORDS = replace(GROUP_WORDS, trap_columns=True)

COUNTS_NEED = (
    "A model of the transects' counts needs two or more, each with its Sample.Label and Effort, and takes no M."
)


def transect_predictor(parameter: str, formula: Formula | None, data: Distances) -> Predictor:
    table = data.transects
    if formula is None:
        return constant(parameter, len(table), anchored=False)
    problems = {
        name: f"{name} belongs to the groups, and {parameter} follows only the transects' covariates."
        for name in data.animals.columns[2:]
    }
    columns = {
        name: resolve(name, {"the transects": list(table)}, problems | data.uneven, formula.text).name
        for name in formula.variables
    }
    warn_of_columns([data], columns.values())
    frame = pd.DataFrame({name: as_column(table[column].to_numpy()) for name, column in columns.items()}, table.index)
    return predictor(parameter, formula, Rows(frame), list(table), anchored=False)


def _group_columns(data: Distances, context: Context) -> dict[Any, pd.Series]:
    return dict(data.animals) | ({} if context.simulated is None else dict(context.simulated))


@dataclass(frozen=True, eq=False)
class Transects(Declaration):
    """Distance sampling, for `Population.observe`.

        P(group i is seen) = exp(-x[i]² / 2 sigma[i]²) at the distance x[i], or another detection function

    With no state-space, the population is the groups in the covered area. With one, each transect's count follows the
    density of animals there. A parameter is a number or any PyTensor expression. It may have a value for each class of
    group; or, where the counts are modelled, for each transect.

    Attributes:
        detection: `"halfnormal"`, `"hazard_rate"`, `"exponential"` or `"uniform"`.
        formula: One or a list, such as `["sigma ~ size", "p0 ~ distance + observer"]`.
        adjustments: The orders of a series that reshapes the key, such as `[2, 3]`; or `"aic"`.
        series: `"cosine"`, `"polynomial"` or `"hermite"`.
        independence: Of two observers: `"point"` or `"full"`.
        multipliers: What stands between the things counted and the animals, in place of the file's own.
        counts: `"poisson"` or `"negative_binomial"`. By default the survey chooses.
        covariates: For the groups' covariates, their distribution over all groups.
        landscape: With no state-space, the cells that give the transects covariates, and that maps are of.

    Examples:
        >>> scr.Transects(scr.read_distances({"distance": [4, 11]}, width=50, effort=10), sigma=20).given
        {'sigma': 20}
    """

    data: Distances
    _: KW_ONLY
    sigma: Array = None
    shape: Array = None
    detection: str | None = None
    formula: Formulas = None
    adjustments: Sequence[int] | str | None = None
    series: str | None = None
    independence: str | None = None
    multipliers: Multipliers = None
    counts: str | None = None
    covariates: Covariates = None
    landscape: StateSpace | None = None

    records: ClassVar[str] = DISTANCES

    def __post_init__(self) -> None:
        expect("The data", self.data, Distances, "read_distances")

    @property
    def given(self) -> dict[str, Array]:
        """The parameters that were given."""
        return {role: value for role, value in {"sigma": self.sigma, "shape": self.shape}.items() if value is not None}

    @property
    def has_counts(self) -> bool:
        return True

    @property
    def key(self) -> str:
        """The detection function before any adjustment."""
        if checked_independence(self.data, self.independence) != "full":
            keys = "halfnormal", "hazard_rate", "exponential", "uniform"
            return choose("detection function", self.detection or "halfnormal", keys)
        if self.detection is not None or self.adjustments is not None:
            raise DataError(
                "Under full independence the detection function follows from p0, so there is no key. Leave "
                "detection= and adjustments= out, or use independence='point'."
            )
        return "uniform"

    @property
    def kind_of_series(self) -> str:
        if self.series is not None and self.adjustments is None:
            raise DataError("series= is the kind of the adjustments. Give their orders too, or adjustments='aic'.")
        return choose("series", self.series or "cosine", SERIES)

    @property
    def _of_key(self) -> list[str]:
        return {"hazard_rate": ["sigma", "shape"], "uniform": []}.get(self.key, ["sigma"])

    def roles(self, *, with_use: bool) -> list[str]:
        if strange := [role for role in self.given if role not in self._of_key]:
            raise DataError(f"{self.key!r} takes {listing(self._of_key)}, and not {listing(strange)}.")
        return [
            *self._of_key,
            *["p0"] * bool(self.data.observers),
            *["available"] * (self.data.visits is not None),
            "size",
        ]

    @property
    def _multipliers(self) -> Multipliers:
        return cast(Multipliers, self.data.multipliers) if self.multipliers is None else self.multipliers

    def stated_multipliers(self, name: str) -> dict[str, tuple[float, float]]:
        """Each one's mean and the sd of its log, where the survey has this name."""
        return {ended(one, name): known for one, known in means_and_errors(self._multipliers).items()}

    def priors(self, name: str) -> dict[str, Prior]:
        multipliers = self._multipliers if isinstance(self._multipliers, Mapping) else {}
        return {ended(one, name): value for one, value in multipliers.items()}

    def _formulas(self, context: Context) -> dict[str, Formula]:
        """The user's, and those that the survey shows a need for where the user stated nothing."""
        if context.simulated is not None:
            return context.formulas
        formulas = allowances.with_observers_skill(self.data, context.formulas)
        options = self.detection, self.adjustments, self.independence, self.counts, self.covariates
        is_stated = context.is_stated or self.given or "size" in formulas or any(one is not None for one in options)
        return formulas if is_stated else allowances.with_size_effect(self.data, formulas)

    def _covariates(self, data: Distances, formulas: Mapping[str, Formula], context: Context) -> Covariates:
        """With group size, where the likelihood needs its distribution."""
        covariates = self.covariates
        if "size" not in formulas:
            has_sizes = context.states.habitat and "size" in data.animals and data.animals["size"].nunique() > 1
            return {"size": None, **(covariates or {})} if has_sizes else covariates
        if "size" in (covariates or {}):
            raise DataError("The formula on size gives it a distribution already. Leave it out of covariates=.")
        trait = size_trait(checked_sizes(data))
        named = (variable for role, one in formulas.items() if role not in ("D", "size") for variable in one.variables)
        return {**(covariates or {}), "size": trait} if "size" in map(str.casefold, named) else covariates

    def _profiles(
        self, data: Distances, formulas: Mapping[str, Formula], context: Context, *, of_counts: bool
    ) -> Profiles:
        used = [formulas[role] for role in self._of_key if role in formulas]
        if data.observers:
            used.append(
                of_covariates(formula_of_p0(formulas), _group_columns(data, context), data.observers.n_counting)
            )
        groups = data.animals if context.simulated is None or context.states.habitat else context.simulated
        schedule = Schedule(ONE_SESSION, pd.DataFrame(index=[0]), np.ones((1, 1)))
        words = GROUP_WORDS
        if of_counts:
            groups = groups.drop(columns=[name for name in data.transects.columns[3:] if name in groups])
            schedule = transect_schedule(data)
            words = replace(TRANSECT_WORDS, by_trap=by_element(self.given, data.animals))
        roster = Roster(groups, data.problems, data.reading)
        covariates = self._covariates(data, formulas, context)
        return detection_profiles(roster, [schedule], used, covariates, words, classes_given(self.given, data.animals))

    def _classes(self, profiles: Profiles, n: int, formulas: Mapping[str, Formula], context: Context) -> Classes:
        """Beside other surveys, the groups' covariates end in this one's name."""
        traits = [replace(trait, name=ended(trait.name, context.name)) for trait in profiles.traits]
        apart = [ended("size", context.name)] if "size" in formulas else []
        return Classes(tuple(traits) if context.simulated is not None else with_dependence(traits, (), apart), n)

    def _density(
        self, data: Distances, formulas: Mapping[str, Formula], context: Context
    ) -> tuple[Predictor, pd.DataFrame | None]:
        """The predictor of density on the transects, and in a habitat the covariates that it is at."""
        habitat = context.states.habitat
        if habitat is None:
            return transect_predictor("D", formulas.get("D"), data), None
        strata = data.strata["area"].sum()
        area = habitat.spaces[0].area
        if strata > 0 and not 0.8 < strata / area < 1.25:
            warn(
                f"The strata of {context.name or 'the transects'} cover {figure(strata)} km², and the state-space "
                f"{figure(area)} km². Their areas are not used: N is of the state-space, and the transects are taken "
                "to sample land like it."
            )
        covariates = table = covariates_in(data, habitat, context.population)
        density = habitat.density
        if density.anchor:
            if (cells := cells_in(data, habitat, context.population)) is None:
                raise DataError(
                    "log_density= is of the cells, so each transect needs its x and y. Add them, or use density=."
                )
            return density.at(cells), covariates
        for trait in reversed(context.states.classes.layered_traits):
            table = pd.concat([table.assign(**{trait.name: level}) for level in trait.values], ignore_index=True)
        rows = design_at(density, table, "its table of transects") if density.width else np.zeros((len(table), 0))
        return replace(density, matrix=rows), covariates

    def landscape_in(self) -> StateSpace | None:
        """The landscape, in the plane of the transects."""
        if self.landscape is None:
            return None
        return session_spaces(self.landscape, self.data.sessions, self.data.plane or plane_of(self.landscape))[0]

    def designed(self, context: Context) -> Sightings | TransectCounts:
        data = self.data
        name = context.name
        habitat = context.states.habitat
        formulas = self._formulas(context)
        counts = self.counts and choose("counts", self.counts, COUNTS)
        counts = counts or ("negative_binomial" if is_given("dispersion") else None)
        if landscape := self.landscape_in():
            if habitat:
                raise DataError("The population has a state-space already. Leave landscape= out.")
            data = with_covariates_of(
                data, landscape, [variable for one in formulas.values() for variable in one.variables]
            )
        of_counts = bool(habitat or landscape or counts == "negative_binomial" or {"D", "size"} & set(formulas))
        of_counts |= data.visits is not None
        if of_counts and not habitat and len(data.transects) < 2 and context.simulated is None:
            raise DataError(COUNTS_NEED)
        data = with_named_strata(data, formulas, of_transects=of_counts)

        profiles = self._profiles(data, formulas, context, of_counts=of_counts)
        classes = self._classes(profiles, data.n, formulas, context)
        predictors = {role: profile_predictor(role, formulas.get(role), profiles) for role in self._of_key}
        orders = checked_orders(cast(Sequence[int] | None, self.adjustments), self.key, self.kind_of_series)
        if orders and (any(one.width for one in predictors.values()) or any(map(varies, self.given.values()))):
            raise DataError(
                "Adjustments cannot be combined with covariates on sigma or shape: one series cannot keep every "
                "group's curve falling. Use one or the other, and compare the fits."
            )
        if data.observers:
            predictors["p0"] = p0_predictor(data, _group_columns(data, context), formula_of_p0(formulas), profiles)
        if data.visits is not None:
            predictors["available"] = available_predictor(data, formulas.get("available"))
        predictors = {role: context.anchored(one.named(ended(role, name))) for role, one in predictors.items()}
        (settings,) = profiles.settings
        transects = Elements("transects", len(settings) * of_counts, np.argsort(settings[:, 0]))
        own = replace(classes, listed=profiles.traits)  # under the names of the data's own columns
        predictors = with_given(predictors, self.given, context.lender, own, data.animals, transects)
        covariates = None
        if of_counts:
            predictors["D"], covariates = self._density(data, formulas, context)
        if "size" in formulas:
            size = transect_predictor("size", formulas["size"], data)
            size = size if context.simulated is None else size.at_zero()  # otherwise it is at the covariates' means
            predictors["size"] = replace(size, name=ended("size", name), anchor=ended("companions", name))

        bias = allowances.size_bias(data, formulas, name) if context.simulated is None else None
        strip = Strip(
            name=name,
            data=data,
            states=States(context.states.sessions, classes, habitat),
            detection=self.key,
            predictors=predictors,
            settings=settings,
            adjustments=orders,
            independence=checked_independence(data, self.independence),
            multipliers=self.stated_multipliers(name),
            factors={ended(SIZE_BIAS, name): tuple(bias)} if bias else {},
            series=None if self.kind_of_series == "cosine" else self.kind_of_series,
        )
        if not of_counts:
            return Sightings(strip)
        years = sites_in(data, habitat, context.population)[0] if habitat and context.states.cohorts else None
        return TransectCounts(strip, counts or allowances.counts_between_transects(strip, years), covariates)

    def study_area(self, survey: Sightings | TransectCounts) -> StudyArea:
        """The population that these transects cover, with what they show of the differences between them."""
        data = survey.data
        # A prior on the population's size is of the covered area.
        if self.counts is not None or not data.n or any(map(is_given, ("psi", "E_N", "dispersion"))):
            return StudyArea(survey, None, self.landscape_in())
        modelled = isinstance(survey, TransectCounts)
        uneven = survey.is_overdispersed if isinstance(survey, TransectCounts) else allowances.is_uneven(data)
        if not (factor := allowances.between_transects(data, uneven=uneven, modelled=modelled)):
            return StudyArea(survey, None, self.landscape_in())
        leading = "_robust" * bool(uneven and not modelled) + "_all_strata" * has_whole_area(data)
        if "_robust" in leading:
            chose("The transects differed more than chance allows, so the intervals use the variance between them.")
        if "_all_strata" in leading:
            chose("N and D are of the whole study area, with each stratum weighed by its area.")
        factors = survey.strip.factors | {ended(BETWEEN, survey.name): tuple(factor)}
        return StudyArea(replace(survey, strip=replace(survey.strip, factors=factors)), leading, self.landscape_in())
