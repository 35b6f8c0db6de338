"""A sample of the trials in `benchmarks`, and that no factory or call escapes them. CI runs more of each."""

import numpy as np
import pytest

import scr_models as scr
from benchmarks import analyses, combinations, reported


def test_every_factory_has_random_analyses_and_a_scenario():
    assert len(analyses.factories()) >= 15
    assert set(analyses.factories()) == set(analyses.RECIPES)
    made = {make(np.random.default_rng(0)).analysis.factory for make in reported.SCENARIOS.values()}
    assert made == set(analyses.factories())


def test_every_call_that_takes_a_fit_is_tried():
    tried = {*combinations.CALLS, *combinations.PICTURES, "save", "complete"}  # `fit` runs `complete`
    tried.add("submodel")  # no factory has one, so tests/parts tries it
    assert len(combinations.calls_that_take_a_fit()) >= 30
    assert combinations.calls_that_take_a_fit() <= tried


def test_every_factory_keeps_its_warnings():
    assert all(hasattr(getattr(scr, name), "__wrapped__") for name in analyses.factories())


@pytest.mark.parametrize("seed", [0, 11])
def test_a_random_analysis_gives_results_or_refusals(seed):
    trial = combinations.trial_of(seed)
    assert not trial.faults
    assert trial.worked["loaded summary"]


@pytest.mark.parametrize(
    "seed",
    [290, 305, 375, 625, 878, 1110, 1220, 1405],
    ids=[
        "an estimate past all bounds",
        "an empty stratum",
        "a chain that stays",
        "a slight excess",
        "no later recapture",
        "a refit from a boundary",
        "runaway growth",
        "a likelihood with no peak",
    ],
)
@pytest.mark.thorough
def test_a_rare_analysis_gives_results_or_refusals(seed):
    assert not combinations.trial_of(seed).faults


def test_a_crash_and_a_missing_number_are_faults():
    trial = combinations.Trial()
    trial.step("crash", lambda: {}["key"])
    trial.step("sentence", lambda: "about nan animals")
    trial.step("refusal", lambda: scr.read_histories([]))
    assert ([fault.split(":")[0] for fault in trial.faults], list(trial.refusals)) == (
        ["crash", "sentence"],
        ["refusal"],
    )


@pytest.mark.parametrize("name", ["jolly_seber", "overdispersed"])
@pytest.mark.thorough
def test_reported_numbers_cover_the_truth(name):
    found = [claim for seed in range(6) for claim in reported.claims(name, seed)]
    assert not reported.judged(found)["fails"].any()
    doubled = [claim._replace(truth=2 * claim.truth) for claim in found]
    assert reported.judged(doubled)["fails"].mean() > 0.6
