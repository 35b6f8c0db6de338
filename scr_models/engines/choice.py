"""The engine of each set of linked surveys. This is the one place that refuses a combination of parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from scr_models.engines.augmented.engine import Augmented
from scr_models.engines.dense import Dense
from scr_models.engines.gain import gain_notes
from scr_models.engines.kernel import Kernel
from scr_models.engines.pairings.engine import Pairings
from scr_models.engines.summed import SharedAnimals
from scr_models.engines.together import notes_together
from scr_models.engines.unplaced import Unplaced
from scr_models.errors import DataError
from scr_models.model.protocols import IndividualSurvey, Observable, SumsOut, SurveyModel
from scr_models.model.size import Size
from scr_models.model.specification import Engines, SameAnimals, Specification
from scr_models.populations.closed import ClosedPopulation
from scr_models.surveys.census import CensusSurvey
from scr_models.surveys.counts import CountSurvey
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.transects.observers import Trials
from scr_models.surveys.transects.sightings import OnTransects
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.collars import Tracks, unlinked_fixes
from scr_models.surveys.traps.survey import TrapSurvey


def _refuse_what_cannot_combine(spec: Specification) -> None:
    uncertain = [one for one in spec.surveys if isinstance(one, CountSurvey) or getattr(one, "pairs", None) is not None]
    if uncertain and spec.scope:
        raise DataError(
            "A survey with animals of uncertain identity has a sampler of its own, which takes one population. Observe "
            "it in a model with no name."
        )
    for survey in spec.surveys:
        if isinstance(survey, CensusSurvey) and len(spec.surveys) > 1:
            raise DataError(
                f"The census {survey.name} found every animal, so no other survey can add to it. Fit it alone."
            )
    for same in spec.linked:
        arrays = [one.array for one in spec.surveys if one.name in same.surveys and isinstance(one, TrapSurvey)]
        searches = [array.name for array in arrays if array.layouts[0].searched]
        if searches and any(array.measure != "straight" for array in arrays):
            raise DataError(
                f"Least-cost and given distances run to point traps, so they cannot be linked with the searches of "
                f"{searches[0]}. Pass linked=False, or leave the costs out."
            )


def _summing(linked: SharedAnimals, typical_sigma: float, alone: Sequence[SumsOut] = ()) -> Kernel | Dense:
    has_many_places = linked.states.habitat and not isinstance(linked.surveys[0], CensusSurvey)
    return Kernel(linked, typical_sigma, alone) if has_many_places else Dense(linked, alone)


def _beside(survey: SurveyModel, collars: Mapping[str, Tracks]) -> list[Observable]:
    """A survey's records that depend on the parameters alone."""
    if isinstance(survey, OnTransects):
        return [Trials(survey.strip.trials)] if survey.strip.trials else []
    return unlinked_fixes(collars.get(survey.name))


def engines_of(spec: Specification) -> Engines:
    _refuse_what_cannot_combine(spec)
    sigma = float(spec.start.get("table_sigma", spec.typical_sigma))
    surveys = {survey.name: survey for survey in spec.surveys}
    chosen: list[tuple[str, Any]] = []
    alone: dict[str, list[Observable]] = {}
    collars: dict[str, Tracks] = {}
    for same in spec.linked:
        members = [surveys[name] for name in same.surveys]
        first = members[0]
        if isinstance(first, CountSurvey):
            chosen.append((first.name, Augmented(first)))
            continue
        linked = SharedAnimals(same, cast(list[IndividualSurvey], members))
        collars |= linked.collars
        if isinstance(first, TrapSurvey) and first.pairs is not None:
            chosen.append((first.name, Pairings(first, sigma)))
            continue
        each = [SharedAnimals(SameAnimals((one.name,), one.animals, one.states), [one]) for one in linked.surveys]
        solos = [_summing(own, sigma) for own in each] if len(members) > 1 else []
        engine = _summing(linked, sigma, solos)
        chosen.append(("_".join(same.surveys), engine))
        for survey, solo in zip(members, solos or [engine], strict=True):
            alone[survey.name] = [solo, *_beside(survey, solo.linked.collars)]
    for survey in spec.surveys:
        if isinstance(survey, TransectCounts):
            chosen.append((survey.name, survey if chosen else Unplaced(survey)))
            alone[survey.name] = [survey, *_beside(survey, {})]
    (_, lead), *others = chosen
    others += [(survey.name, one) for survey in spec.surveys for one in _beside(survey, collars)]
    others.sort(key=lambda named: list(surveys).index(named[0]) if named[0] in surveys else 0)
    first = spec.surveys[0]
    has_certain_part = isinstance(lead, Pairings) or (isinstance(first, CountSurvey) and first.all_have_marks)
    of_gain = gain_notes(cast(TrapSurvey, first).array, of_one_survey) if has_certain_part else ()
    return Engines(lead, others, alone, [*notes_together(spec, alone), *of_gain], engines_of)


def with_engines(spec: Specification) -> Specification:
    return replace(spec, engines=engines_of(spec))


def of_one_survey(array: TrapArray) -> Specification:
    """The model of these captures alone, with no bound on N."""
    data = array.data
    same = SameAnimals((array.name,), data.animals, array.states)
    population = ClosedPopulation(array.states)
    spec = Specification("", data, population, (TrapSurvey(array),), (same,), Size(data.n), array.typical_sigma)
    return with_engines(spec)
