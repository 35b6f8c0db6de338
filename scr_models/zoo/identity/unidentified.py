"""Spatial capture-recapture with detections whose animal could not be told.

They are of all the animals together, the identified ones too, so the activity centres cannot be summed out.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar

import pymc as pm

from scr_models import papers
from scr_models.errors import DataError, listing
from scr_models.likelihood.arrays import Tensor
from scr_models.modelling.defaults import Default, beta
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import Family, FitTest, LongTail
from scr_models.modelling.findings import Finding
from scr_models.modelling.support import Support
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Priors
from scr_models.zoo.identity.gain import QUESTION, check_gain
from scr_models.zoo.spatial.checks import OF_CELLS, check_recaptures, check_state_space, of_captures
from scr_models.zoo.spatial.family import papers_of_captures
from scr_models.zoo.unmarked.checks import marked_sightings
from scr_models.zoo.unmarked.model import SpatialCounts
from scr_models.zoo.unmarked.support import PartlyIdentified, PartlyIdentifiedAnywhere


class WithUnidentified(SpatialCounts):
    names: ClassVar[tuple[str, ...]] = ("scr_unidentified",)
    support_type: ClassVar[type[Support]] = PartlyIdentified
    title = "spatial capture-recapture"
    continuous: ClassVar[bool] = False
    anonymous = "unidentified"
    leans_on_prior: ClassVar[tuple[str, ...]] = ()
    uses_records = ("unidentified",)
    refusals: ClassVar[Mapping[str, str]] = {
        name: why for name, why in SpatialCounts.refusals.items() if name != "centres"
    }

    def defaults(self) -> dict[str, Default]:
        identified = self.data.detections["count"].sum()
        share = (identified + 1) / (identified + self.data.unidentified.matrix.sum() + 2)
        return super().defaults() | {"p_identified": beta(1, 1, start=share)}

    def plausible_N(self, priors: Mapping[str, Tensor]) -> float:
        start = self.description.start
        return min(self.description.n / float(start["p_star"]), 3 * float(start["usual_N"]))

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from check_state_space(self.support, values, cells_matter=not self.continuous)
        yield from check_recaptures(self.description)

    def check_draws(self, draws: Draws, from_prior: Mapping[str, float]) -> Iterator[Finding]:
        certain = replace(self.description, data=replace(self.data, unidentified=None))
        added = f"the {self.data.unidentified.matrix.sum()} unidentified detections"
        return check_gain(draws, certain, added, "the identified ones")

    def questions(self) -> dict[str, str]:
        asked = {topic: text for topic, text in of_captures(self.data).items() if topic != "telemetry"}
        return super().questions() | ({} if self.continuous else OF_CELLS) | asked | QUESTION

    def long_tail(self) -> LongTail:  # type: ignore[override]
        return LongTail(4.0)

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [*super().fit_tests(draws), partial(marked_sightings, self.support)]

    def papers(self) -> Iterator[Paper]:
        yield from papers_of_captures(self.data)
        yield papers.THINNING

    def methods(self) -> Iterator[str]:
        yield from super().methods()
        yield (
            f"It used {self.data.unidentified.matrix.sum():,} unidentified detections too. Each detection was "
            "identified with one probability, which was estimated."
        )


class WithUnidentifiedAnywhere(WithUnidentified):
    names = ("scr0_unidentified",)
    support_type = PartlyIdentifiedAnywhere
    continuous = True


def _refuse_what_needs_identity(description: Description) -> None:
    data = description.data
    reasons = {
        "flanks": data.flanks,
        f"the response {listing(description.behaviours)}": description.behaviours,
        "traps that hold their animal": data.fitted_as == "multi",
        "removals": data.detections["removed"].any(),
        "totals at proximity detectors": data.totals and data.detector == "proximity",
        "costs or distances of your own": not description.straight,
        "resource selection": "use" in description.predictors,
    }
    if found := [reason for reason, holds in reasons.items() if holds]:
        raise DataError(
            f"Unidentified detections cannot be combined with {found[0]}. Leave one of the two out of the model."
        )


def with_unidentified(
    plain: Family, M: float | None, priors: Priors, join: Callable[[Family], Family] | None = None
) -> pm.Model:
    """From the model of the identified detections, with its pilot fit. `join` adds other surveys."""
    description, kind = plain.description, WithUnidentifiedAnywhere if plain.continuous else WithUnidentified
    _refuse_what_needs_identity(description)
    if M is not None and math.isinf(M):
        raise DataError(
            "With unidentified detections each of M animals has a centre, so M must be finite. Leave it out."
        )
    alone = kind(replace(description, model=kind.names[0]))
    family = join(alone) if join else alone
    assert isinstance(family, WithUnidentified)
    return family.to_model(M, priors)  # type: ignore[arg-type]
