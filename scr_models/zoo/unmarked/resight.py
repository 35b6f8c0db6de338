"""Spatial mark-resight: some animals can be told apart, and the rest are counted."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pymc as pm

from scr_models import papers
from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import stacked
from scr_models.data.survey import Roster
from scr_models.errors import DataError, FitWarning, warn
from scr_models.formulas.parsing import Formulas
from scr_models.limits import within_limit
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, beta, log_normal
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import FitTest
from scr_models.modelling.findings import Finding
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.zoo.spatial.bursts import Counted, checked_counts
from scr_models.zoo.spatial.family import Spaces, detection_parameters
from scr_models.zoo.spatial.movement import check_habitat, guess_sigma
from scr_models.zoo.unmarked.checks import marked_sightings
from scr_models.zoo.unmarked.marks import NATURAL, Marks, resightings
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


def _require_one_sigma(description: Description) -> None:
    n_settings = max(int(settings.max()) for settings in description.settings) + 1
    for name in {"sigma", "shape"} & set(description.predictors):
        matrix = description.predictors[name].matrix
        matrix = matrix.reshape(len(matrix) // n_settings, n_settings, matrix.shape[1])
        for settings, layout in zip(description.settings, description.data.layouts, strict=True):
            if np.ptp(matrix[:, np.unique(settings[layout.effort > 0])], axis=1).any():
                raise DataError(
                    f"The traps of the marking share {name} with the cameras, so it can differ only between animals "
                    "and sessions. Leave the terms of traps and occasions out of its formula."
                )


class MarkResight(SpatialCounts):
    options_type = ResightOptions
    names = ("mark_resight",)
    support_type = Resighted
    uses_records = ("unidentified",)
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
        defaults |= {"p_identified": beta(1, 1)} if self.data.unidentified else {}
        return defaults | ({"marked_share": beta(1, 1)} if ResightOptions.of(self.description).natural else {})

    @classmethod
    def with_marks(
        cls,
        sightings: Captures,
        counts: Counts,
        space: Spaces,
        marking: Captures | None,
        marked: Marks,
        formula: Formulas,
        detection: str | None,
        covariates: Covariates,
        distribution: str | None,
    ) -> Self:
        data = resightings(sightings, counts, marking, marked)
        problems = counts.problems | sightings.problems | (marking.problems if marking else {})
        known, with_fixes = Roster(data.animals, problems, counts.reading), replace(counts, telemetry=data.telemetry)
        counted: list[Counted] = [counts, sightings, *([sightings.unidentified] if sightings.unidentified else [])]
        function, _ = detection_parameters(counts, detection or "halfnormal_hazard")
        distribution = checked_counts(distribution, counted, function) or "poisson"
        description = cls.of(with_fixes, space, formula, detection, distribution, known, covariates).description
        data = replace(
            data,
            animals=data.animals[
                ["session", "individual", *(one.name for one in description.traits if one.name in data.animals)]
            ],
        )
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
            _require_one_sigma(description)
        is_natural = marked == NATURAL
        options = ResightOptions(
            None if data.marking or is_natural else data.n, is_natural or None, counts=description.options.counts
        )
        return cls(replace(description, data=data, typical_sigma=sigma, options=options))

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from super().check_estimate(values)
        if self.description.options.n_certain:
            yield RANDOM_MARKS
        if unidentified := self.data.unidentified:
            problem = (
                f"{unidentified.matrix.sum()} sightings of marked animals were not identified. Without them the marked "
                f"animals would seem to be sighted only {float(values['p_identified']):.0%} as often as they were, and "
                "N would be too high."
            )
            yield Finding("uncertain records", problem, "Identify more of them, to narrow the interval.", serious=False)

    def papers(self) -> Iterator[Paper]:
        yield from super().papers()
        yield from [papers.MARK_RESIGHT] if self.data.marking else []

    def methods(self) -> Iterator[str]:
        yield from super().methods()
        if ResightOptions.of(self.description).natural:
            yield "The marks were natural, and the share of the animals that had them was estimated."
        if self.data.unidentified:
            yield "Each sighting of a marked animal was identified with a probability that was estimated."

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
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    distribution: str | None = None,
    M: int | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Marked animals are sighted, and the unmarked counted, at the same detectors and with one `lam0` and `sigma`.

        N ~ Binomial(M, psi), and s[i] is anywhere in the state-space, in proportion to density
        every animal meets the marking's traps at the hazard lam0_marking * exp(-distance² / 2 sigma²)
        those caught are sighted at the hazard lam0 * exp(-distance² / 2 sigma²), and the rest give `spatial_counts`

    Args:
        sightings: Of the marked animals. `with_unidentified` adds those that were seen to be marked and not identified,
            and `with_telemetry` adds collars.
        counts: Of the unmarked, or their presence.
        space: The habitat, or a dict with one for each session.
        marking: The captures in which the marks were put on.
        marked: Without those, the number of marks, seen again or not; or a dict with one for each session. They are
            taken to be a random sample of the state-space, and the unmarked number `Binomial(M - marked, psi)`.
            `"natural"` is for marks whose number is unknown: each animal has them with the chance `marked_share`.
        detection: `"halfnormal_hazard"` (the default), or another of `scr_discrete`'s functions.
        formula: Of `D` and of the detection function's parameters. They may name the marked animals' covariates.
        covariates: For each covariate of the animals, its distribution: `"categorical"`, `"normal"`, `"lognormal"` or a
            `pm.X.dist(...)`.
        distribution: `"poisson"`, or `"negative_binomial"` for bursts of photographs. The other factories call this
            `counts=`, which here is the survey. By default the survey chooses.
        M: The upper bound on N, with a uniform prior up to it. By default the prior is on the scale of log N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit`.

    Examples:
        >>> truth = {"N": 60, "lam0": 0.4, "lam0_marking": 0.2, "sigma": 700}
        >>> survey = scr.simulate_mark_resight(data, space, truth, marking_traps=data.traps[::4], seed=1)
        >>> partly = scr.mark_resight(survey.sightings, survey.counts, space, marking=survey.marking)
        >>> "lam0_marking" in partly.named_vars
        True
    """
    family = MarkResight.with_marks(
        sightings, counts, space, marking, marked, formula, detection, covariates, distribution
    )
    model = family.to_model(M, priors)
    if family.description.options.n_certain:
        warn(str(RANDOM_MARKS), FitWarning)
    return model
