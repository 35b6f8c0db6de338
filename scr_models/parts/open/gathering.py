"""The data of an open population's surveys together, with their sessions in the order of time."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.observation import ObservationSeries
from scr_models.data.seasons import Seasons
from scr_models.data.survey import Roster
from scr_models.data.surveys import Surveys
from scr_models.errors import DataError, silenced
from scr_models.formulas.parsing import formula_texts
from scr_models.model.joining import all_animals, in_survey
from scr_models.model.sited import Sited
from scr_models.model.unused import OF_LIVES, point_out_unused
from scr_models.parts.assembly import Request
from scr_models.parts.declaration import Declaration, Spaces, changed
from scr_models.parts.gathering import Gathered, Listed, gathered
from scr_models.parts.occasions import Occasions
from scr_models.parts.open.linking import in_space, require_sessions, without_places
from scr_models.parts.open.occasions import OpenOccasions
from scr_models.parts.open.options import LifeOptions
from scr_models.parts.open.times import Times, session_times
from scr_models.tables.reading import Reading


class Followed(NamedTuple):
    gathered: Gathered  # whose roster is of whole lives
    lives: dict[tuple[str, ...], Seasons]  # for each set of surveys that share IDs; the first are those a fit follows


def with_certain_ids(part: Declaration) -> Declaration:
    """Each ID is taken to be one animal."""
    data = part.data
    if not (isinstance(data, Captures) and (data.flanks or data.unidentified)):
        return part
    point_out_unused(data, OF_LIVES)
    return changed(part, data=replace(data, flanks=None, unidentified=None))


def _without_places(request: Request, life: LifeOptions) -> Followed:
    ((name, part),) = request.surveys.items()
    assert isinstance(part, Occasions)
    texts = [*formula_texts(request.formula), *formula_texts(part.formula)]
    needs = {
        "abundance": not life.is_conditional,
        "transients=": life.transients,
        "a hidden difference between animals": any(re.search(r"\b(h2|individual)\b", str(text)) for text in texts),
    }
    for need in (need for need, holds in needs.items() if holds):
        part.require_whole_histories(need)
    if part.mixture:
        raise DataError(
            "In an open population, write (1 | individual) or h2 in the formula of p, in place of mixture=."
        )
    seasons = life.seasons or without_places(part.data, life.times, marked_only=life.is_conditional)
    rows = np.arange(seasons.n)
    roster = Roster(seasons.animals, seasons.problems, seasons.reading)
    surveys: dict[str, Declaration] = {name: OpenOccasions(seasons, part.p)}
    data = Gathered(surveys, seasons, None, seasons.sessions, roster, {name: rows}, {(name,): (seasons.animals, rows)})
    return Followed(data, {(name,): seasons})


def in_time(
    surveys: Mapping[str, Declaration], space: Spaces | None, times: Times, *, linked: bool
) -> tuple[Gathered, np.ndarray]:
    """The surveys with their sessions in order, and the times of those."""
    data = gathered(surveys, space, linked=linked)
    require_sessions(data.data)
    dated = next((part.data for part in data.surveys.values() if isinstance(part.data, Captures)), data.data)
    when = session_times(dated, times)
    if (np.diff(when) > 0).all():
        return data, when
    order = [data.sessions[k] for k in np.argsort(when)]
    ordered = {name: part for name, part in surveys.items() if isinstance(part.data, Captures | ObservationSeries)}
    surveys = {**surveys, **{name: changed(part, data=part.data.in_turn(order)) for name, part in ordered.items()}}
    with silenced():
        return gathered(surveys, space, linked=linked), np.sort(when)


def followed(request: Request) -> Followed:
    life = cast(LifeOptions, request.life)
    surveys = dict(request.surveys)
    if request.space is None:
        return _without_places(request, life)
    data, times = in_time(surveys, request.space, life.times, linked=request.linked)
    lives: dict[tuple[str, ...], Seasons] = {}
    for names in data.sets:
        own = data.data if not lives else gathered({names[0]: data.surveys[names[0]]}, request.space, linked=True).data
        with in_survey(names[0] if len(data.sets) > 1 else ""):
            lives[names] = life.seasons or in_space(own, times, marked_only=life.is_conditional)
    lead, *others = lives.values()
    problems = dict(lead.problems)
    lists = [Listed(" and ".join(names), seasons.animals) for names, seasons in lives.items()]
    animals = all_animals(cast(list[Sited], lists), problems).drop(columns="(survey)") if others else lead.animals
    surveys = dict(data.surveys)
    rows = {}
    sets = {}
    first = 0
    for names, seasons in lives.items():
        for name in names:
            if life.seasons is None:
                own = seasons.captures.parts[name] if isinstance(seasons.captures, Surveys) else seasons.captures
                surveys[name] = changed(surveys[name], data=own)
            rows[name] = first + pd.Index(seasons.animals["individual"]).get_indexer(
                surveys[name].data.animals["individual"]
            )
        sets[names] = seasons.animals, first + np.arange(seasons.n)
        first += seasons.n
    roster = Roster(animals, problems, Reading())
    return Followed(Gathered(surveys, lead, data.together, data.sessions, roster, rows, sets), lives)
