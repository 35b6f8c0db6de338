"""The file format's names for what a fit stores, and the class and attribute that each is read into.

The names in quotes are the format, and never change. An attribute with another name is given as a keyword.
A field that a later version added has its class's default in older files.
"""

from typing import NamedTuple

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.distances import Distances
from scr_models.data.fates import KnownFates
from scr_models.data.flanks import Flanks
from scr_models.data.histories import Histories
from scr_models.data.layout import Layout
from scr_models.data.observation import ObservationSeries
from scr_models.data.observers import Observers
from scr_models.data.plane import Plane
from scr_models.data.points import Points
from scr_models.data.recoveries import Recoveries
from scr_models.data.resightings import KnownRecords, Resightings
from scr_models.data.searched import Searched
from scr_models.data.searches import Searches
from scr_models.data.seasons import Seasons
from scr_models.data.surveys import Surveys
from scr_models.data.telemetry import Telemetry
from scr_models.formulas.blocks import Autoregression, Fixed, Grouping, Offset, RandomWalk, Smooth
from scr_models.formulas.expressions import Expression
from scr_models.formulas.predictors import Effect, Predictor
from scr_models.model.classes import Classes
from scr_models.model.cohorts import Cohorts
from scr_models.model.habitat import Habitat
from scr_models.model.size import Size
from scr_models.model.specification import SameAnimals, Specification
from scr_models.model.states import States
from scr_models.parameters.covariates import Trait
from scr_models.populations.closed import ClosedPopulation
from scr_models.populations.open.population import DynamicPopulation
from scr_models.space.lattice import Lattice
from scr_models.space.statespace import StateSpace
from scr_models.surveys.census import CensusSurvey
from scr_models.surveys.counts.survey import CountSurvey
from scr_models.surveys.occasions import OccasionSurvey
from scr_models.surveys.recaptures import RecaptureSurvey
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.transects.sightings import Sightings
from scr_models.surveys.transects.strip import Strip
from scr_models.surveys.transects.study_area import StudyArea
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.surveys.user import UserSurvey
from scr_models.tables.reading import Reading

FORMAT_VERSION = 5


class Record(NamedTuple):
    kind: type
    fields: dict[str, str]  # stored name: attribute
    added: dict[str, str]  # after version 1


def _record(kind: type, names: str, added: str = "", **renamed: str) -> Record:
    """`renamed` gives the attribute of each stored name that has another."""
    return Record(kind, *({name: renamed.get(name, name) for name in part.split()} for part in (names, added)))


RECORDS = {
    "Specification": _record(
        Specification,
        "name data population surveys linked size typical_sigma together fixed",
        "start scope borrowed doubts warnings choices",
    ),
    "Size": _record(Size, "n unbounded M automatic n_certain spread"),
    "SameAnimals": _record(SameAnimals, "surveys animals states", "lives"),
    "States": _record(States, "sessions classes habitat", "cohorts"),
    "Classes": _record(Classes, "listed n_listed layered rows"),
    "Habitat": _record(Habitat, "spaces density continuous"),
    "ClosedPopulation": _record(ClosedPopulation, "states caught things"),
    "StudyArea": _record(StudyArea, "survey leading landscape"),
    "TrapArray": _record(
        TrapArray,
        "name data states detector detection predictors settings behaviours "
        "typical_sigma prior_sigma counts availability distances",
    ),
    "TrapSurvey": _record(TrapSurvey, "array pairs"),
    "CountSurvey": _record(CountSurvey, "array natural"),
    "OccasionSurvey": _record(OccasionSurvey, "name data states p settings behaviours mixture availability"),
    "Strip": _record(
        Strip, "name data states detection predictors settings adjustments independence multipliers factors", "series"
    ),
    "Sightings": _record(Sightings, "strip"),
    "TransectCounts": _record(TransectCounts, "strip distribution covariates"),
    "CensusSurvey": _record(CensusSurvey, "name data states"),
    "UserSurvey": _record(UserSurvey, "name data states"),
    "OpenPopulation": _record(DynamicPopulation, "states rates movement typical_move following_density"),
    "Cohorts": _record(Cohorts, "data classes is_conditional has_emigration life_terms individual_effects"),
    "RecaptureSurvey": _record(RecaptureSurvey, "name data states p settings behaviours"),
    "ObservationSeries": _record(ObservationSeries, "parts"),
    "KnownFates": _record(KnownFates, "rows stand_alone last_interval"),
    "Captures": _record(
        Captures,
        "layouts animals detections detector totals plane problems",
        "reading telemetry recoveries unidentified set_aside flanks states unknown_state fates",
    ),
    "Searches": _record(
        Searches,
        "layouts animals detections detector totals plane problems",
        "reading telemetry recoveries unidentified set_aside flanks states unknown_state fates",
    ),
    "Searched": _record(Searched, "", "shape outlines"),
    "Telemetry": _record(Telemetry, "", "animals animal xy linked every"),
    "Counts": _record(Counts, "layouts matrix plane", "reading detector problems telemetry"),
    "Resightings": _record(Resightings, "", "counts animals sightings marking reading unidentified telemetry"),
    "Flanks": _record(Flanks, "", "rows side"),
    "Marked": _record(KnownRecords, "", "layouts detector rows"),
    "Distances": _record(
        Distances,
        "detections animals transects strata transect left width bins units problems",
        "reading uneven stated_multipliers observers plane paths visits",
    ),
    "Observers": _record(Observers, "", "design names saw trials"),
    "Histories": _record(
        Histories,
        "animals matrix removed occasions problems",
        "reading states state recoveries unknown_state fates of_releases",
    ),
    "Points": _record(Points, "animals xy plane"),
    "Seasons": _record(
        Seasons,
        "",
        "captures animals animal_of_record times has_places problems states state recoveries step classified fates",
    ),
    "Surveys": _record(Surveys, "parts members animals layouts plane visits problems reading"),
    "Layout": _record(Layout, "session traps effort covariates", "searched first_day"),
    "Plane": _record(Plane, "crs units"),
    "StateSpace": _record(
        StateSpace, "xy lattice cell_size plane covariates problems buffer outline", "reading relative_areas"
    ),
    "Lattice": _record(Lattice, "origin basis index"),
    "Predictor": _record(
        Predictor,
        "name link anchor matrix terms centre spread effects index formula",
        "basis blocks expressions classes",
    ),
    "Expression": _record(Expression, "", "operation arguments"),
    "Offset": _record(Offset, "", "label arguments"),
    "Smooth": _record(Smooth, "", "label arguments size origin scale knots mixing"),
    "Grouping": _record(Grouping, "", "label arguments levels"),
    "RandomWalk": _record(RandomWalk, "", "label arguments levels"),
    "Autoregression": _record(Autoregression, "", "label arguments levels"),
    "Fixed": _record(Fixed, "", "label arguments value"),
    "Recoveries": _record(Recoveries, "", "animals unmarked last_interval"),
    "Effect": _record(Effect, "values matrix"),
    "Trait": _record(Trait, "name family values n_nodes log_base code", "tilts follows scores", family="distribution"),
    "Reading": _record(Reading, "", "lines doubts warnings"),
}
