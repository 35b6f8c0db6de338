"""m-arrays, the chi-square tests of fit, and QAIC."""

import numpy as np
import pandas as pd
import pytest
from helpers import mle, told

import scr_models as scr

BIRDS = scr.simulate_open_histories(
    {"p": 0.4, "phi": 0.7}, sessions=6, releases=[80] * 5 + [0], covariates={"sex": ["f", "m"]}, removal=0.05, seed=1
)
RINGED = pd.DataFrame({"year": [2001, 2002, 2003], "ringed": [100, 120, 90]})
RINGED[["2001", "2002", "2003"]] = [[12, 7, 3], [np.nan, 15, 9], [np.nan, np.nan, 8]]


@pytest.mark.parametrize(
    ("sex", "chi2", "df"),
    [
        ("female", [4.985, 2.041, 3.250, 0, 10.276], [5, 3, 4, 0, 12]),
        ("male", [6.778, 0, 4.284, 0, 11.062], [5, 2, 2, 0, 9]),
    ],
)
def test_the_dippers_tests_are_those_of_u_care(study, sex, chi2, df):
    data = study("dipper").data
    table = scr.chi_square_tests(scr.read_histories(data.matrix[data.animals["sex"] == sex]))
    np.testing.assert_allclose(table["chi2"], chi2, atol=0.002)
    assert table["df"].tolist() == df
    assert scr.chi_square_tests(data, by="sex").loc["total", "c_hat"] == pytest.approx((10.276 + 11.062) / 21, abs=1e-3)


@pytest.mark.parametrize(
    ("truth", "formula", "failing"), [({"transient": 0.4}, None, "3.SR"), ({"p_coef": 1.5}, "p ~ caught_last", "2.CT")]
)
def test_each_departure_fails_its_own_test(truth, formula, failing):
    truth = {"p": 0.4, "phi": 0.75} | truth
    table = scr.chi_square_tests(
        scr.simulate_open_histories(truth, sessions=7, releases=[200] * 7, formula=formula, seed=1)
    )
    assert list(table.index[table["p_value"] < 0.001]) == [failing, "total"]
    assert table.loc[failing, "z"] > 4


def test_the_m_array_counts_each_release_and_no_removal():
    data = scr.read_histories({"history": ["1101", "1010", "0110", "1000"], "removed": [0, 1, 0, 0]})
    assert scr.m_array(data).iloc[:, 1:].to_numpy().tolist() == [[3, 1, 1, 0, 1], [2, 0, 1, 1, 0], [1, 0, 0, 0, 1]]


@pytest.mark.parametrize("form", ["table", "file", "matrix"])
def test_an_m_array_gives_the_estimates_of_its_histories(form, tmp_path):
    table = scr.m_array(BIRDS, by=None if form == "matrix" else "sex")
    table.drop(columns="released").replace(0, np.nan).to_csv(tmp_path / "m.csv", sep=";", index=False)
    if form == "matrix":
        data = scr.read_m_array(table.iloc[:, 2:-1].to_numpy(), released=table["released"])
    else:
        data = scr.read_m_array(table if form == "table" else tmp_path / "m.csv")
    formula = ["phi ~ session", "p ~ caught_last" if form == "matrix" else "p ~ sex"]
    ours, theirs = (mle(scr.cjs(one, formula=formula)).table.filter(regex="^p", axis=0) for one in (data, BIRDS))
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-3)


def test_an_array_of_recoveries_has_sebers_likelihood(tmp_path):
    RINGED.to_csv(tmp_path / "ringed.csv", index=False)
    data = scr.read_m_array(tmp_path / "ringed.csv", recoveries=True)
    result = mle(scr.cjs(data, priors={"p": 0}))
    phi, recovery = result.table.loc[["phi", "recovery"], "estimate"]
    lags = np.arange(3) - np.arange(3)[:, None]
    chances, counts = np.where(lags >= 0, phi**lags * (1 - phi) * recovery, 1), RINGED.iloc[:, 2:].fillna(0).to_numpy()
    never = (RINGED["ringed"] - counts.sum(axis=1)) @ np.log(1 - np.triu(chances).sum(axis=1))
    assert result.loglik == pytest.approx(np.sum(counts * np.log(chances)) + never, abs=1e-4)
    assert data.occasions["year"].tolist() == [2001, 2002, 2003]


def test_what_an_m_array_cannot_tell_is_refused():
    data = scr.read_m_array(scr.m_array(BIRDS))
    options = [
        {"transients": True},
        *({"formula": f"phi ~ {term}"} for term in ("newly_marked", "age", "cohort", "h2")),
    ]
    for make in (scr.jolly_seber, scr.m0, *(lambda data, given=given: scr.cjs(data, **given) for given in options)):
        with pytest.raises(scr.DataError, match="first release from its later ones"):
            make(data)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (RINGED.drop(columns="ringed"), "does not say how many"),
        (RINGED.assign(ringed=10), "row 1: more animals were met again"),
        (RINGED.assign(never=5), "is not the sum"),
        (RINGED.assign(year=[2002, 2002, 2003]), "before their release in 2002"),
        (RINGED[["year", "ringed"]], "needs a column for each session"),
    ],
)
def test_a_faulty_m_array_is_refused(table, message):
    with pytest.raises(scr.DataError, match=message):
        scr.read_m_array(table, recoveries=True)


def test_c_hat_widens_every_interval_and_gives_qaic(tmp_path):
    models = {"constant": scr.cjs(BIRDS), "by session": scr.cjs(BIRDS, formula="phi ~ session")}
    with told():
        plain = {name: scr.mle(model) for name, model in models.items()}
        wide = {name: scr.mle(model, c_hat=4, profile="p") for name, model in models.items()}
    np.testing.assert_allclose(wide["constant"].table["se"], 2 * plain["constant"].table["se"], rtol=1e-3)
    lower, upper = wide["constant"].table.loc["p", ["lower", "upper"]]
    assert upper - lower == pytest.approx(2 * 1.96 * wide["constant"].table.loc["p", "se"], rel=0.05)
    scr.save(wide["constant"], tmp_path / "wide.nc")
    wide["constant"] = scr.load(tmp_path / "wide.nc")
    expected = {name: 2 * one.n_parameters - one.loglik / 2 for name, one in plain.items()}
    for table in (scr.compare(wide), scr.compare(plain, ic="qaic", c_hat=4)):
        assert table["qaic"].to_dict() == pytest.approx(expected, abs=1e-3)
    one = plain["constant"]
    assert wide["constant"].qaicc == pytest.approx(expected["constant"] + one.aicc - one.aic, abs=1e-3)
    assert scr.average(wide).weights.to_dict() == pytest.approx(table["weight"].to_dict(), abs=1e-3)
    assert "(c-hat) of 4" in scr.report(wide, tmp_path / "wide.html").read_text("utf-8")
    with pytest.raises(scr.DataError, match="needs an overdispersion"):
        scr.compare(plain, ic="qaic")
