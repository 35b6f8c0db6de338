"""Mark-resight, presence, and the formulas and sessions of unmarked counts."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from cases import SPACE, TRAPS
from helpers import fit, told
from scipy.special import gammaln, logsumexp

import scr_models as scr

CAMERAS = pd.DataFrame({"trap": ["A", "B"], "x": [30, 150], "y": [50, 40], "trail": [0, 1]})
CELLS = scr.StateSpace.from_points({"x": [50, 150, 50, 150], "y": [50, 50, 150, 150], "z": [0, 1, 0, 1]})
M = 5


def tiny(detector, presence, random_marks):
    rows = {"individual": "a", "trap": ["A", "B"], "occasion": [1, 2]}
    counts = {"trap": [*"AABB"], "occasion": [1, 2, 1, 2], "count": [0, 1, 1 if presence else 2, 1]}
    marking = scr.read_captures(
        {"individual": ["a", "b"], "trap": "C", "occasion": 1},
        {"trap": ["C"], "x": [90], "y": [120]},
        detector=detector,
    )
    priors = {
        "sigma": 70,
        "lam0": pm.Gamma.dist(4, 5),
        "lam0_coef": pm.Normal.dist(0, 0.7),
        "D_coef": pm.Normal.dist(0, 1),
    }
    with told():
        return scr.mark_resight(
            scr.read_captures(rows, CAMERAS, detector=detector),
            scr.read_counts(counts, CAMERAS, detector="presence" if presence else "count"),
            CELLS,
            formula=["D ~ z", "lam0 ~ trail"],
            M=M,
            priors=priors | ({} if random_marks else {"lam0_marking": 0.8}),
            **({"marked": 2} if random_marks else {"marking": marking}),
        )


def log_likelihood(detector, presence, random_marks, N, lam0, slope, centres):
    """Of the tiny survey, for each row of draws. The first two centres are the marked animals'."""

    def nearness(xy):
        return np.exp(-((centres[:, :, None] - xy) ** 2).sum(axis=3) / (2 * 70**2))

    hazard = nearness(CAMERAS[["x", "y"]].to_numpy()) * (lam0[:, None] * np.exp(slope[:, None] * [0, 1]))[:, None]
    unmarked, (a, b) = (np.arange(M) >= 2) & (np.arange(M) < N[:, None]), hazard[:, 0].T
    A, B = (hazard * unmarked[:, :, None]).sum(axis=1).T + 1e-300
    total = (
        np.log(-np.expm1(-A)) - A + 2 * np.log(-np.expm1(-B)) if presence else np.log(A) + 3 * np.log(B) - 2 * (A + B)
    )
    total += {
        "count": np.log(a * b) - 2 * (a + b),
        "proximity": np.log(np.expm1(-a) * np.expm1(-b)) - a - b,
        "multi": np.log(a * b * (np.expm1(-a - b) / (a + b)) ** 2),
    }[detector] - 2 * hazard[:, 1].sum(axis=1)
    if random_marks:
        return total
    cage = 0.8 * nearness(np.array([[90, 120]]))[..., 0]
    caught = np.log(cage[:, :2]) - cage[:, :2] if detector == "count" else np.log(-np.expm1(-cage[:, :2]))
    return total + caught.sum(axis=1) - (cage * unmarked).sum(axis=1) + gammaln(N + 1) - gammaln(N - 1)


TINY = [("count", False, False), ("multi", True, False), ("proximity", False, True)]


@pytest.mark.parametrize("case", TINY)
def test_the_sampler_equals_importance_sampling_from_the_priors(case):
    rng, size = np.random.default_rng(0), 300_000
    draws = {
        "N": rng.integers(2, M + 1, size),
        "lam0": rng.gamma(4, 1 / 5, size),
        "lam0_coef": rng.normal(0, 0.7, size),
        "D_coef": rng.normal(size=size),
    }
    east = rng.random((size, M)) < 1 / (1 + np.exp(-draws["D_coef"][:, None]))
    centres = np.stack([100 * (east + rng.random((size, M))), 200 * rng.random((size, M))], axis=2)
    logs = log_likelihood(*case, draws["N"], draws["lam0"], draws["lam0_coef"], centres)
    weights, posterior = np.exp(logs - logsumexp(logs)), fit(tiny(*case), draws=2000, tune=20, chains=2).posterior
    for name, values in draws.items():
        mean, sd = weights @ values, np.sqrt(np.cov(values, aweights=weights))
        assert (float(posterior[name].mean()), float(posterior[name].std())) == pytest.approx(
            (mean, sd), abs=0.1 * sd
        ), name


@pytest.mark.parametrize("case", TINY)
def test_the_models_own_logp_is_that_likelihood(case):
    model, rng, gaps = tiny(*case), np.random.default_rng(0), []
    observed = [model["y"], *(variable for variable in model.potentials)]
    logp = model.compile_logp(observed, jacobian=False, mode="FAST_COMPILE")
    for N, lam0 in itertools.product((3, 5), (0.4, 1.3)):
        cell, offset = rng.integers(4, size=M), rng.uniform(-0.5, 0.5, (M, 2))
        logits = np.log((0.5 + offset) / (0.5 - offset))
        point = {
            "lam0_log__": np.log(lam0),
            "lam0_coef": [0.3],
            "D_coef": [0.0],
            "psi_logodds__": 0.0,
            "cell": cell[2:],
            "marked_cell": cell[:2],
        }
        point |= {"offset_interval__": logits[2:], "marked_offset_interval__": logits[:2]} | (
            {"N_unmarked": N - 2} if case[2] else {"N": N}
        )
        centres = (CELLS.xy[cell] + 100 * offset)[None]
        gaps.append(
            logp(point) - log_likelihood(*case, np.array([N]), np.array([lam0]), np.array([0.3]), centres).item()
        )
    assert np.ptp(gaps) < 1e-9


@pytest.fixture(scope="module")
def survey():
    truth = {"N": 90, "lam0": 0.5, "lam0_marking": 0.5, "sigma": 70, "D_coef": [0.7]}
    return scr.simulate_mark_resight(
        TRAPS, SPACE, truth, occasions={1: 4, 2: 3}, marking_traps=TRAPS[::3], formula="D ~ session", seed=1
    )


def test_sessions_are_counted_mapped_saved_and_reported(survey, tmp_path):
    model = scr.mark_resight(*survey[:2], SPACE, marking=survey.marking, formula="D ~ session", M=300)
    scr.save(fit(model, draws=60, tune=40, chains=2), tmp_path / "fit.nc")
    idata = scr.load(tmp_path / "fit.nc")
    N = idata.posterior["N"]
    assert (N - idata.posterior["N_unmarked"] == np.bincount(survey.marking.animal_sessions)).all()
    assert N.sum("session").quantile(0.01) < 90 < N.sum("session").quantile(0.99)
    np.testing.assert_allclose(
        scr.density_surface(idata)["mean"].sum(("x", "y")) * SPACE.cell_area, N.mean(("chain", "draw"))
    )
    assert scr.trend(idata)["ratio"].item() > 1
    assert scr.plot_activity_centres(idata, session=2).get_title().endswith("session 2")
    assert "The prior supplies about" in scr.report(idata, tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(scr.DataError, match="no meaning"):
        scr.loo(idata)


def test_the_step_works_in_pm_sample():
    model = tiny("count", False, False)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        stock = pm.sample(
            60,
            tune=5,
            chains=1,
            step=scr.CountsStep(model=model),
            model=model,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    with told():
        posterior = scr.complete(stock, model).posterior
    assert (posterior["N"] - posterior["N_unmarked"] == 2).all()
    assert 0.5 < posterior["D_coef"].std() < 1.3


def test_counts_of_several_sessions_and_presence_are_read():
    rows = {
        "session": [1, 1, 2, 2, 2, 2],
        "trap": [*"ABABAB"],
        "occasion": [1, 1, 1, 1, 2, 2],
        "present": ["yes", "no", None, "yes", "no", "no"],
    }
    data = scr.read_counts(rows, CAMERAS, detector="presence")
    assert data.matrix.tolist() == [[1, 0], [0, 0], [0, 0], [1, 0]]
    assert [layout.effort.tolist() for layout in data.layouts] == [[[1], [1]], [[0, 1], [1, 1]]]


def test_faulty_marks_are_refused_with_their_cause(survey):
    sightings, counts, marking = survey
    rows = sightings.captures
    stranger = scr.read_captures(
        rows.assign(individual=rows["individual"].mask(rows.index == 0, "Q")),
        TRAPS,
        effort=sightings.effort,
        detector="count",
    )
    elsewhere = scr.read_captures(rows, TRAPS.assign(x=TRAPS["x"] + 50), effort=sightings.effort, detector="count")
    for seen, options, message in [
        (stranger, {"marking": marking}, "'Q' was sighted in session 1, but was never marked"),
        (elsewhere, {"marking": marking}, "same detectors"),
        (sightings, {"marking": sightings}, "count them twice"),
        (sightings, {}, "Give either marking="),
        (sightings, {"marked": 40}, "a number for each of the sessions"),
        (sightings, {"marked": {1: 1, 2: 40}}, "marked is 1, but"),
    ]:
        with pytest.raises(scr.DataError, match=message):
            scr.mark_resight(seen, counts, SPACE, **options)
    with pytest.warns(scr.FitWarning, match="random sample of the whole state-space"):
        scr.mark_resight(sightings, counts, SPACE, marked={1: 40, 2: 40})
