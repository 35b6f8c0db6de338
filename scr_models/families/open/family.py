"""What the open models share."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from scr_models.data.layout import Layout
from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, listing
from scr_models.families.description import Description
from scr_models.families.family import Family
from scr_models.families.open.checks import Confounding, check_emigration, confounding
from scr_models.families.open.fit_tests import between_sessions
from scr_models.families.open.intervals import rate_columns, rate_rows
from scr_models.families.open.recruits import recruits_given
from scr_models.families.open.support import OpenSupport
from scr_models.families.open.totals import expected_totals
from scr_models.formulas.matrices import Rows, predictor
from scr_models.formulas.parsing import Formula, Formulas, has_formula, parse_formulas, warn_of_columns
from scr_models.formulas.predictors import Predictor, constant
from scr_models.formulas.profiles import ANIMALS, Profiles, Vocabulary, detection_profiles
from scr_models.likelihood.arrays import Backend, Tensor
from scr_models.likelihood.encounters import BETWEEN_SESSIONS
from scr_models.limits import within_limit
from scr_models.model.defaults import Default, beta, log_normal
from scr_models.model.notes import (
    Check,
    Confounded,
    Finding,
    FitTest,
    LongTail,
    Meaning,
    Method,
    Note,
    Quantity,
    Units,
    Wording,
)
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values, from_link
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import given_priors, is_fixed
from scr_models.space.statespace import StateSpace

USUAL_SURVIVAL = 0.6  # over an interval
REPORTED = "probability that a death is reported"
BOUTS = 2  # the mean interval over the median, past which the sessions come in bouts


def unused_sessions(data: Seasons, conditional: bool) -> int:
    """Nothing is recaptured on the very first occasion, so it must not have a level of its own."""
    return int(conditional and np.count_nonzero(data.layouts[0].effort) == 1)


def _with_time_terms(data: Seasons) -> list[Layout]:
    """Where each session has one occasion, `t` and `T` run over the sessions, as they do in MARK."""
    if data.totals or any(layout.effort.any(axis=0).sum() > 1 for layout in data.layouts):
        return list(data.layouts)
    taken = {*data.animals, *data.layouts[0].traps, *data.layouts[0].covariates}
    layouts = []
    for layout, time in zip(data.layouts, data.times - data.times[0], strict=True):
        terms = {name: value for name, value in {"t": layout.session, "T": time}.items() if name not in taken}
        layouts.append(replace(layout, traps=layout.traps.assign(**terms)))
    return layouts


LIFE_TERMS = ("age", "time_since_marking", "newly_marked")
UNKNOWN_AGE = (
    "{} cannot be known for the animals that were never caught, which this model counts too. For survival by age, "
    "fit cjs. For a response to capture, write marked or caught_last."
)


def is_users_own(data: Seasons, name: str) -> bool:
    """A column of the user's keeps its meaning, even with the name of a built-in term."""
    layout = data.layouts[0]
    return name.casefold() in map(str.casefold, (*data.animals, *layout.traps, *layout.covariates, *data.problems))


class OpenDesign(NamedTuple):
    """The rows that each parameter's formula is evaluated on."""

    profiles: Profiles  # of the detection parameters
    rates: dict[str, Rows]

    def predictors(self, formulas: Mapping[str, Formula], of_detection: Sequence[str]) -> dict[str, Predictor]:
        rows = dict.fromkeys(of_detection, self.profiles.rows) | self.rates
        return {
            name: predictor(name, formulas[name], one, self.profiles.available, anchored=name != "transition")
            if name in formulas
            else constant(name, len(one.frame), anchored=name != "transition")
            for name, one in rows.items()
        }

    def fields(self) -> dict[str, Any]:
        """Those of a description, but for its predictors."""
        return {name: getattr(self.profiles, name) for name in ("traits", "behaviours", "settings")}


def open_design(
    data: Seasons,
    formulas: Mapping[str, Formula],
    of_detection: Sequence[str],
    rates: Sequence[str],
    covariates: Covariates,
    words: Vocabulary,
    *,
    space: StateSpace | None = None,
    conditional: bool = False,
) -> OpenDesign:
    words = replace(
        words,
        built_in=tuple(one for one in words.built_in if one not in BETWEEN_SESSIONS or not is_users_own(data, one)),
    )
    problems = {name: UNKNOWN_AGE.format(name) for name in LIFE_TERMS} | {
        name: f"{name} is a response to capture, so it goes in a formula of detection."
        if name in words.built_in
        else f"{name} needs the traps' places. Fit scr_open, or write marked."
        for name in BETWEEN_SESSIONS
    }
    data = replace(data, problems=problems | data.problems)
    columns = {
        rate: rate_columns(data, rate, formulas[rate].variables, formulas[rate].text, space) if rate in formulas else {}
        for rate in rates
    }
    named = [(formulas[rate], variable, column) for rate in rates for variable, column in columns[rate].items()]
    factors = {column.name for formula, variable, column in named if formula.as_factor(variable)}
    classes = {one.name: "categorical" if one.name in factors else None for *_, one in named if one.source == ANIMALS}
    warn_of_columns([data, *([space] if space else [])], [one.name for *_, one in named if one.source != ANIMALS])
    unused = unused_sessions(data, conditional)
    used = [formulas[name] for name in of_detection if name in formulas]
    profiles = detection_profiles(data, _with_time_terms(data)[unused:], used, covariates, words, classes)
    settings = (*[np.zeros(data.layouts[0].effort.shape, dtype=np.int32)] * unused, *profiles.settings)
    kinds = np.prod([float(trait.n_nodes) for trait in profiles.traits])
    fix = (
        f"That is the square of the {len(data.times)} sessions, times the combinations of the animals' covariates "
        f"({kinds:,.0f}). Join sessions, group a continuous covariate into classes, or fit cjs."
    )
    within_limit("life spans", 0 if conditional else kinds * len(data.times) ** 2, fix)
    rows = {rate: rate_rows(data, rate, columns[rate], profiles.traits, space) for rate in rates}
    return OpenDesign(profiles._replace(settings=settings), rows)


def open_formulas(data: Seasons, formula: Formulas, parameters: Sequence[str]) -> dict[str, Formula]:
    for name, (is_there, fix) in {
        "recovery": (data.recoveries, "Add them with with_recoveries, or read them with layout='live_dead'."),
        "transition": (data.states, "Read the histories with states=."),
    }.items():
        if has_formula(formula, name) and not is_there:
            raise DataError(f"There is a formula for {name}, but the survey has no records of that. {fix}")
    return parse_formulas(formula, parameters)


class Open(Family):
    support: OpenSupport
    title: ClassVar[str]  # as in "we fitted a ... model"

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._confounding: dict[tuple[str, ...], Confounding] = {}

    @property
    def interval(self) -> float:
        """The usual one, by which the default priors follow the unit of time. Most of the time passes in such."""
        between = np.diff(self.data.times)
        if np.median(between) * BOUTS > between.mean():
            return float(np.median(between))
        return float(np.quantile(between, 0.5, weights=between, method="inverted_cdf"))

    @property
    def survival(self) -> Default:
        """Uniform over a usual interval. Over a longer unit of time, the same effect has a steeper slope."""
        default = beta(self.interval, 1, start=USUAL_SURVIVAL ** (1 / self.interval), slope_sd=1.5 * self._steepening)
        return default._replace(may_be_zero=True, step=self._steepening, unit="survival per unit of time")

    @property
    def _steepening(self) -> float:
        return max((1 - USUAL_SURVIVAL) / (1 - USUAL_SURVIVAL ** (1 / self.interval)) / self.interval, 1)

    @staticmethod
    def chance(start: float, unit: str) -> Default:
        """The default of a probability that a user may fix at 0 or 1."""
        return beta(1, 1, start=start, slope_sd=1.5)._replace(may_be_zero=True, unit=unit)

    @property
    def recruitment(self) -> Default:
        """Log-normal over a usual interval, whatever the unit of time."""
        default = log_normal(1 - USUAL_SURVIVAL, 1.25, slope_sd=1.5)._replace(
            may_be_zero=True, unit="recruits per animal and unit of time"
        )
        if self.interval == 1:
            return default
        start = 1 - USUAL_SURVIVAL ** (1 / self.interval)
        anchor = self.description.predictors["phi"].anchor

        def prior() -> Tensor:
            model = pm.Model.get_context(error_if_none=False)
            phi = (model.named_vars if model else {}).get(anchor, 1 - start)
            if is_fixed(stated := given_priors().get(anchor, "")):
                phi = np.asarray(stated, dtype=float)
            return recruits_given(phi, self.interval, default.start, default.spread)

        return default._replace(prior=prior, start=start, step=self._steepening)

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        return expected_totals(self.support, values, xp)

    def mean_rate(self, name: str, values: Values) -> np.ndarray:
        """One of the `vital_rates` in each interval between sessions, as a mean over the animals."""
        shares = self.description.kind_shares(values)
        rate = self.description.predictors[name]
        if name == "phi":
            return shares @ self.support.dynamics(values, np).survival ** (1 / np.diff(self.data.times))
        return shares @ from_link(rate.link, rate.linked(values, np)).reshape(len(shares), -1)

    @property
    def sigma_within_sessions(self) -> float:
        return 0.0

    def confounded(self, spec: Specification) -> Confounding:
        fixed = tuple(spec.fixed)
        if fixed not in self._confounding:
            self._confounding[fixed] = confounding(self.support, spec)
        return self._confounding[fixed]

    def _check_design(self, spec: Specification, values: Values) -> Iterator[Finding]:
        if names := self.confounded(spec).names:
            problem = f"This design cannot separate {listing(names)}: only the priors tell them apart."
            remedy = "Hold one of these rates constant over sessions, or use (1 | session)."
            yield Finding("confounding", problem, remedy)
        yield from check_emigration(self.data, self.description.options.movement, self.sigma_within_sessions)

    def _meaning(self, name: str, of_predictor: bool) -> object:
        own = self.description.options.meaning(name)
        return own, self.description.detection if of_predictor or own else None

    def notes(self) -> Iterator[Note]:
        assumption = "The model assumes that marks last, and that animals enter and leave only between sessions."
        yield Wording(self.title, "LifeHistories", assumption)
        questions = {"confounding": "Can the design separate every parameter?"}
        if self.description.options.movement != "independent":
            questions["emigration"] = "Is survival free of emigration?"
        yield Check(questions, self._check_design)
        yield Confounded(lambda spec: self.confounded(spec).lost)
        yield Meaning(self._meaning)
        yield LongTail(2.5 if self.whole_population else math.inf)
        yield FitTest(between_sessions)
        yield Units({"growth": "ratio over the interval"})
        if recoveries := self.data.recoveries:
            whose = "marked or not" if recoveries.unmarked else "all of them marked"
            yield Method(f"It used {len(recoveries.animals):,} animals that were found dead, {whose}.")
