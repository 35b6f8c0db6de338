"""The table of real parameters, and all that takes a result of mle."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import erf, expit

import scr_models as scr

pytestmark = pytest.mark.filterwarnings("ignore::scr_models.FitWarning")
NUMBERS = ["estimate", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def ringed():
    truth = {"N_super": 500, "p": 0.6, "phi": 0.7, "f": 0.3}
    return scr.simulate_open_histories(truth, sessions=5, seed=1)


@pytest.fixture(scope="module")
def results(ringed):
    formulas = {"constant": None, "years": "phi ~ session", "trend": "phi ~ T"}
    return {name: scr.mle(scr.cjs(ringed, formula=formula)) for name, formula in formulas.items()}


def survival(result):
    return scr.estimates(result).query("parameter == 'phi'")


def test_each_interval_has_a_row_with_the_value_of_its_coefficients(results):
    table, rows = results["trend"].table["estimate"], survival(results["trend"])
    logit = np.log(table["phi"] / (1 - table["phi"])) + table["phi_coef[T]"] * np.arange(4)
    assert list(rows["session"]) == ["1", "2", "3", "4"]
    np.testing.assert_allclose(rows["estimate"], expit(logit))
    np.testing.assert_allclose(rows[NUMBERS].iloc[0], results["trend"].table.loc["phi"], rtol=1e-4)


def test_an_average_has_the_aic_weights_and_the_unconditional_error(results):
    weights = scr.compare(results)["weight"][list(results)].to_numpy()
    each = np.array([np.broadcast_to(survival(result)[["estimate", "se"]], (4, 2)) for result in results.values()])
    mean = weights @ each[..., 0]
    error = np.sqrt(weights @ (each[..., 1] ** 2 + (each[..., 0] - mean) ** 2))
    averaged = scr.average(results)
    np.testing.assert_allclose(survival(averaged)[["estimate", "se"]], np.column_stack([mean, error]), rtol=1e-6)
    assert averaged.table.loc["p", "estimate"] == pytest.approx(
        weights @ [result.table.loc["p", "estimate"] for result in results.values()]
    )
    assert "phi" not in averaged.table.index
    predicted = scr.predict(averaged, "phi", {"session": 2, "T": 1})
    assert float(predicted.median()) == pytest.approx(mean[1], rel=1e-4)


def test_results_and_their_average_are_the_same_after_save_and_load(results, tmp_path):
    for result in (results["years"], scr.average(results, "aicc")):
        scr.save(result, tmp_path / "mle.nc")
        loaded = scr.load(tmp_path / "mle.nc")
        assert repr(loaded) == repr(result)
        pd.testing.assert_frame_equal(scr.estimates(loaded), scr.estimates(result))
    assert scr.compare(loaded.members).equals(scr.compare(result.members))


def test_transitions_sum_to_one_and_are_the_models_own():
    rng = np.random.default_rng(0)
    histories = ["".join(row) for row in rng.choice(list("AB0"), (300, 4)) if set(row) != {"0"}]
    data = scr.read_histories(pd.DataFrame({"ch": histories}), states=["A", "B"])
    result = scr.mle(scr.cjs(data, formula="transition ~ T"))
    moves = scr.estimates(result).query("parameter == 'transition'")
    np.testing.assert_allclose(moves.groupby(["session", "state"])["estimate"].sum(), 1)
    spec, (values, *_), _ = result.nearby
    chain = spec.population.process(spec.population.given(None, values, np), np).switching[0, :3]
    np.testing.assert_allclose(moves.sort_values(["session", "state", "to"])["estimate"], chain.ravel())


def test_the_effective_strip_is_the_area_under_the_curve():
    distances = np.abs(np.random.default_rng(0).normal(0, 20, 150))
    result = scr.mle(scr.distance_sampling(scr.read_distances({"distance": distances}, width=70, effort=10)))
    table = scr.estimates(result).set_index("parameter")["estimate"]
    area = table["sigma"] * np.sqrt(np.pi / 2) * erf(70 / table["sigma"] / np.sqrt(2))
    assert table["effective_strip_width"] == pytest.approx(area)
    assert table["p_detected"] == pytest.approx(area / 70)


def test_the_bootstrap_finds_a_poor_model_and_passes_a_sound_one():
    sound = scr.simulate_histories({"N": 300, "p": 0.3}, occasions=6, seed=1)
    uneven = sound.matrix.copy()
    uneven[:60] = 1
    poor = scr.read_histories(pd.DataFrame({"ch": ["".join(map(str, row)) for row in uneven.astype(int)]}))
    assert scr.goodness_of_fit(scr.mle(scr.m0(sound)), draws=100).min() > 0.05
    assert scr.goodness_of_fit(scr.mle(scr.m0(poor)), draws=100).min() < 0.01


def test_the_report_of_estimates_has_aic_and_no_word_of_a_posterior(results, tmp_path):
    text = scr.report(results, tmp_path / "report.html").read_text()
    assert "by maximum likelihood" in text and "averaged over the models" in text and "AIC" in text
    assert "Bayesian" not in text and "Priors" not in text and "closed population" not in text


def test_a_posterior_and_an_estimate_are_not_mixed(results, ringed):
    fit = scr.fit(scr.cjs(ringed), 200, random_seed=1, progressbar=False)
    assert survival(fit)["estimate"].item() == pytest.approx(float(fit.posterior["phi"].median()))
    with pytest.raises(scr.DataError, match="some of each"):
        scr.average({"a": fit, "b": results["constant"]})
    with pytest.raises(scr.DataError, match="need a posterior"):
        scr.loo(results["constant"])
