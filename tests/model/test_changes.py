"""A model that the user changed is honoured, or refused before sampling."""

import pandas as pd
import pymc as pm
import pytensor
import pytest
from cases import built
from helpers import fit

import scr_models as scr


@pytest.fixture
def data():
    return built("m0")[0]


@pytest.mark.parametrize("change", [pm.do, pm.observe])
def test_a_parameter_that_was_set_is_fixed(data, change):
    changed, fixed = change(scr.m0(data, M=400), {"p": 0.15}), scr.m0(data, M=400, priors={"p": 0.15})
    pd.testing.assert_frame_equal(scr.mle(changed).table, scr.mle(fixed).table, rtol=1e-3)
    means = [float(fit(model).posterior["N"].mean()) for model in (changed, fixed)]
    assert means[0] == pytest.approx(means[1], rel=0.01)
    assert means[0] == pytest.approx(data.n / (1 - 0.85**6), rel=0.03)


@pytest.mark.parametrize("call", [fit, scr.mle])
@pytest.mark.parametrize(
    ("change", "values", "message"),
    [(pm.observe, {"n": 70}, "n has been changed"), (pm.do, {"E_N": 70.0}, "E_N follows from the parameters")],
)
def test_what_cannot_be_set_is_refused(data, call, change, values, message):
    with pytest.raises(scr.DataError, match=message):
        call(change(scr.m0(data), values))


def test_deterministics_and_coords_of_any_type_are_kept(data):
    days = pd.date_range("2024-05-01", periods=3)
    with scr.m0(data) as model:
        model.add_coords({"day": days, "visits": [1, 2]})
        model.add_coord("bare", length=2)
        pm.Deterministic("ever", 1 - (1 - model["p"]) ** pytensor.tensor.arange(1, 4), dims="day")
        pm.Normal("other", dims=("visits", "bare"))
    posterior = fit(model, draws=100).posterior
    assert (posterior.indexes["day"] == days).all()
    assert posterior["ever"].sel(day=days[0]).values == pytest.approx(posterior["p"].values)
    with pytest.raises(scr.DataError, match="has its own other"):
        scr.mle(model)


def test_a_potential_moves_the_fit(data):
    with scr.m0(data) as model:
        pm.Potential("belief", pm.logp(pm.Normal.dist(0.5, 0.001), model["p"]))
    assert float(fit(model, draws=100).posterior["p"].mean()) == pytest.approx(0.5, abs=0.002)


def test_single_precision_is_named(data):
    with pytensor.config.change_flags(floatX="float32"), pytest.raises(scr.DataError, match="floatX"):
        scr.m0(data)
