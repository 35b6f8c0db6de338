"""Spatial capture-recapture from single cameras, where a left and a right flank may be one animal."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from scr_models import papers
from scr_models.data.flanks import SIDES
from scr_models.data.plotting import Axes
from scr_models.errors import DataError, listing
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.detection import LOG_HAZARD
from scr_models.likelihood.op import kernel_likelihood
from scr_models.modelling.build import add_derived, add_parameters, with_automatic_M, with_priors
from scr_models.modelling.changes import note_as_built
from scr_models.modelling.defaults import Default, beta
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.family import Family, FitTest, Tally
from scr_models.modelling.findings import Finding
from scr_models.modelling.observed import add_observed
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Priors
from scr_models.tables.signs import BOTH, LEFT, RIGHT
from scr_models.zoo.identity.gain import QUESTION, check_gain
from scr_models.zoo.identity.matches import plot_matches
from scr_models.zoo.identity.pairs import (
    FlankOptions,
    FlankSupport,
    FlankSupportAnywhere,
    possible_pairs,
)
from scr_models.zoo.identity.sampler import FlankSampler, distinct_cells, log_detected
from scr_models.zoo.spatial.checks import check_recaptures, check_state_space
from scr_models.zoo.spatial.discrete import SCR
from scr_models.zoo.spatial.fit_tests import fix_distances

UNKNOWN_ANIMALS = "it is not known which flanks are one animal"
LEAST_SIGMA_SHARE = 0.85  # of the fitted sigma, that the one which ruled out pairs must reach


def _frequencies(records: pd.DataFrame) -> np.ndarray:
    """How many flanks were photographed once, twice, and so on."""
    totals = records.groupby(["animal", "side"])["count"].sum()
    return np.bincount(np.digitize(totals, [2, 3, 4, 6, 10]), minlength=6)


def _traps_visited(records: pd.DataFrame) -> np.ndarray:
    return np.bincount(np.minimum(records.groupby(["animal", "side"])["trap"].nunique(), 5) - 1, minlength=5)


def flank_totals(support: FlankSupport, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    """A new survey of all the draw's animals, against the real one. No tally needs to know the pairing."""
    cells = distinct_cells(support, draw.cells[None], draw.draws.latent("match")[[draw.number]])[0]
    surveys = support.records(), support.new_records(draw.inputs, draw.kinds[cells >= 0], cells[cells >= 0], rng)
    observed, replicated = map(support.totals_of, surveys)
    yield Tally("trap_totals", observed.sum(axis=1), replicated.sum(axis=1))
    yield Tally("flank_totals", observed.sum(axis=0), replicated.sum(axis=0))
    yield Tally("flank_frequencies", *map(_frequencies, surveys))
    yield Tally("traps_visited", *map(_traps_visited, surveys))


def _of_one_side(description: Description, side: int) -> Description:
    """The model that a user would fit who kept only the photographs that show one side."""
    data, rows = description.data, description.data.flanks.rows
    rows = rows[rows["side"].isin([side, BOTH])]
    how = "sum" if data.detector == "count" else "max"
    rows = rows.groupby(["animal", "trap", "occasion"], as_index=False)["count"].agg(how).assign(removed=False)
    keep, place = np.unique(rows["animal"], return_inverse=True)
    animals = data.animals.iloc[keep].reset_index(drop=True)
    data = replace(data, animals=animals, detections=rows.assign(animal=place), flanks=None)
    return replace(
        description, data=data, traits=tuple(replace(one, code=one.code[keep]) for one in description.traits)
    )


class WithFlanks(SCR):
    names: ClassVar[tuple[str, ...]] = ("scr_flanks",)
    support_type: ClassVar[type[FlankSupport]] = FlankSupport
    support: FlankSupport
    options_type = FlankOptions
    sampler = FlankSampler()
    likelihood_name = "Flanks"
    uses_records = ("flanks",)
    refusals: ClassVar[Mapping[str, str]] = {
        "reference_model": "Only the factories whose animals are all known have a reference model.",
        "mle": f"mle has no likelihood to maximise here, since {UNKNOWN_ANIMALS}, and only a sampler can sum over the "
        "pairings. Use scr.fit.",
        "loo": f"LOO and WAIC leave out one animal at a time, and {UNKNOWN_ANIMALS}. Compare the models on the "
        "photographs of one flank, or fit the larger model and read its coefficients' intervals.",
    }

    def defaults(self) -> dict[str, Default]:
        sides = self.data.flanks.rows["side"]
        both = {"both_share": beta(1, 1, start=(np.sum(sides == BOTH) + 1) / (len(sides) + 2))}
        return super().defaults() | (both if self.support.n_streams == 3 else {})

    def distinct_cells(self, draws: Draws) -> np.ndarray:
        return distinct_cells(self.support, draws.latent("cell"), draws.latent("match"))

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from check_state_space(self.support, values, cells_matter=not self.continuous)
        yield from check_recaptures(self.description)
        yield from (Finding("quadrature", note, "Use a smaller buffer.") for note in self.description.notes)
        widest = float(np.exp(self.support.theta(values)[1].max()))
        if len(possible_pairs(self.description, LEAST_SIGMA_SHARE * widest)) > len(self.support.pairs):
            problem = "Sigma came out far above its first guess, by which pairs of distant flanks were ruled out."
            yield Finding("pairs", problem, "Fix sigma near its estimate with priors=, and see whether N moves.")

    def check_draws(self, draws: Draws, from_prior: Mapping[str, float]) -> Iterator[Finding]:
        counts = np.bincount(self.data.flanks.rows["side"], minlength=2)
        better = LEFT if counts[LEFT] >= counts[RIGHT] else RIGHT
        return check_gain(draws, _of_one_side(self.description, better), "both flanks", f"the {SIDES[better]} flanks")

    def questions(self) -> dict[str, str]:
        asked = {topic: text for topic, text in super().questions().items() if topic != "telemetry"}
        return asked | QUESTION | {"pairs": "Was every plausible pair of flanks tried?"}

    def methods(self) -> Iterator[str]:
        yield from super().methods()
        left, right, _ = np.bincount(self.data.flanks.side, minlength=3)
        yield (
            f"Of those IDs, {left} were known only by the left flank and {right} only by the right, and we summed over "
            "the ways in which they may pair."
        )

    def plots(self) -> dict[str, Callable[..., Axes]]:
        return {"The likely pairs of flanks": plot_matches}

    def papers(self) -> Iterator[Paper]:
        yield from super().papers()
        yield papers.FLANKS

    def unit(self, name: str) -> str | None:
        return "animals" if name == "n_detected" else None

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [partial(flank_totals, self.support), *([fix_distances] if self.data.telemetry else [])]


class WithFlanksAnywhere(WithFlanks):
    names = ("scr0_flanks",)
    support_type = FlankSupportAnywhere
    continuous = True


def _refuse_what_needs_whole_animals(description: Description) -> None:
    data, is_whole = description.data, description.data.flanks.side == BOTH
    collared = data.telemetry.among(data.animals) if data.telemetry else np.zeros(0, dtype=int)
    in_hand = np.append(collared[collared >= 0], data.detections["animal"][data.detections["removed"]]).astype(int)
    if names := list(data.animals["individual"].iloc[in_hand[~is_whole[in_hand]]]):
        raise DataError(
            f"Animal {listing(map(repr, names))} was collared or removed, but is known by one flank. Give it a 1 in "
            "both_flanks_known."
        )
    measured = [trait.name for trait in description.traits if trait.distribution != "categorical"]
    reasons = {
        "the response bk, since each side is a stream of its own": "bk" in description.behaviours,
        "traps that hold their animal": data.fitted_as == "multi",
        "totals at proximity detectors": data.totals and data.detector == "proximity",
        f"the measurement {listing(measured)}, in which two flanks of one animal would differ": measured,
        "costs or distances of your own in several sessions": not description.straight and len(data.sessions) > 1,
    }
    if found := [reason for reason, holds in reasons.items() if holds]:
        raise DataError(f"Flanks cannot be combined with {found[0]}. Leave that out, or keep the animals of one flank.")
    if (data.flanks.rows["side"] == BOTH).any() and description.rule.scale != LOG_HAZARD:
        raise DataError(
            f"Photographs of both flanks take a share of the hazard, which {description.detection!r} does not give. "
            "Use 'halfnormal_hazard' or 'exponential_hazard'."
        )


def _matches(n_left: int, n_pairs: int) -> Tensor:
    """A uniform choice of pair for each left flank, which starts from none. PyMC cannot copy an `initval`."""
    return pm.CustomDist(
        "match",
        np.full(n_left, n_pairs - 1),
        logp=lambda value, last: pm.logp(pm.DiscreteUniform.dist(-1, last), value),
        random=lambda last, rng, size: rng.integers(-1, last + 1, size),
        support_point=lambda variable, size, last: pt.full_like(last, -1),
        dtype="int64",
    )


def with_flanks(
    plain: Family, M: float | None, priors: Priors, join: Callable[[Family], Family] | None = None
) -> pm.Model:
    """From the model that takes each ID for an animal, with its pilot fit. `join` adds other surveys.

    match[l] is the right ID that the left ID l is one animal with, if any
    P(the records | match) = P(so many animals detected) * the product over them of P(its records | detected)
    """
    description, kind = plain.description, WithFlanksAnywhere if plain.continuous else WithFlanks
    _refuse_what_needs_whole_animals(description)
    pairs = possible_pairs(description, 1.15 * float(np.exp(plain.support.theta(plain.guess())[1].max())))
    options = FlankOptions(pairs, counts=description.options.counts)
    alone = kind(replace(description, model=kind.names[0], options=options))
    family, free = with_priors(join(alone) if join else alone, M, priors)
    family = with_automatic_M(family)
    assert isinstance(family, WithFlanks)
    support, n_left = family.support, int(np.sum(description.data.flanks.side == LEFT))
    with pm.Model(model=None) as model:
        values = add_parameters(family, family.all_parameters, free)
        add_derived(family, values)
        starts = np.searchsorted(pairs[:, 0], np.flatnonzero(description.data.flanks.side == LEFT))
        match = _matches(n_left, len(pairs))
        own = (match >= starts) & (match < np.append(starts[1:], len(pairs)))
        weights = support.weights(match)
        pm.Potential("pairing", pt.switch((own | (match < 0)).all() & (weights >= 0).all(), 0.0, -np.inf))
        histories, covariates, log_p_star = kernel_likelihood(
            support.engine.with_copies(np.ones(support.engine.n)).plan, support.inputs(values, pt)
        )
        log_p = (weights * (histories + covariates)).sum()
        log_p += log_detected(family.description, weights.sum(), pt.log(values[family.size.name]), log_p_star, pt)
        add_observed(family, values, {"y": log_p} | support.further_log_p(values, pt))
    if not free:
        note_as_built(model)
    return model
