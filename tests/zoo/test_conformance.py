"""What every factory must do."""

import math

import numpy as np
import pymc as pm
import pytest
from cases import CASES, SPACE, built, near_the_mode
from helpers import assert_same_posterior, fit, mle, pointwise, uncompiled

import scr_models as scr
from scr_models.engines.summed import chance_of_detection
from scr_models.likelihood.op import labelled_in
from scr_models.model.changes import specification_of
from scr_models.model.graph import marked_in, observables
from scr_models.storage.archive import from_group, to_group


@pytest.fixture(params=CASES)
def name(request):
    return request.param


@pytest.fixture(autouse=True)
def _uncompiled():
    with uncompiled():
        yield


def test_the_kernel_equals_the_reference_and_its_gradient_is_right(name):
    model = built(name)[1]
    point, terms = near_the_mode(model), model.compile_logp(sum=False)
    assert type(model) is pm.Model
    assert "Unknown" not in model.str_repr()
    by_reference = scr.reference_model(model).compile_logp(sum=False)(point)
    np.testing.assert_allclose(np.hstack(terms(point)), np.hstack(by_reference), atol=1e-5)
    rng, step = np.random.default_rng(1), 1e-5
    direction = {key: rng.normal(size=value.shape) for key, value in point.items()}
    ahead, behind = (
        np.hstack(terms({key: point[key] + sign * step * direction[key] for key in point})).sum() for sign in (1, -1)
    )
    slope = model.compile_dlogp()(point) @ np.concatenate([direction[value.name].ravel() for value in model.value_vars])
    assert slope == pytest.approx((ahead - behind) / (2 * step), rel=1e-5, abs=1e-5)


def test_the_samplers_program_equals_the_models_logp(name):
    assert_same_posterior(built(name)[1])


def test_the_samplers_find_the_chance_of_detection_in_the_graph(name):
    model = built(name)[1]
    marked = marked_in(labelled_in([model.logp()]), specification_of(model))
    assert ("log_p_star" in marked) == ("n" in model.named_vars)


@pytest.mark.parametrize("name", [name for name in CASES if not name.startswith(("cjs", "transects", "group"))])
def test_the_reported_chance_of_detection_is_the_likelihoods(name):
    model = built(name)[1]
    spec = specification_of(model)
    values = spec.guess()
    reported = chance_of_detection(spec.engines.lead, spec, values)
    assert reported["p_detected"].value == pytest.approx(np.exp(pointwise(model)[2]))


def test_the_stored_specification_gives_the_same_likelihood(name):
    spec = specification_of(built(name)[1])
    values = spec.guess()
    ours, theirs = (
        [tuple(observable.terms(spec.total(values), values, np)) for _, observable in observables(one)]
        for one in (spec, from_group(to_group(spec)))
    )
    np.testing.assert_equal(ours, theirs)


def test_building_leaves_numpys_global_generator_alone(name):
    """A library that drew from it would change a seeded fit from one run to the next."""
    data, before = built(name)[0], np.random.get_state()
    CASES[name].build(data)
    np.testing.assert_equal(np.random.get_state(), before)


def test_stock_pymc_calls_work(name):
    model = built(name)[1]
    n = len(specification_of(model).engines.lead.observed["y"].value)
    with model:
        assert pm.sample_prior_predictive(3, random_seed=1).prior_predictive["y"].shape[2] == n
        options = {"initvals": near_the_mode(model), "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(
            6, tune=6, chains=1, step=pm.NUTS(max_treedepth=2, early_max_treedepth=2), random_seed=1, **options
        )
        by_pymc = pm.compute_log_likelihood(idata, var_names=["y"], extend_inferencedata=False, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False).posterior_predictive
    with pytest.warns(scr.FitWarning):
        completed = scr.complete(idata, model, random_seed=1)
    np.testing.assert_allclose(completed.log_likelihood["y"][..., :n], by_pymc["y"], atol=1e-9)  # that of `rippled`
    assert predicted["y"].shape[2:] == completed.observed_data["y"].shape
    assert not CASES[name].by_animal or (np.abs(predicted["y"].to_numpy().reshape(6, n, -1)).sum(axis=2) > 0).all()
    if whole := specification_of(model).population.extent.bounded:
        assert (completed.posterior[whole].to_numpy().reshape(6, -1).sum(axis=1) >= n).all()
    assert all(margin.ndim == 3 for margin in scr.posterior_predictive(completed).posterior_predictive.values())
    assert scr.goodness_of_fit(completed).between(0, 1).all()


OF_OWN_TESTS = ("two_observers", "trials", "group_sizes", "removal_observers", "transects_revisited")  # of other forms


def rewritten(data, rng):
    """The same survey with its rows shuffled, other labels, and lengths in km."""

    def shuffled(frame):
        frame = frame.sample(frac=1, random_state=rng)
        return frame.assign(
            **{column: "z" + frame[column].str[::-1] for column in ("individual", "trap") if column in frame}
        )

    def in_km(frame, *columns):
        return shuffled(frame).assign(**{column: lambda rows, column=column: rows[column] / 1000 for column in columns})

    if isinstance(data, dict):
        return {name: rewritten(survey, rng) for name, survey in data.items()}
    if isinstance(data, scr.Histories):
        return scr.read_histories(
            shuffled(data.animals.assign(history=["".join(map(str, row)) for row in data.matrix]))
        )
    if isinstance(data, scr.Searches):
        shapes = shuffled(data.searched).set_geometry(data.searched.scale(1e-3, 1e-3, origin=(0, 0)))
        options = {"occasions": 3, "detector": data.detector, "units": "km", "shape": data.layouts[0].searched.shape}
        return scr.read_searches(
            in_km(data.captures, "x", "y"), shapes.iloc[:, ::-1].filter(["trap", "geometry"]), **options
        )
    if isinstance(data, scr.Captures):
        options = {"effort": shuffled(data.effort), "detector": data.detector, "units": "km"}
        again = scr.read_captures(shuffled(data.captures), in_km(data.traps, "x", "y"), **options)
        return (
            again.with_telemetry(in_km(data.telemetry.fixes, "x", "y"), linked=data.telemetry.linked)
            if data.telemetry
            else again
        )
    if isinstance(data, scr.Distances):
        table = data.transects.iloc[data.detections["transect"]].reset_index(drop=True)
        table = in_km(table.assign(**data.animals.filter(["sex"]), distance=data.distance), "distance")
        options = {
            "transect": data.transect,
            "bins": data.bins / 1000 if len(data.bins) else None,
            "distance_units": "km",
        }
        return scr.read_distances(table, width=0.1, **options)
    return in_km(data, "x", "y")


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.has_mle and name not in OF_OWN_TESTS])
def test_results_do_not_change_with_row_order_labels_or_units(name):
    data, model = built(name)
    space = scr.StateSpace.from_points(
        SPACE.covariates.assign(x=SPACE.xy[:, 0] / 1000, y=SPACE.xy[:, 1] / 1000)[::-1], units="km"
    )
    other = CASES[name].build(
        rewritten(data, np.random.default_rng(0)),
        space,
        **({"buffer": 0.24} if "buffer" in CASES[name].options else {}),
    )
    ours, theirs = (mle(version).table.filter(regex="^E_[ND]|^phi", axis=0) for version in (model, other))
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=1e-3)
    assert specification_of(model).size.M == specification_of(other).size.M


@pytest.mark.parametrize(
    "name", [name for name in CASES if CASES[name].has_mle and not name.startswith(("mh", "cjs", "transects", "group"))]
)
def test_a_larger_M_does_not_move_N(name):
    data = built(name)[0]
    sizes = [
        mle(CASES[name].build(data, M=M)).table.filter(regex=r"^E_N(\[|$)", axis=0)["estimate"].sum()
        for M in (10**4, math.inf)
    ]
    assert sizes[0] == pytest.approx(sizes[1], rel=1e-3)


@pytest.mark.parametrize(("name", "tune"), [("m0", 100), ("scr_discrete", None)])
def test_a_seed_reproduces_a_fit_on_any_number_of_cores(name, tune):
    first, second, other = (
        fit(built(name)[1], draws=100, cores=cores, random_seed=seed, tune=tune)
        for cores, seed in ((1, 1), (2, 1), (2, 2))
    )
    assert first.posterior.to_dataset().equals(second.posterior.to_dataset())
    assert not first.posterior["N"].equals(other.posterior["N"])
