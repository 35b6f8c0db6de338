"""The public part of a survey of capture histories."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self, cast

import numpy as np

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.data.layout import Schedule
from scr_models.data.survey import Roster
from scr_models.engines.choice import HISTORIES
from scr_models.errors import DataError, choose, chose, expect, warn
from scr_models.formulas.effort import is_unaccounted
from scr_models.formulas.parsing import Formula, Formulas, has_formula, parse_formulas
from scr_models.formulas.profiles import Profiles, detection_profiles
from scr_models.likelihood.arrays import Array
from scr_models.model.sited import Sited
from scr_models.model.unused import point_out_unused
from scr_models.parameters.covariates import Covariates
from scr_models.parts.declaration import Context, Declaration, changed
from scr_models.parts.given import by_element, classes_given, elements_of, with_given
from scr_models.parts.sessions import closed_histories
from scr_models.surveys.mixtures import MIXTURES
from scr_models.surveys.occasions import OCCASION_WORDS, OccasionSurvey, schedules_of

MOST_UNEVEN = 1.15  # the ratio of two occasions' efforts, within which one p for both moves N by under 0.2%


@dataclass(frozen=True, eq=False)
class Occasions(Declaration):
    """Capture histories with no places, for `Population.observe`.

        y[i, k] ~ Bernoulli(p[i, k]), for animal i on occasion k
        logit p[i, k] = logit p + (the formula's terms) @ p_coef + e[i]

    Attributes:
        p: A number or any PyTensor expression. It may have a value for each occasion; or for each class of animal, as
            a dict such as `{"female": a, "male": b}` or as a variable with `dims="sex"`.
        formula: Such as `"p ~ t + b + sex"`. It may name `p0` in place of `p`, which is then the parameter's name.
        mixture: The distribution of each animal's own effect `e`: `"logit_normal"`, `"beta"` or `"finite"`. The
            parameter is then `p0`, and the effects' spread is `sigma_p`.

    Examples:
        >>> import pymc as pm
        >>> with pm.Model() as mine:
        ...     scr.Population(M=175).observe(snares=scr.Occasions(data, p=pm.Uniform("p", 0, 1)))
        >>> [variable.name for variable in mine.free_RVs]
        ['p', 'psi']
    """

    data: Histories | Captures
    _: KW_ONLY
    p: Array = None
    formula: Formulas = None
    mixture: str | None = None

    records: ClassVar[str] = HISTORIES

    def __post_init__(self) -> None:
        expect("The data", self.data, (Histories, Captures), "read_histories or read_captures")
        if self.mixture is not None:
            choose("mixture", self.mixture, MIXTURES)

    def require_whole_histories(self, need: str) -> None:
        if isinstance(self.data, Histories) and self.data.of_releases:
            raise DataError(
                f"An m-array does not tell an animal's first release from its later ones, as {need} needs. Read the "
                "whole histories; or for survival alone, fit cjs."
            )

    def within_sessions(self) -> Self:
        self.require_whole_histories("a closed population")
        point_out_unused(self.data)
        return changed(self, data=closed_histories(self.data))

    @property
    def _role(self) -> str:
        return "p0" if self.mixture or has_formula(self.formula, "p0") else "p"

    @property
    def _schedules(self) -> list[Schedule]:
        return schedules_of(cast(Histories, self.data), has_sessions=bool(Sited("", self.data).sessions))

    @property
    def given(self) -> dict[str, Array]:
        """The parameters that were given."""
        return {} if self.p is None else {self._role: self.p}

    def roles(self, *, with_use: bool) -> list[str]:
        return [self._role]

    def profiles(
        self, roster: Roster, formulas: Mapping[str, Formula], covariates: Covariates, classes: Mapping[str, str | None]
    ) -> Profiles:
        schedules = self._schedules
        of_sessions = ("session",) if len(schedules) > 1 else ()
        used = list(formulas.values())
        if by_element(self.given, self.data.animals):
            used += parse_formulas(f"p ~ {' + '.join(['t', *of_sessions])}", ["p"]).values()
        words = replace(OCCASION_WORDS, built_in=OCCASION_WORDS.built_in + of_sessions)
        classes = {**classes, **classes_given(self.given, self.data.animals)}
        return detection_profiles(roster.of(self.data), schedules, used, covariates, words, classes)

    def _availability(self, data: Histories, context: Context) -> tuple[np.ndarray, ...]:
        """Each occasion's effort over the mean, unless that is even or the formula allows for it."""
        assert context.profiles is not None
        effort = data.occasions["effort"][lambda effort: effort > 0]
        stated = context.formulas.get(self._role)
        if effort.max() <= MOST_UNEVEN * effort.min() or by_element(self.given, data.animals):
            return ()
        if not is_unaccounted(self._schedules, context.profiles.settings, context.predictors[self._role], stated):
            return ()
        span = f"The occasions' effort runs from {effort.min():,.4g} to {effort.max():,.4g}"
        if stated and not stated.variables:
            warn(f"{span}, and {stated.text!r} does not use it. To allow for it, leave that formula out.")
            return ()
        chose(f"{span}, so it multiplied the hazard of capture, and {context.names[self._role]} is at the mean effort.")
        return tuple(schedule.covariates["effort"] / effort.mean() for schedule in self._schedules)

    def designed(self, context: Context) -> OccasionSurvey:
        data = cast(Histories, self.data)
        profiles = context.profiles
        assert profiles is not None
        occasions = elements_of("occasions", self._schedules, profiles.settings, axis=1)
        (p,) = with_given(
            context.predictors, self.given, context.lender, context.states.classes, data.animals, occasions
        ).values()
        if self.mixture == "beta" and p.index is not None:
            raise DataError("A beta mixture has one mean, so p must be one value. Use another mixture.")
        return OccasionSurvey(
            context.name,
            data,
            context.states,
            p,
            profiles.settings,
            profiles.behaviours,
            self.mixture,
            self._availability(data, context),
        )
