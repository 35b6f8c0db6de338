"""The part of a survey of capture histories, once its animals are followed from session to session."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.data.survey import Roster
from scr_models.engines.choice import HISTORIES
from scr_models.errors import DataError
from scr_models.formulas.effort import cannot_follow
from scr_models.formulas.parsing import Formula
from scr_models.formulas.profiles import Profiles, Vocabulary, detection_profiles
from scr_models.likelihood.arrays import Array
from scr_models.model.classes import Classes
from scr_models.model.cohorts import Cohorts
from scr_models.parameters.covariates import HIDDEN_CLASSES, Covariates
from scr_models.parts.declaration import Context, Declaration
from scr_models.parts.given import Elements, varies, with_given
from scr_models.surveys.recaptures import RecaptureSurvey, by_occasion, detection_table, unused_sessions

WORDS = Vocabulary(("t", "T", "b", "B", "session", HIDDEN_CLASSES), trap_columns=True, n_nodes=33, has_places=False)


def _with_effort(data: Seasons) -> Seasons:
    """Each occasion's effort, as a share of the mean, multiplies the hazard of capture, as it does at a trap."""
    efforts = [layout.covariates["effort"] for layout in data.layouts]
    mean = np.concatenate([effort[effort > 0] for effort in efforts]).mean()
    layouts = tuple(replace(layout, effort=effort / mean) for layout, effort in zip(data.layouts, efforts, strict=True))
    return replace(data, captures=replace(data.captures, layouts=layouts))


@dataclass(frozen=True, eq=False)
class OpenOccasions(Declaration):
    data: Seasons
    given_p: Array = None
    cohorts: Cohorts | None = None  # with the life terms, and no classes yet

    records: ClassVar[str] = HISTORIES

    @property
    def given(self) -> dict[str, Array]:
        return {} if self.given_p is None else {"p": self.given_p}

    def roles(self, *, with_use: bool) -> list[str]:
        return ["p"]

    def profiles(
        self, roster: Roster, formulas: Mapping[str, Formula], covariates: Covariates, classes: Mapping[str, str | None]
    ) -> Profiles:
        """The other terms give p its plain rows, which the life terms then split."""
        assert self.cohorts is not None and roster.times is not None
        terms = self.cohorts.life_terms.get("p", {})
        plain = [
            replace(formula, variables=tuple(name for name in formula.variables if name not in terms))
            for formula in formulas.values()
        ]
        layouts = self.data.layouts
        unused = unused_sessions(self.data, is_conditional=self.cohorts.is_conditional)
        roster = roster._replace(times=roster.times[unused:], reading=self.data.reading)
        profiles = detection_profiles(roster, layouts[unused:], plain, covariates, WORDS, classes)
        settings = (*[np.zeros(layouts[0].effort.shape, dtype=np.int32)] * unused, *profiles.settings)
        cohorts = replace(self.cohorts, classes=Classes(profiles.traits, self.data.n))
        rows = detection_table(cohorts, settings, profiles.behaviours).rows(profiles.rows)
        return profiles._replace(settings=settings, rows=rows)

    def _ignores_effort(self, survey: RecaptureSurvey, formula: Formula | None) -> bool:
        layouts = self.data.layouts
        if any("effort" not in layout.covariates for layout in layouts):
            return False
        table = survey.table
        _, session, _, occasion, _ = np.nonzero(table.is_needed)
        effort = by_occasion([layout.covariates["effort"] for layout in layouts])[session, occasion]
        if not (len(effort) and np.ptp(effort)):
            return False
        rows, efforts = np.unique([table.row[table.is_needed], effort], axis=1)
        return cannot_follow(np.log(efforts), np.array(rows, dtype=int), survey.p, formula)

    def designed(self, context: Context) -> RecaptureSurvey:
        profiles = context.profiles
        assert profiles is not None
        if varies(self.given_p):
            raise DataError(
                "In an open population, p= takes one value. For more, write a formula such as 'p ~ session'."
            )
        if self.data.fates and self.data.fates.stand_alone and context.formulas:
            raise DataError("These are known fates, in which no animal is recaptured. Leave out the formula of p.")
        nothing = Elements("occasions", 0, np.zeros(0, dtype=int))
        classes = context.states.classes
        (p,) = with_given(context.predictors, self.given, context.lender, classes, self.data.animals, nothing).values()
        survey = RecaptureSurvey(context.name, self.data, context.states, p, profiles.settings, profiles.behaviours)
        return (
            replace(survey, data=_with_effort(self.data))
            if self._ignores_effort(survey, context.formulas.get("p"))
            else survey
        )
