"""The parts of a census and of a survey of the user's own kind, and the part that each kind of data usually gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.data.observation import Observation, ObservationSeries
from scr_models.data.points import Points
from scr_models.data.resightings import PartlyMarked
from scr_models.engines.choice import CAPTURES, POINTS
from scr_models.errors import DataError, choose, listing
from scr_models.likelihood.bursts import COUNTS
from scr_models.parts.counts import Resighted, Unmarked
from scr_models.parts.declaration import Context, Declaration, changed
from scr_models.parts.occasions import Occasions
from scr_models.parts.transects import Transects
from scr_models.parts.traps import Traps
from scr_models.surveys.census import CensusSurvey
from scr_models.surveys.user import UserSurvey
from scr_models.tables.labels import as_label, in_order

OF_RESIGHT = ("sightings", "counts", "marking", "marked")


@dataclass(frozen=True, eq=False)
class Census(Declaration):
    """Every point in the state-space was found."""

    data: Points

    records: ClassVar[str] = POINTS

    def designed(self, context: Context) -> CensusSurvey:
        return CensusSurvey(context.name, self.data, context.states)


@dataclass(frozen=True, eq=False)
class OwnKind(Declaration):
    data: Observation | ObservationSeries

    records: ClassVar[str] = CAPTURES

    def designed(self, context: Context) -> UserSurvey:
        if not context.name:
            raise DataError("A survey of your own kind needs a name, as in observe(calls=...).")
        return UserSurvey(context.name, self.data, context.states)


def _series(name: str, by_session: Mapping[object, Observation]) -> ObservationSeries:
    if len({type(one) for one in by_session.values()}) > 1:
        raise DataError(f"The sessions of the survey {name} are of different classes. Make each class its own survey.")
    parts = {as_label(session): one for session, one in by_session.items()}
    return ObservationSeries({session: parts[session] for session in in_order(parts)})


def declared(name: str, survey: object) -> Declaration:
    """The part itself; or for data alone, their usual part."""
    survey = survey._asdict() if isinstance(survey, PartlyMarked) else survey
    if isinstance(survey, Mapping) and survey and all(isinstance(one, Observation) for one in survey.values()):
        return OwnKind(_series(name, survey))
    if isinstance(survey, Mapping):
        if not {"sightings", "counts"} <= set(survey) <= set(OF_RESIGHT):
            raise DataError(f"The survey {name} is a dict, so it needs mark_resight's {listing(OF_RESIGHT)} as keys.")
        return Resighted(**survey)
    usual: dict[type, Callable[[Any], Declaration]] = {
        Declaration: lambda part: part,
        Captures: Traps,
        Distances: Transects,
        Histories: Occasions,
        Counts: Unmarked,
        Observation: OwnKind,
        ObservationSeries: OwnKind,
    }
    for kind, part in usual.items():
        if isinstance(survey, kind):
            return part(survey)
    raise DataError(
        f"The survey {name} is a {type(survey).__name__}. A model takes captures, searches, histories, counts and "
        "distances, or a subclass of Observation."
    )


def with_counts(surveys: Mapping[str, Declaration], counts: str | None) -> dict[str, Declaration]:
    """With this distribution for the counts of each that has any, and that states none of its own."""
    counting = [name for name, part in surveys.items() if part.has_counts]
    if counts is not None and choose("counts", counts, COUNTS) != "poisson" and not counting:
        raise DataError("counts= is of transects and count detectors, and none of these surveys has any. Leave it out.")
    return {
        **surveys,
        **{name: changed(surveys[name], counts=vars(surveys[name])["counts"] or counts) for name in counting},
    }
