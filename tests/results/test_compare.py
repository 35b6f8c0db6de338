"""Comparing models."""

import numpy as np
import pytest
from helpers import fit, mle, told
from scipy.special import logsumexp

import scr_models as scr


def test_compare_refuses_different_observations(example, example_fit):
    flat = fit(scr.m0(example.data), draws=50)
    with pytest.raises(scr.DataError, match=r"captures at traps.*without locations"):
        scr.compare({"scr": example_fit, "m0": flat})
    with pytest.raises(scr.DataError, match="their animals or detections differ"):
        scr.compare(
            {"a": flat, "b": fit(scr.m0(scr.read_histories(scr.read_histories(example.data).matrix[::-1])), draws=50)}
        )


def test_traps_that_caught_nothing_are_observations_too(example):
    captures, traps = example.data.captures, example.data.traps
    surveys = {"all": traps, "fewer": traps[traps["trap"].isin(captures["trap"])]}
    fits = {
        name: mle(scr.scr_discrete(scr.read_captures(captures, rows), example.space)) for name, rows in surveys.items()
    }
    with pytest.raises(scr.DataError, match="their traps, occasions or areas searched differ"):
        scr.compare(fits, ic="aic")


def test_aic_never_sets_a_density_against_a_probability():
    data = scr.read_histories({"history": ["110", "011", "100", "101"] * 9, "age": [1, 2, 3] * 12})
    with pytest.raises(scr.DataError, match="give the covariate age a density"):
        laws = {"age": "normal", "C(age)": "categorical"}
        fits = {term: mle(scr.m0(data, formula=f"p ~ {term}", covariates={"age": law})) for term, law in laws.items()}
        scr.compare(fits, ic="aic")


def test_loo_says_that_it_leaves_out_a_known_n():
    idata = fit(scr.m0(scr.read_histories(["110", "011", "100"] * 9), M=30, priors={"psi": 1}), draws=100)
    with pytest.warns(scr.FitWarning, match="size is known"):
        scr.compare({"a": idata, "b": idata}, ic="waic")


def test_loo_takes_a_chain_that_stayed_where_an_animal_is_least_likely(example_fit):
    stuck = example_fit.copy(deep=True)
    y = stuck["log_likelihood"]["y"]
    y[0, :, 0] = y[..., 0].min()
    with told():
        score = scr.loo(stuck).elpd_i[0]
    assert score == pytest.approx(np.log(y[..., 0].size) - logsumexp(-y[..., 0].to_numpy()), abs=1e-3)
