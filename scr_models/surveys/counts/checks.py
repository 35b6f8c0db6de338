"""What a survey with anonymous animals says of itself: its fit tests, its checks and its words."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from scr_models import papers
from scr_models.likelihood import bursts
from scr_models.model.draws import AT_ESTIMATE, Draw, Draws
from scr_models.model.notes import (
    MOSTLY_PRIOR,
    Check,
    DrawCheck,
    Finding,
    FitTest,
    LongTail,
    Method,
    Note,
    Recaptures,
    Refusal,
    Tally,
    Wording,
)
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.surveys.counts.visits import UNIDENTIFIED, Centres
from scr_models.surveys.traps.fit_tests import burst_sizes, fix_distances
from scr_models.surveys.traps.notes import array_notes, capture_notes, fixes_used

type Anonymous = Any  # a `CountSurvey`
RANDOM_MARKS = Finding(
    "marks",
    "The marked animals are taken to be a random sample of the whole state-space. That is seldom so: animals "
    "marked near the detectors make density too low.",
    "Pass the captures in which they were marked as marking=.",
    serious=False,
)


def expected_detections(detector: str, hazard: np.ndarray, shape: float | None = None) -> np.ndarray:
    """Its last two axes are traps and occasions. `shape` is that of any bursts."""
    if detector == "multi":
        total = np.maximum(hazard.sum(axis=-2, keepdims=True), 1e-300)
        return hazard / total * -np.expm1(-total)
    return hazard * (bursts.mean_burst(shape) if shape else 1) if detector == "count" else -np.expm1(-hazard)


def draw_detections(
    detector: str, hazard: np.ndarray, rng: np.random.Generator, shape: float | None = None
) -> np.ndarray:
    if detector == "count":
        return bursts.draw_counts(rng.poisson(hazard), shape, rng) if shape else rng.poisson(hazard)
    wait = rng.standard_exponential(hazard.shape) / np.maximum(hazard, 1e-300)
    return ((wait < 1) & ((wait == wait.min(axis=-2, keepdims=True)) | (detector != "multi"))).astype(int)


def animals_in(survey: Anonymous, draw: Draw, rng: np.random.Generator) -> tuple[Centres, np.ndarray]:
    """Every animal of a draw, the known ones first; and the pool of each."""
    real = draw.cells >= 0
    latent = draw.draws.idata["latent"]
    kinds = draw.kinds[real] if "kind" in latent else np.zeros(real.sum(), dtype=int)
    pool = np.where(np.arange(real.sum()) < survey.data.n, UNIDENTIFIED, survey.marked_share(draw.values) > 0)
    pool = draw.draws.latent("has_marks")[draw.number][real] if survey.natural else pool
    return survey.visiting.placed(draw.cells[real], rng.uniform(-0.5, 0.5, (real.sum(), 2)), kinds, np), pool


def mean_visits(survey: Anonymous, pool: int, draw: Draw, rng: np.random.Generator) -> np.ndarray:
    """Those that a pool counts, at each trap and occasion."""
    animals, pools = animals_in(survey, draw, rng)
    return survey.visiting.summed_hazard(draw.values, animals, 1.0 * (pools == pool), np) * survey.share_in(
        pool, draw.values, np
    )


def check_sigma_prior(remedy: str, draws: Draws, from_prior: Mapping[str, float]) -> Iterator[Finding]:
    problem = "Sigma is fixed, and N stands or falls with its value."
    if "sigma" in from_prior:
        explained = np.nan_to_num(
            np.corrcoef(np.log(draws.draws("sigma")), np.log(draws.draws("N").reshape(draws.size, -1).sum(axis=1)))[
                0, 1
            ]
            ** 2
        )
        problem = (
            f"The prior supplies about {from_prior['sigma']:.0%} of what is known of sigma, "
            f"and sigma accounts for {explained:.0%} of the variance of log N."
        )
    yield Finding("prior", problem, remedy, serious=from_prior.get("sigma", 0) > MOSTLY_PRIOR)


def counts_at_traps(survey: Anonymous, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    shape = survey.visiting.burst_shape(draw.values, np)
    for prefix, (pool, counts) in zip(("", "unidentified_"), survey.pools.items(), strict=False):
        mean = mean_visits(survey, pool, draw, rng)
        observed = counts.matrix
        replicated = draw_detections(counts.detector, mean, rng, shape)
        expected = expected_detections(counts.detector, mean, shape)
        tallies = [
            Tally(f"{prefix}trap_by_occasion", observed, replicated, expected),
            Tally(f"{prefix}trap_totals", observed.sum(axis=1), replicated.sum(axis=1), expected.sum(axis=1)),
        ]
        if len(survey.states.sessions) > 1:
            sessions = survey.visiting.cameras.session
            by_session = (np.bincount(sessions, y.sum(axis=1)) for y in (observed, replicated, expected))
            tallies.append(Tally(f"{prefix}session_totals", *by_session))
        # At an estimate the anonymous animals are drawn with no regard to the counts, so only their mean can be met.
        is_at_estimate = draw.draws.posterior.attrs.get("sampler") == AT_ESTIMATE
        yield from (tally._replace(expected=None) if is_at_estimate else tally for tally in tallies)


def marked_sightings(survey: Anonymous, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    stage = survey.stages[0]
    n = survey.data.n
    shape = survey.visiting.burst_shape(draw.values, np)
    everyone, _ = animals_in(survey, draw, rng)
    known = Centres(*(part[:n] for part in everyone))
    detector = stage.marked.detector
    hazard = survey.visiting.hazard(draw.values, known, np) * survey.p_identified(draw.values, np)
    replicated = draw_detections(detector, hazard, rng, shape)
    expected = expected_detections(detector, hazard, shape)
    by_trap = [y.sum(axis=2) for y in (stage.histories(n), replicated, expected)]
    yield Tally("animal_by_trap", *by_trap)
    yield Tally("animal_totals", *(y.sum(axis=1) for y in by_trap))
    if detector == "count":
        yield burst_sizes(stage.histories(n), replicated)


def _check_marks(survey: Anonymous, spec: Specification, values: Values) -> Iterator[Finding]:
    if survey.n_certain:
        yield RANDOM_MARKS
    if unidentified := survey.data.unidentified:
        identified = np.average(survey.p_identified(values, np), weights=survey.visiting.cameras.effort)
        problem = (
            f"{unidentified.matrix.sum()} sightings of marked animals were not identified. Without them the marked "
            f"animals would seem to be sighted only {identified:.0%} as often as they were, and "
            "N would be too high."
        )
        yield Finding("uncertain records", problem, "Identify more of them, to narrow the interval.", serious=False)


def _of_unidentified(survey: Anonymous) -> Iterator[Note]:
    yield Wording("spatial capture-recapture", "", anonymous="unidentified")
    yield from capture_notes(survey.data, "sigma")
    yield papers.THINNING
    yield Method(
        f"It used {survey.data.unidentified.matrix.sum():,} unidentified detections too. Each detection was "
        f"identified with {'a' if 'p_identified' in survey.predictors else 'one'} probability, which was estimated."
    )


def _of_unmarked(survey: Anonymous) -> Iterator[Note]:
    data = survey.data
    yield Wording("spatial mark-resight" if survey.stages else "spatial count", "", anonymous="unmarked")
    yield from [papers.UNMARKED, papers.TELEMETRY] if data.telemetry else [papers.UNMARKED]
    yield LongTail(math.inf)  # N always has one, of which the check of sigma's prior speaks
    moves = data.telemetry.freedom if data.telemetry else 0
    if survey.stages:
        moves += len(data.sightings.rows.drop_duplicates(["animal", "trap"])) - data.sightings.rows["animal"].nunique()
    yield Recaptures("sigma", moves)
    if not survey.name:  # other surveys would identify N
        weak = "Unmarked counts identify N weakly: refit with other priors and another M, and report how it moves."
        remedy = "If that is much, refit with other priors, and report how N moves." if survey.stages else weak
        yield DrawCheck(partial(check_sigma_prior, remedy), ("sigma",))
    if not survey.stages:
        yield Refusal("centres", "Unmarked animals have no centres of their own to show. Use plot_density.")
        return
    yield Check({"marks": "Is it known how the marked animals were chosen?"}, partial(_check_marks, survey))
    yield from [papers.MARK_RESIGHT] if data.marking else []
    if survey.natural:
        yield Method("The marks were natural, and the share of the animals that had them was estimated.")
    if data.unidentified:
        yield Method("Each sighting of a marked animal was identified with a probability that was estimated.")


def count_notes(survey: Anonymous) -> Iterator[Note]:
    yield from array_notes(survey.array)
    if survey.name:
        yield Method(f"The survey {survey.name} had a {survey.array.detection.replace('_', ' ')} detection function.")
    if survey.tracks:
        yield fixes_used(survey.data.telemetry)
    yield from _of_unidentified(survey) if survey.all_have_marks else _of_unmarked(survey)
    yield FitTest(partial(counts_at_traps, survey))
    yield from [FitTest(partial(fix_distances, survey.tracks))] if survey.tracks else []
    yield from [FitTest(partial(marked_sightings, survey))] if survey.stages else []
