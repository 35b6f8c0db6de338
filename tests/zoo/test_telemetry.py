"""Fixes of collared animals, resource selection, and traps that hold one animal."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from answers import NATURAL
from cases import HAZARD, SEXES, SPACE, TRAPS
from helpers import assert_estimates, fit, mle, pointwise, told
from published import field_model
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import scr_models as scr
from scr_models.model.changes import specification_of


def test_selection_matches_a_separate_maximisation(study):
    assert_estimates(mle(field_model("nybears_use", study)).table, NATURAL["nybears_use"], 0.05)


@pytest.mark.parametrize("detection", ["halfnormal_hazard", "exponential_hazard"])
@pytest.mark.parametrize("use", [0, 0.7])
def test_the_likelihood_equals_a_sum_over_every_cell(detection, use):
    captures = pd.DataFrame({"individual": ["a", "a", "b"], "trap": ["T0", "T1", "T9"], "occasion": 1})
    fixes = pd.DataFrame({"individual": [*"aaa", *"zz"], "x": [10, -90, 75, 300, 220], "y": [40, 130, -20, 260, 380]})
    data = scr.read_captures(captures, TRAPS, detector="count").with_telemetry(fixes)
    priors = {"lam0": 0.6, "sigma": 70} | ({"use_coef": use} if use else {})
    model = scr.scr_discrete(data, SPACE, detection=detection, formula="use ~ east" if use else None, priors=priors)

    def falloff(xy):
        away = cdist(SPACE.xy, xy) / 70
        return np.exp(-(away**2) / 2 if detection.startswith("half") else -away)

    traps, weights = TRAPS[["x", "y"]].to_numpy(), np.exp(use * SPACE.covariates["east"].to_numpy())
    hazard, each = (
        0.6 * falloff(traps) * weights[cdist(traps, SPACE.xy).argmin(axis=1)],
        falloff(fixes[["x", "y"]]) / (2 * np.pi * 70**2),
    )
    if use:
        shares = falloff(SPACE.xy) * weights
        each = (shares / shares.sum(axis=1, keepdims=True))[
            :, cdist(fixes[["x", "y"]], SPACE.xy).argmin(axis=1)
        ] / 60**2
    linked = np.log(hazard[:, :2]).sum(axis=1) - hazard.sum(axis=1) + np.log(each[:, :3]).sum(axis=1)
    spec = specification_of(model)
    ((_, unlinked),) = spec.engines.others
    ours = pointwise(model)[0][0], unlinked.terms(None, spec.guess(), np).log_p["fixes"].item()
    exact = logsumexp(linked) - np.log(np.sum(1 - np.exp(-hazard.sum(axis=1)))), np.log(each[:, 3:].prod(axis=1).mean())
    assert ours == pytest.approx(exact, abs=1e-5)


@pytest.fixture(scope="module")
def collared():
    return scr.simulate_captures(
        TRAPS, SPACE, HAZARD, occasions=4, detector="count", covariates=SEXES, collars=3, seed=1
    )


def test_fixes_narrow_sigma_and_are_saved_with_the_fit(collared, tmp_path):
    alone = scr.read_captures(collared.captures, TRAPS, occasions=4, detector="count")
    without, linked = (mle(scr.scr0(data)).table.loc["sigma"] for data in (alone, collared))
    assert linked["se"] < 0.7 * without["se"]
    scr.save(fit(scr.scr_discrete(collared, SPACE), draws=50), tmp_path / "fit.nc")
    assert scr.goodness_of_fit(scr.load(tmp_path / "fit.nc"), draws=200)["fix_distances"] > 0.02
    with pytest.raises(scr.DataError, match="with 60 fixes"):
        scr.compare(
            {"with": mle(scr.scr_discrete(collared, SPACE)), "without": mle(scr.scr_discrete(alone, SPACE))}, "aic"
        )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda fixes: fixes.assign(x=np.where(fixes.index == 3, 9000, fixes["x"])),
            {},
            r"has a fix at \(9000, .* outside the state-space",
        ),
        (lambda fixes: fixes.assign(y=fixes["y"] + 4e6), {}, "over 500 km outside the survey"),
        (
            lambda fixes: fixes.rename(columns={"x": "longitude", "y": "latitude"}).assign(longitude=15, latitude=45),
            {},
            "the survey has no CRS",
        ),
        (lambda fixes: fixes, {"formula": "sigma ~ bait"}, "only between animals and sessions"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*alone widens sigma")
def test_faulty_fixes_are_refused_with_their_cause(collared, change, options, message):
    alone = scr.read_captures(collared.captures, TRAPS, occasions=4, detector="count")
    with pytest.raises(scr.DataError, match=message):
        scr.scr_discrete(alone.with_telemetry(change(collared.telemetry.fixes)), SPACE, **options)


def test_movebanks_export_is_read_as_it_is(tmp_path):
    data = scr.datasets.load("example").data
    xy = data.traps[["x", "y"]].to_numpy()[[0, 40, 9, 63, 20, 3]]
    longitude, latitude = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform(*xy.T)
    export = {
        "event-id": range(6),
        "visible": ["true"] * 5 + ["false"],
        "timestamp": [f"2024-05-01 06:{minute}:00.000" for minute in (40, 10, 20, 30, 50, 55)],
        "location-long": [*longitude[:4], None, longitude[5]],
        "location-lat": [*latitude[:4], None, latitude[5]],
        "tag-local-identifier": 2829,
        "individual-local-identifier": "Olope",
    }
    pd.DataFrame(export).to_csv(path := tmp_path / "movebank.csv", index=False)
    with told() as messages:
        fixes = data.with_telemetry(path, linked=False).telemetry.fixes
        thinned = data.with_telemetry(path, linked=False, thin="20min").telemetry.fixes
    np.testing.assert_allclose(fixes[["x", "y"]], xy[[1, 2, 3, 0]], atol=1e-3)
    np.testing.assert_allclose(thinned[["x", "y"]], xy[[1, 3]], atol=1e-3)
    assert all(words in message for words, message in zip(["outlier", "no coordinates"], messages, strict=False))


def test_single_catch_traps_of_one_even_density_are_fitted_as_multi_catch():
    def survey(N):
        return scr.simulate_captures(TRAPS, SPACE, HAZARD | {"N": N}, occasions=6, detector="single", seed=1)

    crowded = survey(150)
    as_multi = scr.read_captures(crowded.captures, TRAPS, occasions=6, detector="multi")
    result, share = mle(scr.scr_discrete(crowded, SPACE)), len(crowded.detections) / 96
    assert result.loglik == pytest.approx(mle(scr.scr_discrete(as_multi, SPACE)).loglik)
    assert share <= 1
    with pytest.warns(scr.DataWarning, match="already holds an animal"):
        scr.read_captures({"individual": ["a", "b"], "trap": "T0", "occasion": 1}, TRAPS, detector="single")


@pytest.mark.parametrize(
    ("spoil", "doubt"),
    [
        (lambda fixes: pd.concat([fixes, fixes]), "listed twice"),
        (lambda fixes: pd.concat([fixes, *[fixes.tail(1)] * 25]), "'c' stays in one place for 26 fixes"),
        (lambda fixes: pd.concat([fixes, fixes.head(1).assign(x=800)]), r"'c' at \(800, .* widens sigma"),
    ],
)
def test_fixes_that_would_distort_sigma_are_pointed_out(spoil, doubt):
    data = scr.simulate_captures(TRAPS, SPACE, HAZARD | {"N": 30}, occasions=3, detector="count", seed=1)
    fixes = pd.DataFrame(np.random.default_rng(1).normal(200, 50, (100, 2)), columns=["x", "y"]).assign(individual="c")
    assert len(data.with_telemetry(fixes, linked=False).telemetry.fixes) == 100
    with pytest.warns(scr.DataWarning, match=doubt):
        data.with_telemetry(spoil(fixes), linked=False)
