"""Integrated models in which one survey has animals of uncertain identity.

That survey keeps its own likelihood and sampler. The others are an integrated model *beside* it, which shares its
density and its sigma, and whose log-likelihood is one more term.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from scipy.spatial import KDTree

from scr_models.data.resightings import Resightings
from scr_models.errors import listing
from scr_models.likelihood.arrays import Backend, Tensor
from scr_models.modelling.defaults import Default
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import Family, FitTest
from scr_models.modelling.findings import Finding
from scr_models.modelling.quantities import Quantity
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter
from scr_models.zoo.identity.flanks import WithFlanks
from scr_models.zoo.identity.gain import QUESTION
from scr_models.zoo.identity.unidentified import WithUnidentified
from scr_models.zoo.integrated.family import Integrated
from scr_models.zoo.integrated.joining import overstated_by
from scr_models.zoo.integrated.support import log_number, terms_of
from scr_models.zoo.spatial.checks import check_recaptures
from scr_models.zoo.unmarked.model import SpatialCounts
from scr_models.zoo.unmarked.resight import MarkResight


class Beside(Family):
    """What the other surveys add to the family of the uncertain one."""

    title = "integrated"
    leans_on_prior: ClassVar[tuple[str, ...]] = ()

    @cached_property
    def others(self) -> Integrated:
        ours, theirs = self.description, self.description.beside
        assert theirs is not None
        predictors = {name: ours.predictors[name] for name in theirs.predictors}
        fixed = {name: value for name, value in ours.fixed.items() if name != "psi"}
        return Integrated(replace(theirs, predictors=predictors, fixed=fixed))

    def defaults(self) -> dict[str, Default]:
        own, baseline = super().defaults(), self.description.baseline
        assert baseline is not None
        return self.others.defaults() | own | {baseline.name: own[self.description.rule.baseline]}

    @cached_property
    def parameters(self) -> list[Parameter]:
        return list({one.name: one for one in (*self.others.parameters, *super().parameters)}.values())

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        total = {self.others.size.name: Quantity(self.description.expected_total(values, xp))}
        return super().derived(values, xp) | ({} if self.size.name in total else total)

    def plausible_N(self, priors: Mapping[str, Tensor]) -> float:
        """The other surveys identify N, as anonymous animals hardly do."""
        return max(float(self.others.size.start), 1.5 * self.description.n)

    def _of_others(self, values: Values, xp: Backend = np) -> Values:
        return {**values, self.others.size.name: self.description.expected_total(values, xp)}

    def log_p_of_others(self, values: Values) -> Tensor:
        values = self._of_others(values, pt)
        log_p, log_p_star = terms_of(self.others.support, values, pt)
        of_number = 0.0 if log_p_star is None else log_number(self.others.description, values, log_p_star, pt)
        return sum((pt.sum(term) for term in log_p.values()), of_number)

    @property
    def unused_covariates(self) -> list[str]:
        theirs = replace(self.others.description, predictors=self.description.predictors)
        used = {trait.name for trait in (*self.description.traits, *theirs.traits)}
        return sorted({*super().unused_covariates, *theirs.unused_covariates} - used)

    def overstated(self) -> str:
        """What is lost where other surveys of marked animals lie among this one's detectors."""
        reach, here = 2 * self.description.typical_sigma, KDTree(self.data.traps[["x", "y"]])
        near = [part.name for part in self.others.marked if (here.query(part.visits[["x", "y"]])[0] < reach).sum() > 2]
        return overstated_by([f"{self.description.survey} and {name}" for name in near])

    def _recaptures(self) -> int:
        """Those at other detectors, in all the surveys that share this one's sigma."""
        moves = self.data.telemetry.freedom if self.data.telemetry else 0
        if self.description.n:
            rows = self.data.sightings.rows if isinstance(self.data, Resightings) else self.data.detections
            moves += len(rows.drop_duplicates(["animal", "trap"])) - rows["animal"].nunique()
        return moves + sum(part.moves for part in self.others.marked if "sigma" in part.design.names)

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        name, shares_sigma = self.description.survey, "sigma" in self.others.description.predictors
        for one in super().check_estimate(values):
            if not (shares_sigma and one.topic in ("recaptures", "array")):
                yield replace(one, problem=f"In the survey {name}: {one.problem}")
        yield from self.others.findings(self._of_others(values), leave_out="sigma")
        yield from check_recaptures(self.description, self._recaptures()) if shares_sigma else ()
        if overstated := self.overstated():
            yield Finding("overlap", overstated, "Report one survey's own interval too.", serious=False)

    def check_draws(self, draws: Draws, from_prior: Mapping[str, float]) -> Iterator[Finding]:
        """What the uncertain records add is measured in their survey's own model, where nothing else adds."""
        yield from ()

    def questions(self) -> dict[str, str]:
        asked = super().questions() | self.others.questions()
        return {topic: text for topic, text in asked.items() if topic not in QUESTION}

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [*super().fit_tests(draws), *self.others.tests_of_surveys(draws)]

    def unit(self, name: str) -> str | None:
        baseline = self.description.baseline
        if baseline and name.removesuffix("_centred") == baseline.name:
            return f"{'detections' if baseline.link == 'log' else 'probability'} per unit of effort"
        return super().unit(name) or self.others.unit(name)

    @property
    def inputs(self) -> list[object]:
        return [self.others.data, *super().inputs]

    def methods(self) -> Iterator[str]:
        name = self.description.survey
        yield f"The survey {name} had animals of uncertain identity."
        yield from super().methods()
        yield from (part.sentence() for part in self.others.parts)
        yield (
            f"No ID of {name} was matched to one of {listing(self.others.data.parts)}, and N and the realised maps "
            f"follow the animals of {name}."
        )

    def papers(self) -> Iterator[Paper]:
        yield from super().papers()
        yield from self.others.papers()


class CountsBeside(Beside, SpatialCounts):
    names = ("integrated_counts",)


class ResightBeside(Beside, MarkResight):
    names = ("integrated_resight",)


class UnidentifiedBeside(Beside, WithUnidentified):
    names = ("integrated_unidentified",)


class FlanksBeside(Beside, WithFlanks):
    names = ("integrated_flanks",)


BESIDE: dict[type[Family], type[Beside]] = {
    SpatialCounts: CountsBeside,
    MarkResight: ResightBeside,
    WithUnidentified: UnidentifiedBeside,
    WithFlanks: FlanksBeside,
}
