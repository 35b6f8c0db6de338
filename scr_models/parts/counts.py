"""The parts of surveys with anonymous animals."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import session_of_traps, stacked
from scr_models.data.resightings import Resightings
from scr_models.data.survey import Roster
from scr_models.engines.bursts import AtCameras, checked_counts
from scr_models.engines.choice import ANONYMOUS, MARKS
from scr_models.errors import DataError, FitWarning, expect, warn
from scr_models.formulas.parsing import Formula, Formulas
from scr_models.formulas.profiles import Profiles, Vocabulary, detection_profiles
from scr_models.limits import within_limit
from scr_models.model.unused import point_out_unused
from scr_models.parameters.covariates import HIDDEN_CLASSES, Covariates
from scr_models.parts.declaration import Context, Declaration
from scr_models.parts.marks import NATURAL, Marks, resightings
from scr_models.surveys.counts.checks import RANDOM_MARKS
from scr_models.surveys.counts.survey import CountSurvey, fitted_detector
from scr_models.surveys.traps.array import TrapArray, detection_parameters
from scr_models.surveys.traps.movement import check_habitat, guess_sigma, spatial_recaptures, trap_spacing

COUNT_WORDS = Vocabulary(("t", "T", "session", HIDDEN_CLASSES), trap_columns=True, n_nodes=33)


def _require_one_sigma(array: TrapArray) -> None:
    n_settings = array.n_settings
    for name in {"sigma", "shape"} & set(array.predictors):
        matrix = array.predictors[name].matrix
        matrix = matrix.reshape(len(matrix) // n_settings, n_settings, matrix.shape[1])
        for settings, layout in zip(array.settings, array.layouts, strict=True):
            if np.ptp(matrix[:, np.unique(settings[layout.effort > 0])], axis=1).any():
                raise DataError(
                    f"The traps of the marking share {name} with the cameras, so it can differ only between animals "
                    "and sessions. Leave the terms of traps and occasions out of its formula."
                )


@dataclass(frozen=True, eq=False)
class Unmarked(Declaration):
    """Counts of animals that cannot be told apart."""

    data: Counts
    _: KW_ONLY
    detection: str | None = None
    formula: Formulas = None
    counts: str | None = None
    records: ClassVar[str] = ANONYMOUS
    shared: ClassVar[tuple[str, ...]] = ("sigma", "shape")

    def __post_init__(self) -> None:
        expect("The counts", self.data, Counts, "read_counts")

    @property
    def has_counts(self) -> bool:
        return self.cameras.detector == "count"

    @property
    def cameras(self) -> Counts:
        return self.data

    @property
    def _problems(self) -> dict[str, str]:
        return self.cameras.problems

    @property
    def _counted(self) -> list[AtCameras]:
        return [self.cameras]

    def roles(self, *, with_use: bool) -> list[str]:
        return detection_parameters(self.data, self.detection or "halfnormal_hazard")[1]

    def profiles(
        self, roster: Roster, formulas: Mapping[str, Formula], covariates: Covariates, classes: Mapping[str, str | None]
    ) -> Profiles:
        roster = Roster(roster.animals, roster.problems | self._problems, self.cameras.reading)
        return detection_profiles(
            roster, self.cameras.layouts, list(formulas.values()), covariates, COUNT_WORDS, classes
        )

    def designed(self, context: Context) -> CountSurvey:
        cameras = self.cameras
        spaces = context.states.spaces
        assert context.profiles is not None
        sigma = trap_spacing(cameras) or spaces[0].spacing
        session = session_of_traps(cameras.layouts)
        counted = [np.flatnonzero(cameras.matrix[session == k].any(axis=1)) for k in range(len(spaces))]
        check_habitat(cameras, spaces, counted, sigma)
        detection, _ = detection_parameters(self.data, self.detection or "halfnormal_hazard")
        array = TrapArray(
            name=context.name,
            data=self.data,
            states=context.states,
            detector=fitted_detector(self.data),
            detection=detection,
            predictors=context.predictors,
            settings=context.profiles.settings,
            typical_sigma=sigma,
            prior_sigma=context.shared_sigma if context.name and context.shared_sigma else None,
            counts=checked_counts(self.counts, self._counted, detection, name=context.name),
        )
        return CountSurvey(array)


class Resighted(Unmarked):
    """Sightings of marked animals, and counts of the unmarked, at the same detectors."""

    data: Resightings  # type: ignore[assignment]
    records: ClassVar[str] = MARKS
    shared: ClassVar[tuple[str, ...]] = ("sigma", "shape", "p_identified")

    def __init__(
        self,
        sightings: Captures,
        counts: Counts,
        marking: Captures | None = None,
        marked: Marks = None,
        *,
        distribution: str | None = None,
        **options: Any,
    ) -> None:
        joined = resightings(sightings, counts, marking, marked)
        for survey in (sightings, marking):
            point_out_unused(survey, ["unidentified"])
        super().__init__(counts, counts=distribution, **options)
        vars(self).update(data=joined, sightings=sightings, marking=marking, marked=marked)

    sightings: Captures
    marking: Captures | None
    marked: Marks

    @property
    def cameras(self) -> Counts:
        return self.data.counts

    @property
    def _problems(self) -> dict[str, str]:
        return self.cameras.problems | self.sightings.problems | (self.marking.problems if self.marking else {})

    @property
    def _counted(self) -> list[AtCameras]:
        return [self.cameras, self.sightings, *([self.sightings.unidentified] if self.sightings.unidentified else [])]

    def roles(self, *, with_use: bool) -> list[str]:
        return [*super().roles(with_use=with_use), *["p_identified"] * bool(self.sightings.unidentified)]

    def first_sigma(self, fallback: float) -> tuple[float, float]:
        if not self.sightings.n:
            return fallback, 0
        in_own_units = guess_sigma(self.sightings, fallback)
        return in_own_units * self.sightings.plane.metres / self.cameras.plane.metres, spatial_recaptures(
            self.sightings
        )

    def designed(self, context: Context) -> CountSurvey:
        array = super().designed(context).array
        data = self.data
        within_limit(
            "animal-traps", data.n * self.cameras.matrix.size, "Use longer occasions, or fit fewer sessions together."
        )
        sigma, _ = self.first_sigma(array.typical_sigma)
        if data.marking and self.marking:
            layouts = data.marking.layouts
            cages = replace(self.cameras, layouts=layouts, matrix=0 * stacked([one.effort for one in layouts]))
            rows = self.marking.detections
            sessions = self.marking.animal_sessions[rows["animal"]]
            check_habitat(
                cages, context.states.spaces, [rows["trap"][sessions == k].unique() for k in range(len(layouts))], sigma
            )
            _require_one_sigma(array)
        traits = [trait.name for trait in context.states.classes.traits if trait.name in data.animals]
        data = replace(data, animals=data.animals[["session", "individual", *traits]])
        survey = CountSurvey(replace(array, data=data, typical_sigma=sigma), natural=self.marked == NATURAL)
        if survey.n_certain:
            warn(str(RANDOM_MARKS), FitWarning)
        return survey
