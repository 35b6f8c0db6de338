"""The kernel's shortcuts on grids, against the readable reference."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import uncompiled
from random_encounters import assert_agree, random_encounters, runner_of

import scr_models as scr
from scr_models.likelihood import sampling, tables
from scr_models.likelihood.detection import GAUSSIAN, Detection
from scr_models.model.changes import specification_of
from scr_models.model.draws import Draw
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import Fitted
from scr_models.surveys.traps.fit_tests import _expected, _Given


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
    assert runner_of(survey, inputs).contents["n_pixels"]
    assert_agree(survey, inputs, np.random.default_rng(0).normal(size=11))
    for row, value in [(1, -2.0), (1, 12.0), (0, -25.0), (0, -1e-7)]:
        theta = inputs.theta.copy()
        theta[row] = value
        assert_agree(survey, inputs._replace(theta=theta), np.ones(11), tolerance=1e-5)


def test_scattered_cells_get_no_raster():
    assert not runner_of(*random_encounters(2, "halfnormal", "proximity", n_traps=5)).contents.get("n_pixels")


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
    spec = specification_of(scr.scr_open(data, space, movement=movement))
    kernel = spec.engines.lead
    assert kernel.runner.contents["n_places"] < 0.6 * len(kept)
    values = spec.guess() | {name: np.asarray(value) for name, value in rates.items()}
    symbols = {name: pt.tensor(shape=np.shape(values[name])) for name in ("p0", "sigma", *rates)}
    results = []
    for engine in (kernel, kernel.dense()):
        log_p, log_p_star = engine.terms(None, values | symbols, pt)
        slopes = pt.grad(log_p["y"].sum() + log_p_star, list(symbols.values()))
        with uncompiled():
            evaluate = pytensor.function(list(symbols.values()), [log_p["y"], log_p_star, *slopes])
            results.append(evaluate(*map(values.get, symbols)))
    for ours, theirs in zip(*results, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5, rtol=2e-5)


def test_fit_tests_by_neighbourhood_expect_what_the_whole_array_does(monkeypatch):
    x, y = 100.0 * np.indices((30, 5)).reshape(2, -1)
    traps = pd.DataFrame({"trap": range(len(x)), "x": x, "y": y})
    space = scr.StateSpace.from_buffer(traps, 150, spacing=50)
    data = scr.simulate_captures(traps, space, {"N": 150, "p0": 0.3, "sigma": 50}, occasions=3, seed=1)
    fitted = Fitted(with_draws(scr.mle(scr.scr_discrete(data, space)), draws=2))
    array, draw = fitted.specification.surveys[0].array, Draw(fitted, 0)
    design = array.encounters, array.theta(draw.values), array.cell_distances(draw.values)
    animals = draw.animals(np.zeros(data.n, dtype=int))
    pairs, totals, caught = np.indices((data.n, len(traps))).reshape(2, -1), [], []
    for fewest, least in [(10**9, 1), (1, 2)]:
        monkeypatch.setattr(sampling, "FEWEST_VALUES", fewest)
        assert len(list(sampling.neighbourhoods(*design, 0, animals.kind, animals.place))) >= least
        totals.append(np.concatenate(_expected(_Given(*design, animals), *pairs)))
        rngs = map(np.random.default_rng, range(40))
        caught.append(
            np.mean(
                [fitted.specification.surveys[0].replicate(draw.values, animals, rng) for rng in rngs], axis=0
            ).ravel()
        )
    np.testing.assert_allclose(*totals, atol=1e-7)
    for mean in caught:
        np.testing.assert_allclose(mean, totals[0][: len(mean)], atol=0.55)
        assert mean.sum() == pytest.approx(totals[0][: len(mean)].sum(), rel=0.03)
