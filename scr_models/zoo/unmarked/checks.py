"""How much of an unmarked fit is its prior, and whether its counts are Poisson."""

from collections.abc import Iterator, Mapping

import numpy as np

from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.family import Tally
from scr_models.modelling.findings import Finding
from scr_models.results.checks import MOSTLY_PRIOR
from scr_models.zoo.spatial.fit_tests import burst_sizes
from scr_models.zoo.unmarked.support import Counted, Placed, draw_detections, expected_detections


def check_sigma_prior(draws: Draws, from_prior: Mapping[str, float], remedy: str) -> Iterator[Finding]:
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


def counts_at_traps(support: Counted, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    shape = support.burst_shape(draw.values, np)
    for prefix, (pool, counts) in zip(("", "unidentified_"), support.pools.items(), strict=False):
        mean, observed = support.mean_visits(pool, draw, rng), counts.matrix
        replicated = draw_detections(counts.detector, mean, rng, shape)
        expected = expected_detections(counts.detector, mean, shape)
        yield Tally(f"{prefix}trap_by_occasion", observed, replicated, expected)
        yield Tally(f"{prefix}trap_totals", observed.sum(axis=1), replicated.sum(axis=1), expected.sum(axis=1))
        if len(support.sessions) > 1:
            by_session = (np.bincount(support.cameras.session, y.sum(axis=1)) for y in (observed, replicated, expected))
            yield Tally(f"{prefix}session_totals", *by_session)


def marked_sightings(support: Counted, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    stage, n, shape = support.stages[0], support.description.n, support.burst_shape(draw.values, np)
    known, detector = Placed(*(part[:n] for part in support.animals_in(draw, rng)[0])), stage.marked.detector
    hazard = support.hazard(draw.values, known, np) * support.p_identified(draw.values)
    replicated, expected = draw_detections(detector, hazard, rng, shape), expected_detections(detector, hazard, shape)
    by_trap = [y.sum(axis=2) for y in (stage.histories(n), replicated, expected)]
    yield Tally("animal_by_trap", *by_trap)
    yield Tally("animal_totals", *(y.sum(axis=1) for y in by_trap))
    if detector == "count":
        yield burst_sizes(stage.histories(n), replicated)
