"""From the public parts to the variables of a `pm.Model`. Every model takes this path."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pymc as pm

from scr_models.engines.augmented.size import SPREAD_OF_N, counted_N, with_room
from scr_models.engines.choice import with_engines
from scr_models.engines.lives.kernel import KernelLives
from scr_models.engines.pilot import piloted
from scr_models.engines.settling import with_automatic_M, with_priors
from scr_models.engines.summed import Summing
from scr_models.engines.together import overstated
from scr_models.errors import DataError, listing, positive, silenced, warn
from scr_models.likelihood.arrays import Tensor
from scr_models.model.changes import building
from scr_models.model.facts import habitat_of
from scr_models.model.graph import add_to_model, observables
from scr_models.model.impossible import refuse_impossible
from scr_models.model.joining import in_survey
from scr_models.model.protocols import SurveyModel
from scr_models.model.size import Size
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import require_double_precision, untraced
from scr_models.parameters.priors import Prior, Priors, check_names, minding_priors
from scr_models.parts.assembly import Request, assembled
from scr_models.parts.declaration import Spaces
from scr_models.parts.given import Lender
from scr_models.parts.open.assembly import assembled_open
from scr_models.parts.orders import with_chosen_orders
from scr_models.parts.quadrature import choose_grid
from scr_models.parts.transects import COUNTS_NEED, Transects
from scr_models.parts.traps import Traps, refuse_what_needs_identity
from scr_models.populations.closed import ClosedPopulation
from scr_models.populations.open.population import DynamicPopulation
from scr_models.surveys.counts.survey import CountSurvey, fitted_detector, pooled_surveys
from scr_models.surveys.occasions import OccasionSurvey
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.traps.collars import Tracks
from scr_models.surveys.traps.flanks import possible_pairs, refuse_what_needs_whole_animals
from scr_models.surveys.traps.shifts import check_fixes
from scr_models.surveys.traps.survey import TrapSurvey

OF_IDENTITY = ("p_identified", "both_share", "psi", "E_N", "E_N_total")  # which the pilot fit of the IDs alone lacks


def _bound(spec: Specification, M: float | None) -> float | None:
    """Where no survey identifies animals, their number is Poisson."""
    if not spec.population.extent.bounded:
        if M not in (None, math.inf):
            raise DataError(
                "Given each animal's first capture, the model has no abundance for M to bound. Leave M= out."
            )
        return math.inf
    if spec.linked:
        return M
    if M not in (None, math.inf) and not spec.states.habitat:
        raise DataError(COUNTS_NEED)
    return math.inf if M is None else M


def _seen_on_transects(spec: Specification) -> float:
    """A first guess of N, from the transects alone."""
    counts = [survey for survey in spec.surveys if isinstance(survey, TransectCounts)]
    seen = 0.0
    for survey in counts:
        divisor = math.prod(mean for mean, _ in survey.strip.multipliers.values())
        seen += survey.data.n * np.mean(survey.data.animals.get("size", 1)) / divisor
    return 2 * max(seen, 1) * habitat_of(spec).areas.sum() / sum(survey.data.covered_area for survey in counts)


def _without_lead(spec: Specification) -> Specification:
    """The model of the surveys beside one of anonymous animals, some of which identify theirs."""
    same = spec.linked[1]
    size = Size(len(same.animals), spec.size.unbounded)
    population = ClosedPopulation(same.states)
    surveys = tuple(survey for survey in spec.surveys if not isinstance(survey, CountSurvey))
    rest = replace(spec, population=population, surveys=surveys, linked=spec.linked[1:], size=size)
    return with_engines(rest)


def _started(draft: Specification, M: float | None, priors: Mapping[str, Prior]) -> Specification:
    """With a start, from a pilot fit of the records whose animals are known."""
    first = draft.surveys[0]
    if isinstance(first, CountSurvey) and len(draft.linked) > 1:
        pilot = piloted(_without_lead(draft))
        own = {name: value for name, value in pilot.start.items() if name not in ("p_star", "table_sigma")}
        return replace(draft, start=own | {"usual_N": pilot.size.n / pilot.start["p_star"]})
    if isinstance(first, CountSurvey):
        has_transects = any(isinstance(survey, TransectCounts) for survey in draft.surveys)
        return replace(draft, start={"usual_N": np.asarray(_seen_on_transects(draft))} if has_transects else {})
    if not draft.linked:
        return replace(draft, start={"p_star": np.array(1 / _seen_on_transects(draft))} if draft.states.habitat else {})
    if not draft.size.n:
        raise DataError("The survey has no captures. An estimate needs at least one animal.")
    if isinstance(first, OccasionSurvey) and first.most_occasions < 2 and len(draft.linked[0].surveys) == 1:
        raise DataError("One occasion cannot separate abundance from detection. A non-spatial model needs two or more.")
    if isinstance(first, TrapSurvey) and (first.data.flanks or first.data.unidentified):
        M = None
        priors = {name: prior for name, prior in priors.items() if name not in OF_IDENTITY}
    if pooled := pooled_surveys(draft):  # which add nothing to a fit of the IDs alone
        whole = {parameter.name for parameter in draft.parameters}
        identified = with_engines(replace(draft, surveys=tuple(one for one in draft.surveys if one not in pooled)))
        theirs = whole - {parameter.name for parameter in identified.parameters}
        theirs |= {survey.array.baseline.name for survey in pooled}
        pilot = _started(identified, M, {name: prior for name, prior in priors.items() if name not in theirs})
        return replace(draft, start=pilot.start)
    draft, _ = with_priors(draft, _bound(draft, M), priors)
    refuse_impossible(draft)
    return piloted(draft) if draft.population.extent.bounded or draft.states.habitat else draft


def _assembled(request: Request, lender: Lender | None = None) -> Specification:
    return assembled_open(request, lender) if request.life else assembled(request, lender)


def _drafted(
    request: Request, M: float | None, priors: Mapping[str, Prior], start: dict[str, np.ndarray]
) -> Specification:
    """The model without the user's own variables, with its start."""
    draft = _assembled(request)
    for tracks in _collars_of(draft):
        with in_survey(tracks.array.name):
            tracks.check()
            if isinstance(draft.population, DynamicPopulation):
                check_fixes(draft.data, tracks, cast(str, draft.population.movement))
    return _started(replace(draft, start=start), M, priors)


def _collars_of(spec: Specification) -> list[Tracks]:
    engines = [one for _, one in observables(spec) if isinstance(one, Summing | KernelLives)]
    anonymous = [one.tracks for one in spec.surveys if isinstance(one, CountSurvey) and one.tracks]
    return [*anonymous, *(tracks for engine in engines for tracks in engine.linked.collars.values())]


def _with_uncertain_records(spec: Specification) -> Specification:
    """From the model that takes each ID for an animal to that of the flanks or the unidentified detections."""
    first, *others = spec.surveys
    survey: SurveyModel = first
    if isinstance(first, TrapSurvey) and first.data.unidentified:
        refuse_what_needs_identity(first.array)
        survey = CountSurvey(replace(first.array, detector=fitted_detector(first.data)))
    elif isinstance(first, TrapSurvey) and first.data.flanks:
        refuse_what_needs_whole_animals(first.array)
        survey = replace(first, pairs=possible_pairs(first.array, spec.guess(), 1.15))
    if isinstance(survey, CountSurvey):
        spec = replace(spec, size=replace(spec.size, n_certain=survey.n_certain, spread=SPREAD_OF_N))
    return spec if survey is first else with_engines(replace(spec, surveys=(survey, *others)))


def _plausible_N(spec: Specification, survey: CountSurvey, priors: Mapping[str, Tensor]) -> float:
    """A first guess for a model of anonymous animals, which centres the prior on N and sets an automatic M."""
    if survey.all_have_marks:
        return min(spec.size.n / float(spec.start["p_star"]), 3 * float(spec.start["usual_N"]))
    if "usual_N" in spec.start:  # the other surveys identify N, as anonymous animals hardly do
        return max(float(spec.start["usual_N"]), 1.5 * spec.size.n)
    return counted_N(survey, spec.fixed, priors)


def _with_users_variables(request: Request, draft: Specification, priors: Collection[str]) -> Specification:
    with silenced():
        spec = _assembled(request, Lender())
    replaced = {name for name, predictor in spec.predictors.items() if predictor.anchor in spec.borrowed}
    if twice := sorted(replaced & set(priors)):
        raise DataError(f"priors= has {listing(twice)}, which you also gave as a parameter. Leave one out.")
    start = {name: value for name, value in draft.start.items() if name not in {*replaced, *spec.borrowed}}
    return with_engines(replace(spec, start=start, doubts=draft.doubts))


def specified(
    request: Request, M: float | None, priors: Priors, buffer: float | None = None
) -> tuple[Specification, dict[str, Tensor]]:
    """The finished specification, and the priors that were given of its free parameters."""
    require_double_precision()
    given = check_names(priors, list(priors) if isinstance(priors, Mapping) else [])
    request = request._replace(is_stated=M is not None or priors is not None)
    if not request.life:
        request = request._replace(surveys={name: part.within_sessions() for name, part in request.surveys.items()})
    for name, part in request.surveys.items():
        given |= part.priors(name)
        if isinstance(part, Transects) and isinstance(part.adjustments, str):
            with in_survey(name):
                chosen = with_chosen_orders(name, part, lambda alone: specified(alone, math.inf, None)[0])
            request = request._replace(surveys={**request.surveys, name: chosen})
    (first, *others) = request.surveys.values()
    if request.space is None and isinstance(first, Traps) and not others and not request.life:

        def on_grid(spaces: Spaces, start: dict[str, np.ndarray]) -> Specification:
            return _drafted(request._replace(space=spaces, continuous=True), M, given, start)

        spec = choose_grid(first.data, None if buffer is None else positive("buffer", buffer), on_grid)
        request = request._replace(
            space=dict(zip(spec.states.sessions, spec.states.spaces, strict=True)), continuous=True
        )
    elif buffer is not None:
        raise DataError(
            "buffer= makes the state-space of one survey at traps. Leave it out, or leave out the state-space."
        )
    else:
        spec = _drafted(request, M, given, {})
    if request.log_density is not None or any(part.given for part in request.surveys.values()):
        spec = _with_users_variables(request, spec, given)
    if overlap := overstated(spec):
        warn(overlap)
    spec, free = with_priors(_with_uncertain_records(spec), _bound(spec, M), given)
    if isinstance(lead := spec.surveys[0], CountSurvey):
        return with_room(spec, _plausible_N(spec, lead, free) if spec.size.automatic else 0), free
    return with_automatic_M(spec), free


def _refuse_taken_names(model: pm.Model, names: Iterable[str], remedy: str) -> None:
    if taken := sorted(name for name in names if model.name_for(name) in model.named_vars):
        raise DataError(f"observe and fit define {listing(taken)} themselves. {remedy}")


def add_population(request: Request, M: float | None, priors: Priors, buffer: float | None = None) -> dict[str, object]:
    """Add a population and its surveys to the current model. Returns what the user wrote of it."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise DataError("Call observe inside `with pm.Model():`, after your own variables.")
    remedy = "Rename yours; and for a second population, call observe inside `with pm.Model(name=...):`."
    _refuse_taken_names(model, ["n", "y", "psi", "E_N", "E_D", "N", "D"], remedy)
    with building(priors) as kept:
        spec, free = specified(request._replace(scope=model.prefix), M, priors, buffer)
    spec = replace(spec, **kept)  # type: ignore[arg-type]
    own = [parameter.name for parameter in spec.parameters if parameter.name not in spec.borrowed]
    _refuse_taken_names(model, own, "If yours is meant for a survey, pass it to that survey; otherwise rename it.")
    with untraced(), minding_priors(priors):
        add_to_model(spec, free)
    return {**free, **spec.borrowed}
