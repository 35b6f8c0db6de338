"""Whose a covariate is, and what distribution it gets."""

import numpy as np
import pytest
from cases import SPACE, TRAPS
from helpers import mle

import scr_models as scr


def test_a_covariate_that_is_constant_within_sessions_is_the_sessions():
    data = scr.simulate_captures(TRAPS, SPACE, {"N": 120, "p0": 0.3, "sigma": 80}, occasions={"a": 4, "b": 4}, seed=1)
    data = scr.read_captures(data.captures.assign(moon=data.captures["session"].map({"a": "full", "b": "new"})), TRAPS)
    by_moon, by_session = (
        mle(scr.scr_discrete(data, SPACE, formula=[f"D ~ {term}", f"sigma ~ {term}"])) for term in ("moon", "session")
    )
    assert by_moon.aic == pytest.approx(by_session.aic)
    assert by_moon.table.loc["E_D[b]", "estimate"] == pytest.approx(
        by_session.table.loc["E_D[b]", "estimate"], rel=1e-3
    )


def test_skewed_group_sizes_are_not_normal():
    rng = np.random.default_rng(0)
    size, distance = rng.geometric(0.12, 2000), rng.uniform(0, 150, 2000)
    seen = rng.random(2000) < np.exp(-((distance / (30 * np.exp(0.04 * size))) ** 2) / 2)
    data = scr.read_distances({"distance": distance[seen], "size": size[seen]}, width=150, effort=10)
    table = mle(scr.distance_sampling(data, formula="sigma ~ size")).table
    for name, truth in {"E_N": 2000, "sigma_coef[size]": 0.04}.items():
        assert abs(table.loc[name, "estimate"] - truth) < 2.5 * table.loc[name, "se"] < 0.4 * truth
