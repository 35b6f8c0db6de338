"""The data of a model's surveys together: one plane, one list of sessions, and which surveys share their animals."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from scr_models.data.layout import ONE_SESSION
from scr_models.data.plane import Plane
from scr_models.data.survey import Roster, Survey
from scr_models.data.surveys import Surveys
from scr_models.engines.choice import ANONYMOUS
from scr_models.errors import DataError
from scr_models.model.joining import (
    ANIMAL_KEY,
    all_animals,
    common_sessions,
    in_one_order,
    in_survey,
    join_surveys,
    rows_among,
)
from scr_models.model.sited import Sited
from scr_models.parts.declaration import Declaration, Spaces, changed
from scr_models.parts.others import Census
from scr_models.space.statespace import plane_of
from scr_models.tables.reading import Reading


class Gathered(NamedTuple):
    surveys: dict[str, Declaration]  # in the common plane, with any of uncertain identity first
    data: Survey  # the container that lists the animals which a fit follows
    together: Surveys | None
    sessions: list[str]
    roster: Roster  # the animals whose covariates the design is made for
    rows: dict[str, np.ndarray]  # of each survey's own animals in the roster
    # For each set of surveys that share IDs: their animals, and the rows of those in the roster.
    sets: dict[tuple[str, ...], tuple[pd.DataFrame, np.ndarray]]


class Listed(NamedTuple):
    name: str
    animals: pd.DataFrame


def _alone(name: str, part: Declaration) -> Gathered:
    data = part.data
    sessions = Sited(name, data).sessions or [ONE_SESSION]
    rows = np.arange(data.n)
    roster = Roster(data.animals, {}, Reading())
    return Gathered({name: part}, data, None, sessions, roster, {name: rows}, {(name,): (data.animals, rows)})


def _identified(surveys: Mapping[str, Declaration], parts: Sequence[Sited], plane: Plane, *, linked: bool) -> Gathered:
    settled, data = join_surveys(parts, plane, linked=linked)
    marked = [part for part in settled if part.has_ids]
    if len(data.members) == len(marked):
        animals = data.animals
        rows = {part.name: rows_among(part.animals, animals) for part in marked}
        sets = {data.members: (animals, np.arange(data.n))} if marked else {}
    else:
        animals = all_animals(marked, {})
        of_survey = animals.pop("(survey)")
        rows = {part.name: np.flatnonzero(of_survey == part.name) for part in marked}
        lead = next(part for part in marked if part.name in data.members)
        sets = {data.members: (data.animals, rows[lead.name][np.argsort(rows_among(lead.animals, data.animals))])}
        sets |= {(part.name,): (part.animals, rows[part.name]) for part in marked if part is not lead}
    in_plane = {part.name: changed(surveys[part.name], data=part.data) for part in settled}
    return Gathered(in_plane, data, data, data.sessions, Roster(animals, data.problems, Reading()), rows, sets)


def _beside(lead: Sited, surveys: Mapping[str, Declaration], others: Sequence[Sited], *, linked: bool) -> Gathered:
    """The first survey of uncertain identity shares no IDs. The others take its plane and its sessions."""
    sessions = common_sessions([lead, *others])
    sessions = lead.sessions or sessions
    plane = lead.plane or Plane()
    settled = []
    for part in others:
        with in_survey(part.name):
            settled.append(part.settled(plane, sessions))
        if linked and len(common := lead.animals[ANIMAL_KEY].merge(settled[-1].animals[ANIMAL_KEY])):
            raise DataError(
                f"The surveys {lead.name} and {part.name} share the ID {common['individual'].iloc[0]!r}, but a survey "
                "with animals of uncertain identity shares only density and sigma with the others. Pass linked=False."
            )
    rest = _identified(surveys, settled, plane, linked=linked)
    n = len(lead.animals)
    problems = dict(rest.roster.problems)
    lists = [Listed(lead.name, lead.animals), Listed("the other surveys", rest.roster.animals)]
    animals = all_animals(cast(list[Sited], lists), problems).drop(columns="(survey)")
    return Gathered(
        surveys={lead.name: surveys[lead.name]} | rest.surveys,
        data=lead.data,
        together=rest.together,
        sessions=sessions,
        roster=Roster(animals, problems, Reading()),
        rows={lead.name: np.arange(n)} | {name: n + rows for name, rows in rest.rows.items()},
        sets={(lead.name,): (lead.animals, np.arange(n))}
        | {names: (own, n + rows) for names, (own, rows) in rest.sets.items()},
    )


def gathered(surveys: Mapping[str, Declaration], space: Spaces | None, *, linked: bool) -> Gathered:
    (name, first), *others = surveys.items()
    if not others and (not name or space is None or first.is_uncertain or isinstance(first, Census)):
        return _alone(name, first)
    in_order = in_one_order({name: part.data for name, part in surveys.items()})
    parts = [Sited(name, data) for name, data in in_order.items()]
    for a, b in itertools.combinations(surveys, 2):
        if surveys[a].data is surveys[b].data:
            raise DataError(f"{a} and {b} are one survey, which would count twice. Keep one.")
    uncertain = [part for part in parts if surveys[part.name].is_uncertain]
    if not uncertain:
        return _identified(
            surveys, parts, plane_of(space) if space is not None and len(space) else Plane(), linked=linked
        )
    lead = max(uncertain, key=lambda part: surveys[part.name].records != ANONYMOUS)
    surveys = {**surveys, lead.name: changed(surveys[lead.name], data=lead.data)}
    return _beside(lead, surveys, [part for part in parts if part is not lead], linked=linked)
