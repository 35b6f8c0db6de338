"""Maximum likelihood, against secr and mrds."""

import numpy as np
import pytest
from answers import MRDS, SECR
from helpers import mle
from published import secr_model

import scr_models as scr

# True causes: cells 8 km wide for a sigma of 6.8 km, and fewer than 10 recaptures at different traps.
DOUBTS = {"wolverine_8km": ["cells"]}
DOUBTS |= {name: ["recaptures"] for name in ("tigs", "nybears_elevation", "nybears_cost", "stoat")}


@pytest.mark.parametrize("name", SECR)
def test_mle_matches_secr(study, name):
    result = mle(secr_model(name, study))
    table = result.table
    assert [finding.topic for finding in result.findings] == DOUBTS.get(name, [])
    for row, (expected, error) in SECR[name].items():
        estimate, se = table.loc[row, ["estimate", "se"]]
        if row in ("p0", "sex_share[male]"):
            estimate, se = np.log(estimate / (1 - estimate)), se / estimate / (1 - estimate)
        elif "_coef" not in row:
            estimate, se = np.log(estimate), se / estimate
        assert estimate == pytest.approx(expected, abs=0.05 * error), row
        assert se == pytest.approx(error, rel=0.05), row


@pytest.mark.parametrize("name", MRDS)
def test_mle_matches_mrds(study, name):
    detection = None if name == "ducknest" else "hazard_rate"
    table = mle(scr.distance_sampling(study(name).data, detection=detection, counts="poisson")).table
    assert dict(table["estimate"][list(MRDS[name])]) == pytest.approx(MRDS[name], rel=0.005)


def test_aic_prefers_a_trap_response_for_the_bears(study):
    fits = {name: scr.mle(secr_model(name, study)) for name in ("bears", "bears_b", "bears_bk")}
    table = scr.compare(fits, ic="aic")
    assert list(table.index) == ["bears_bk", "bears_b", "bears"]
    # secr's log-likelihoods for these two share their constant: -542.640 and -578.546.
    assert table["aic_diff"]["bears_b"] == pytest.approx(2 * 35.906, abs=0.1)
    by_sex = scr.mle(secr_model("bears_sex", study))
    with_sex = scr.compare(fits | {"sex": by_sex}, ic="aic")
    assert with_sex["aic"]["sex"] == by_sex.aic
    assert with_sex["parameters"]["bears"] == table["parameters"]["bears"] + 1
    with pytest.raises(scr.DataError, match="same M"):
        scr.compare(fits | {"bounded": scr.mle(secr_model("bears", study, M=5000))}, ic="aic")


def test_mle_says_when_it_sits_on_a_boundary():
    with pytest.warns(scr.FitWarning, match="boundary"):
        assert scr.mle(scr.m0(scr.read_histories(["100", "010", "001", "100"]))).boundary


def test_profile_intervals_covariance_and_aicc_have_their_closed_forms():
    space = scr.StateSpace.from_polygon([(0, 0), (2000, 0), (2000, 1000), (0, 1000)], spacing=500)
    space = space.with_covariates(east=lambda x, y: 1.0 * (x > 1000))
    points = np.array([[300, 300]] * 3 + [[1700, 300]] * 9) + np.arange(12)[:, None]
    result = scr.mle(scr.point_process(points, space, "D ~ east"), profile=["E_N", "D0"])
    for row, count in {"E_N": 12, "D0": 3}.items():
        ends = result.table.loc[row, ["lower", "upper"]].to_numpy()
        np.testing.assert_allclose(count * np.log(ends / count) - ends + count, -1.9207, atol=0.01)
    np.testing.assert_allclose(result.covariance.loc[["E_N", "D0"], ["E_N", "D0"]], [[12, 3], [3, 3]], rtol=0.01)
    assert result.aicc == pytest.approx(result.aic + 12 / 9)


@pytest.mark.filterwarnings("ignore::scr_models.FitWarning")
def test_a_profile_with_no_end_is_infinite():
    result = scr.mle(scr.m0(scr.read_histories(["100", "010", "001"] * 4)), profile="E_N")
    assert result.table.loc["E_N", "upper"] == np.inf
    assert 12 < result.table.loc["E_N", "lower"] < 100
