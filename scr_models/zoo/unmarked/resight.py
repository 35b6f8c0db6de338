"""Spatial mark-resight: some animals can be told apart, and the rest are counted."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import stacked
from scr_models.errors import FitWarning, warn
from scr_models.formulas.parsing import Formulas
from scr_models.limits import within_limit
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, log_normal
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import FitTest
from scr_models.modelling.findings import Finding
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Priors
from scr_models.zoo.spatial.family import Spaces
from scr_models.zoo.spatial.movement import check_habitat, guess_sigma
from scr_models.zoo.unmarked.checks import marked_sightings
from scr_models.zoo.unmarked.marks import Marks, resightings
from scr_models.zoo.unmarked.model import SpatialCounts
from scr_models.zoo.unmarked.options import ResightOptions
from scr_models.zoo.unmarked.support import Resighted

RANDOM_MARKS = Finding(
    "marks",
    "The marked animals are taken to be a random sample of the whole state-space. That is seldom so: animals "
    "marked near "
    "the detectors make density too low.",
    "Pass the captures in which they were marked as marking=.",
    serious=False,
)


class MarkResight(SpatialCounts):
    options_type = ResightOptions
    names = ("mark_resight",)
    support_type = Resighted
    title = "spatial mark-resight"
    refusals: ClassVar[Mapping[str, str]] = {
        name: why for name, why in SpatialCounts.refusals.items() if name != "centres"
    }
    weak_N = "If that is much, refit with other priors, and report how N moves."

    def defaults(self) -> dict[str, Default]:
        defaults = super().defaults()
        for stage in self.support.stages[1:]:
            effort = stage.at.effort.sum(axis=1)
            defaults["lam0_marking"] = log_normal(1 / effort[effort > 0].mean(), 2.5)
        return defaults

    @classmethod
    def with_marks(
        cls,
        sightings: Captures,
        counts: Counts,
        space: Spaces,
        marking: Captures | None,
        marked: Marks,
        formula: Formulas,
    ) -> Self:
        data, description = resightings(sightings, counts, marking, marked), cls.of(counts, space, formula).description
        within_limit(
            "animal-traps", data.n * counts.matrix.size, "Use longer occasions, or fit fewer sessions together."
        )
        sigma = (
            guess_sigma(sightings, description.typical_sigma) * sightings.plane.metres / counts.plane.metres
            if sightings.n
            else description.typical_sigma
        )
        if data.marking:
            cages = replace(
                counts, layouts=data.marking.layouts, matrix=0 * stacked([one.effort for one in data.marking.layouts])
            )
            caught = (
                [
                    marking.detections["trap"][marking.animal_sessions[marking.detections["animal"]] == k].unique()
                    for k in range(len(counts.layouts))
                ]
                if marking
                else []
            )
            check_habitat(cages, description.spaces, caught, sigma)
        return cls(
            replace(
                description, data=data, typical_sigma=sigma, options=ResightOptions(None if data.marking else data.n)
            )
        )

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from super().check_estimate(values)
        yield from [] if self.data.marking else [RANDOM_MARKS]

    def questions(self) -> dict[str, str]:
        return super().questions() | {"marks": "Is it known how the marked animals were chosen?"}

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [*super().fit_tests(draws), partial(marked_sightings, self.support)]


@factory
def mark_resight(
    sightings: Captures,
    counts: Counts,
    space: Spaces,
    *,
    marking: Captures | None = None,
    marked: Marks = None,
    formula: Formulas = None,
    M: int | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Marked animals are sighted, and the unmarked counted, at the same detectors and with one `lam0` and `sigma`.

        N ~ Binomial(M, psi), and s[i] is anywhere in the state-space, in proportion to density
        every animal meets the marking's traps at the hazard lam0_marking * exp(-distance² / 2 sigma²)
        those caught are sighted at the hazard lam0 * exp(-distance² / 2 sigma²), and the rest give `spatial_counts`

    Args:
        sightings: Of the marked animals.
        counts: Of the unmarked, or their presence.
        space: The habitat, or a dict with one for each session.
        marking: The captures in which the marks were put on.
        marked: Without those, the number of marks, seen again or not; or a dict with one for each session. They are
            taken to be a random sample of the state-space, and the unmarked number `Binomial(M - marked, psi)`.
        formula: Of `D` and of `lam0`.
        M: The upper bound on N; by default 10 a detection, from 200 to 2,000.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> truth = {"N": 60, "lam0": 0.4, "lam0_marking": 0.2, "sigma": 700}
        >>> survey = scr.simulate_mark_resight(data, space, truth, marking_traps=data.traps[::4], seed=1)
        >>> partly = scr.mark_resight(survey.sightings, survey.counts, space, marking=survey.marking)
        >>> "lam0_marking" in partly.named_vars
        True
    """
    family = MarkResight.with_marks(sightings, counts, space, marking, marked, formula)
    model = family.to_model(M, counts.matrix.sum() + int(np.sum(sightings.detections["count"])), priors)
    if marking is None:
        warn(str(RANDOM_MARKS), FitWarning)
    return model
