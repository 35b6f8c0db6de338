"""The kernel's shortcuts on grids, against the readable reference."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from random_encounters import assert_agree, from_reference, random_encounters

import scr_models as scr
from scr_models.likelihood import sampling, tables
from scr_models.likelihood.detection import GAUSSIAN, Detection
from scr_models.likelihood.engine import Engine
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.modelling.changes import family_of
from scr_models.modelling.draws import Draw
from scr_models.modelling.replicates import Strata, detections_of
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import Fitted
from scr_models.zoo.spatial.fit_tests import _expected
from scr_models.zoo.spatial.support import by_animal_and_trap


def on_rasters(survey, seed):
    """Each session's cells are some of the pixels of a raster of its own, far from the origin."""
    rng, corner, sessions = np.random.default_rng(seed), np.array([7e5, 9e6]), []
    for number, session in enumerate(survey.sessions):
        pixels = np.indices((19, 13 + number)).reshape(2, -1).T * [0.75, 1.25] - 3
        cells = rng.permutation(pixels)[: len(session.cells)]
        sessions.append(replace(session, traps=session.traps + corner, cells=cells + corner))
    return replace(survey, sessions=sessions)


@pytest.mark.parametrize(
    ("detection", "detector", "behaviours"),
    [("halfnormal", "proximity", ("bk",)), ("halfnormal_hazard", "count", ()), ("logistic", "multi", ("b",))],
)
def test_sums_on_a_raster_equal_the_reference(detection, detector, behaviours, monkeypatch):
    monkeypatch.setattr(tables, "FEWEST_TRAPS", 100)
    survey, inputs = random_encounters(2, detection, detector, behaviours=behaviours)
    survey = replace(on_rasters(survey, 2), detection=Detection(GAUSSIAN, survey.detection.scale))
    assert Engine(survey).contents["n_pixels"]
    assert_agree(survey, inputs, np.random.default_rng(0).normal(size=11))
    for row, value in [(1, -2.0), (1, 12.0), (0, -25.0), (0, -1e-7)]:
        theta = inputs.theta.copy()
        theta[row] = value
        assert_agree(survey, inputs._replace(theta=theta), np.ones(11), tolerance=1e-5)


def test_scattered_cells_get_no_raster():
    assert not Engine(random_encounters(2, "halfnormal", "proximity", n_traps=5)[0]).contents.get("n_pixels")


@pytest.mark.parametrize(
    ("movement", "dispersal"),
    [("normal", 60), ("normal", 900), ("exponential", 25), ("exponential", 300), ("static", None)],
)
def test_moves_over_a_ragged_habitat_equal_the_reference(movement, dispersal):
    """A diagonal strip with a lake and a missing row, which is longer than a move and wider than a tile."""
    column, row = np.indices((31, 22)).reshape(2, -1)
    kept = (abs(column - 1.2 * row - 2) < 7) & (np.hypot(column - 14, row - 9) > 2) & (row != 17)
    space = scr.StateSpace.from_points(pd.DataFrame({"x": 100.0 * column[kept], "y": 100.0 * row[kept]}))
    traps = pd.DataFrame(space.xy[::9] + 30, columns=["x", "y"]).rename_axis("trap").reset_index()
    rates = {"phi": 0.8, "f": 0.3} | ({"dispersal": dispersal} if dispersal else {})
    truth = {"N_super": 25, "p0": 0.3, "sigma": 110} | rates
    data = scr.simulate_open(traps, space, truth, occasions=dict.fromkeys(range(4), 2), movement=movement, seed=1)
    family = family_of(scr.scr_open(data, space, movement=movement))
    inputs = family.support.inputs(family.guess() | {name: np.asarray(value) for name, value in rates.items()})
    assert family.support.engine.contents["n_places"] < 0.6 * len(kept)
    engine, ones = family.support.engine, np.ones(2 * family.support.engine.n + 1)
    result = engine.forward(inputs, GRADIENT)
    ours, (out, theta, cells, _, dynamics) = (
        engine.gradient(inputs, result, ones),
        from_reference(engine.survey, inputs, ones),
    )
    np.testing.assert_allclose(result.out, out, atol=1e-5)
    np.testing.assert_allclose(ours.theta, theta, atol=2e-4)
    # The shares that enter and each session's weights have fixed sums, so only their contrasts count.
    np.testing.assert_allclose(*(np.diff(one.ravel()[:4]) for one in (ours.distances, dynamics)), atol=2e-4)
    np.testing.assert_allclose(*(np.diff(one.reshape(4, -1)) for one in (ours.cell_weights, cells)), atol=2e-4)
    dispersal_and_survival = slice(4, 11)
    np.testing.assert_allclose(*(one.ravel()[dispersal_and_survival] for one in (ours.distances, dynamics)), atol=2e-4)


def test_fit_tests_by_neighbourhood_expect_what_the_whole_array_does(monkeypatch):
    x, y = 100.0 * np.indices((30, 5)).reshape(2, -1)
    traps = pd.DataFrame({"trap": range(len(x)), "x": x, "y": y})
    space = scr.StateSpace.from_buffer(traps, 150, spacing=50)
    data = scr.simulate_captures(traps, space, {"N": 150, "p0": 0.3, "sigma": 50}, occasions=3, seed=1)
    fitted = Fitted(with_draws(scr.mle(scr.scr_discrete(data, space)), draws=2))
    draw, strata = Draw(fitted, 0), Strata(*np.zeros((2, data.n), dtype=int))
    pairs, totals, caught = np.indices((data.n, len(traps))).reshape(2, -1), [], []
    for fewest, least in [(10**9, 1), (1, 2)]:
        monkeypatch.setattr(sampling, "FEWEST_VALUES", fewest)
        assert (
            len(list(sampling.neighbourhoods(fitted.support.survey, draw.inputs, 0, strata.kind, draw.cells))) >= least
        )
        totals.append(np.concatenate(_expected(draw, strata, draw.cells, *pairs)))
        rows = [
            detections_of(fitted.support, draw.inputs, strata, draw.cells, np.random.default_rng(k)) for k in range(40)
        ]
        caught.append(sum(by_animal_and_trap(data, one) for one in rows).ravel() / 40)
    np.testing.assert_allclose(*totals, atol=1e-7)
    for mean in caught:
        np.testing.assert_allclose(mean, totals[0][: len(mean)], atol=0.55)
        assert mean.sum() == pytest.approx(totals[0][: len(mean)].sum(), rel=0.03)
