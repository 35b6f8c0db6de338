"""Random histories of animals that are known to be detected, against those of all animals with the rest thrown away."""

import numpy as np
import pytest
from random_encounters import random_encounters

from scr_models.likelihood.sampling import cohort, draw_histories, expected_counts

CASES = [
    ("proximity", False, ()),
    ("proximity", True, ()),
    ("count", False, ()),
    ("multi", False, ()),
    ("proximity", False, ("b", "bk")),
    ("count", False, ("B",)),
    ("multi", False, ("b",)),
]


@pytest.mark.parametrize(("detector", "totals", "behaviours"), CASES)
def test_histories_given_detection_are_those_of_the_animals_detected(detector, totals, behaviours):
    survey, inputs = random_encounters(2, "halfnormal", detector, totals=totals, behaviours=behaviours)
    inputs.theta[0] -= 1.5
    session, size, rng = survey.sessions[0], 20_000, np.random.default_rng(1)
    cell = np.linalg.norm(session.cells - session.traps.mean(axis=0), axis=1).argmin()
    animals = cohort(survey, inputs.distances, 0, np.zeros(size, dtype=int), np.full(size, cell))

    def histories(detected):
        animal, trap, occasion, count = draw_histories(survey, inputs.theta, animals, rng, detected=detected).T
        counts = np.zeros((size, *session.effort.shape))
        counts[animal, trap, occasion] = count
        return counts[counts.any(axis=(1, 2))]

    given, kept = histories(True), histories(False)
    assert len(given) == size
    assert 0.05 * size < len(kept) < 0.95 * size
    for statistic in (lambda y: y, lambda y: y.sum(axis=(1, 2)) == 1, lambda y: y.sum(axis=1) > 1):
        ours, theirs = statistic(given), statistic(kept)
        error = np.sqrt(ours.var(axis=0) * (1 / size + 1 / len(kept))) + 1 / len(kept)
        assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 4 * error).all()
    if not behaviours:
        by_trap, expected = given.sum(axis=2), expected_counts(survey, inputs.theta, animals)[0]
        assert (np.abs(by_trap.mean(axis=0) - expected) < 4 * by_trap.std(axis=0) / np.sqrt(size) + 2 / size).all()
