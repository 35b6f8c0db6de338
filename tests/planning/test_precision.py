import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import binom, norm

import scr_models as scr

TRUTH = {"D": 0.7, "p0": 0.15, "sigma": 700}
LINES = {"width": 100, "effort": [60] * 8}


@pytest.fixture
def plan(example):
    return example.data.traps, example.space


def information(log_means, x):
    """That of independent Poisson counts with these log means."""
    slopes = np.array([(log_means(x + step) - log_means(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))])
    return slopes * np.exp(log_means(x)) @ slopes.T


def test_two_traps_have_the_information_of_every_possible_history():
    traps = pd.DataFrame({"trap": ["a", "b"], "x": [0, 150], "y": 0})
    space = scr.StateSpace.from_buffer(traps, 450, spacing=30)
    squares = ((space.xy[:, None] - traps[["x", "y"]].to_numpy()) ** 2).sum(axis=2)
    histories = np.indices((7, 7)).reshape(2, -1).T[1:]

    def log_means(x):
        chances = np.exp(x[1] - squares / (2 * np.exp(2 * x[2])))
        return x[0] + np.log(binom.pmf(histories[:, None], 6, chances).prod(axis=2) @ space.cell_areas)

    x = np.log([900, 0.3, 100])
    table = scr.precision(traps, space, {"D": 900, "p0": 0.3, "sigma": 100}, occasions=6)
    exact = np.sqrt(np.diag(np.linalg.inv(information(log_means, x))))
    np.testing.assert_allclose(table.loc[["E_D", "p0", "sigma"], "cv"], exact, rtol=0.06)
    means = np.exp(log_means(x))
    expected = [means.sum(), means @ (histories.sum(axis=1) - 1)]
    np.testing.assert_allclose(table.loc[["animals", "recaptures"], "estimate"], expected, rtol=1e-4)


def test_histories_have_the_information_of_their_frequencies():
    def log_means(x):
        return x[0] + binom.logpmf(np.arange(1, 6), 5, np.exp(x[1]))

    exact = np.sqrt(np.diag(np.linalg.inv(information(log_means, np.log([100, 0.2])))))
    table = scr.precision(None, None, {"N": 100, "p": 0.2}, occasions=5)
    np.testing.assert_allclose(table.loc[["E_N", "p"], "cv"], exact, rtol=0.05)


def test_transects_have_the_closed_form_and_its_power():
    lines = scr.simulate_distances({"D": 2, "sigma": 25}, **LINES, seed=1)
    table = scr.precision(lines, None, {"D": 2, "sigma": 25}, decline=0.5)
    n = 2 * 480 * 2 * quad(lambda x: np.exp(-(x**2) / 1250), 0, 100)[0] / 1000
    cv = np.sqrt(1.5 / n)
    assert table.loc["E_D", "cv"] == pytest.approx(cv, rel=0.06)
    assert table.loc["animals", "estimate"] == pytest.approx(n, rel=0.06)
    assert table.loc["power", "estimate"] == pytest.approx(norm.cdf(np.log(2) / cv / 3**0.5 - 1.645), abs=0.04)
    clumped = scr.precision(lines, None, {"D": 2, "sigma": 25, "dispersion": 2})
    assert clumped.loc["E_D", "cv"] == pytest.approx(np.sqrt(cv**2 + 1 / 16), rel=0.12)


def test_transects_in_a_habitat_are_as_precise_as_alone(plan):
    lines = scr.simulate_distances({"D": 2, "sigma": 25}, **LINES, seed=1)
    alone, placed = (scr.precision(lines, space, {"D": 2, "sigma": 25}).loc["E_D", "cv"] for space in (None, plan[1]))
    assert placed == pytest.approx(alone, rel=0.07)


def test_four_times_the_animals_halve_every_cv(plan):
    few, many = (scr.precision(*plan, TRUTH | {"D": density}, occasions=5) for density in (0.7, 2.8))
    np.testing.assert_allclose(few["cv"], 2 * many["cv"], rtol=1e-6)
    assert few.loc["E_D", "estimate"] == pytest.approx(0.7)


@pytest.mark.parametrize("detector", ["count", "multi"])
def test_the_expected_counts_are_those_of_simulated_surveys(plan, detector):
    truth = {"D": 30, "lam0": 0.3, "sigma": 700}
    table = scr.precision(*plan, truth, occasions=4, detector=detector)["estimate"]
    rows = scr.simulate_captures(*plan, truth, occasions=4, detector=detector, seed=1).detections
    rows = rows.loc[rows.index.repeat(rows["count"])].sample(frac=1, random_state=0).sort_values(["animal", "occasion"])
    again = rows["animal"].duplicated()
    simulated = [np.sum(~again), again.sum(), np.sum(again & (rows["trap"].diff() != 0))]
    np.testing.assert_allclose(table[["animals", "recaptures", "moves"]], simulated, rtol=0.07)


def test_a_rich_model_has_the_errors_of_a_fit_to_a_large_survey(plan):
    truth = {"D": 12, "p0": 0.1, "p0_coef": [0.7], "sigma": 600, "sigma_coef": [0.3], "D_coef": [0.6]}
    formula = ["p0 ~ b", "sigma ~ sex", "D ~ forest"]
    options = {"occasions": 5, "formula": formula, "covariates": {"sex": {"female": 0.6, "male": 0.4}}}
    table = scr.precision(*plan, truth, **options).dropna()
    fit = scr.mle(scr.scr_discrete(scr.simulate_captures(*plan, truth, **options, seed=1), plan[1], formula=formula))
    np.testing.assert_allclose(table["se"], fit.table.loc[table.index, "se"], rtol=0.2)
    assert table.loc["sex_share[male]", "estimate"] == pytest.approx(0.4)


def test_a_second_survey_adds_precision(example, plan):
    lines = scr.simulate_distances({"D": 1, "sigma": 40}, **LINES, seed=1)
    truth = {"D": 0.7, "p0_cameras": 0.15, "sigma": 700, "sigma_lines": 40}
    both = scr.precision({"cameras": example.data, "lines": lines}, plan[1], truth).loc["E_D", "cv"]
    cameras = scr.precision(example.data, plan[1], TRUTH).loc["E_D", "cv"]
    with pytest.warns(scr.FitWarning, match="only 3.? animals"):
        transects = scr.precision(lines, None, {"D": 0.7, "sigma": 40}).loc["E_D", "cv"]
    assert both**-2 == pytest.approx(cameras**-2 + transects**-2, rel=0.1)


def test_the_power_of_an_open_study_is_how_often_trend_finds_the_decline():
    table = scr.precision(None, None, {"N": 300, "p": 0.5, "phi": 0.75, "f": 0.25}, sessions=5, decline=0.2)
    assert table.loc["E_N[1]", "estimate"] == pytest.approx(300)
    # A hundred times the animals, with about that decline, give a tenth of its error.
    truth = {"E_N_super": 30_000 * (1 + 0.225 * 3.69), "p": 0.5, "phi": 0.72, "f": 0.225}
    last = scr.trend(scr.mle(scr.jolly_seber(scr.simulate_open_histories(truth, sessions=5, seed=1)))).iloc[-1]
    error = 10 * np.log(last["upper"] / last["lower"]) / 3.92
    assert table.loc["power", "estimate"] == pytest.approx(norm.cdf(-np.log(0.8) / error - 1.645), abs=0.04)


def test_what_no_study_can_separate_has_no_finite_error():
    truth = {"p": 0.5, "phi": 0.7, "p_coef": [0.1, 0.2], "phi_coef": [0.1, 0.2]}
    formula = ["p ~ session", "phi ~ session"]
    table = scr.precision(None, None, truth, sessions=4, releases=[80, 80, 80, 0], formula=formula)
    assert list(table.index[np.isinf(table["se"])]) == ["p_coef[session[T.4]]", "phi_coef[session[T.3]]"]


def test_effects_of_traps_have_the_errors_that_mle_finds(plan):
    truth = TRUTH | {"D": 4, "p0_sd": 0.8}
    options = {"occasions": 5, "formula": "p0 ~ (1 | trap)"}
    table = scr.precision(*plan, truth, **options)
    fit = scr.mle(
        scr.scr_discrete(scr.simulate_captures(*plan, truth, **options, seed=1), plan[1], formula=options["formula"])
    )
    rows = fit.table.loc[["p0", "p0_sd", "E_D"]]
    np.testing.assert_allclose(table.loc[rows.index, "cv"], rows["se"] / rows["estimate"], rtol=0.25)


@pytest.mark.parametrize("by", ["fit", "mle"])
def test_a_pilot_repeated_is_as_precise_as_it_was_and_its_doubt_is_shown(example, example_model, example_fit, by):
    pilot = example_fit if by == "fit" else scr.mle(example_model)
    row = scr.precision(example.data, example.space, pilot).loc["E_D"]
    was = scr.mle(example_model).table.loc["E_D"]
    assert row["cv"] == pytest.approx(was["se"] / was["estimate"], rel=0.1)
    # The CV goes with the root of the number of animals, which the pilot knows to its own Poisson error.
    assert np.log(row["cv_upper"] / row["cv_lower"]) / 3.92 == pytest.approx(0.5 / example.data.n**0.5, rel=0.5)


def test_a_closed_pilot_plans_an_open_study(plan, example_model):
    pilot = scr.mle(example_model)
    table = scr.precision(*plan, pilot, occasions={2030: 5, 2031: 5}, assume={"phi": 0.7, "f": 0.3, "sigma": 700})
    assert table.loc["E_D[2030]", "estimate"] == pytest.approx(pilot.table.loc["E_D", "estimate"], rel=1e-3)
    assert table.loc["sigma", "estimate"] == pytest.approx(700)


def test_few_recaptures_draw_a_warning(plan):
    with pytest.warns(scr.FitWarning, match="expects only .* recaptures and .* moves"):
        scr.precision(*plan, TRUTH | {"p0": 0.04}, occasions=4)


def test_an_unused_covariate_is_named(plan):
    with pytest.warns(scr.DataWarning, match="covariate sex"):
        scr.precision(*plan, TRUTH, occasions=5, covariates={"sex": ["female", "male"]})


@pytest.mark.parametrize(
    ("truth", "options", "words"),
    [
        ({"p0": 0.1, "sigma": 700}, {}, "exactly one of"),
        (TRUTH | {"sigma": 0.7}, {}, "units"),
        (TRUTH | {"p_identified": 0.7}, {}, "uncertain identity"),
        (TRUTH, {"decline": 30}, "pass 0.3"),
        (TRUTH, {"ocasions": 3}, "Did you mean 'occasions'"),
        (TRUTH, {"assume": {"D": 1}}, "pilot"),
        (TRUTH, {"occasions": {1: 5, 2: 5}, "decline": 0.3}, "D ~ session"),
        ([0.7], {}, "dict of parameters"),
    ],
)
def test_a_plan_that_cannot_be_judged_is_refused(plan, truth, options, words):
    with pytest.raises(scr.DataError, match=words):
        scr.precision(*plan, truth, **({"occasions": 5} | options))
