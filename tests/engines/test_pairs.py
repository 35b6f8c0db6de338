"""Every population with every survey: each pair works, or is refused where the engine is chosen."""

import traceback
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pymc as pm
import pytest
from cases import AT_TRAPS, PLOTS, SPACE, TRAPS, VITAL
from helpers import assert_same_posterior, fit
from microphones import TRUTH, silent

import scr_models as scr
from scr_models.model.changes import specification_of
from scr_models.parts.others import Census

YEARS = {1: 2, 2: 2, 3: 2}
LIFE = AT_TRAPS | VITAL | {"N_super": 30}
CLOSED = AT_TRAPS | {"N": 40}

POPULATIONS = {
    "closed": lambda: scr.Population(),
    "closed in space": lambda: scr.Population(SPACE),
    "open": lambda: scr.OpenPopulation(),
    "open in space": lambda: scr.OpenPopulation(SPACE, movement="static"),
    "marked": lambda: scr.OpenPopulation(given="first_capture"),
    "marked in space": lambda: scr.OpenPopulation(SPACE, movement="static", given="first_capture"),
}
WITHOUT_PLACES = {"closed", "open", "marked"}
IN_SPACE = {f"{name} in space" for name in WITHOUT_PLACES}


def at_traps():
    return scr.simulate_open(TRAPS, SPACE, LIFE, occasions=YEARS, detector="count", seed=1)


def searched():
    plan = scr.simulate_searches(PLOTS, SPACE, CLOSED, occasions=YEARS, seed=1)
    return scr.simulate_open(plan, SPACE, LIFE, seed=1)


def heard():
    plans = {"calls": dict.fromkeys(YEARS, silent(TRAPS))}
    return scr.simulate_open(plans, SPACE, VITAL | TRUTH | {"N_super": 30}, seed=1)["calls"]


def blurred(truth, **options):
    """Its IDs are the same in each session."""
    data = scr.simulate_captures(TRAPS, SPACE, CLOSED | truth, occasions=YEARS, detector="count", seed=1, **options)
    numbers = data.animals.groupby("session").cumcount().astype(str).astype(object)
    return replace(data, animals=data.animals.assign(individual=numbers))


def resighted():
    survey = scr.simulate_mark_resight(TRAPS, SPACE, CLOSED, occasions=YEARS, marked=4, seed=1)
    return survey._asdict() | {"marked": dict.fromkeys(YEARS, 4)}


# Each survey, and the populations that it works with. An open model takes each ID for an animal, and says so.
SURVEYS = {
    "histories": (lambda: scr.simulate_open_histories(VITAL | {"p": 0.5}, sessions=4, seed=1), WITHOUT_PLACES),
    "traps": (at_traps, IN_SPACE | {"closed"}),
    "searches": (searched, IN_SPACE | {"closed"}),
    "calls": (heard, IN_SPACE),
    "transects": (
        lambda: scr.simulate_distances({"N": 70, "sigma": 40}, width=100, effort=[2, 3, 4], seed=1),
        {"closed", "closed in space"},
    ),
    "counts": (lambda: scr.simulate_counts(TRAPS, SPACE, CLOSED, occasions=YEARS, seed=1), {"closed in space"}),
    "resightings": (resighted, {"closed in space"}),
    "unidentified": (lambda: blurred({"p_identified": 0.7}), IN_SPACE | {"closed"}),
    "flanks": (lambda: blurred({}, flanks=True), IN_SPACE | {"closed"}),
    "census": (lambda: scr.simulate_points(SPACE, {"N": 30}, seed=1), {"closed in space"}),
}


@cache
def survey(name):
    return SURVEYS[name][0]()


def model_of(population, name):
    with warnings.catch_warnings(action="ignore"):
        data = survey(name)
        if name == "census":
            return POPULATIONS[population]().model(Census(specification_of(scr.point_process(data, SPACE)).data))
        return POPULATIONS[population]().model({name: data} if isinstance(data, dict) else data)


@pytest.mark.parametrize("name", SURVEYS)
@pytest.mark.parametrize("population", POPULATIONS)
def test_a_pair_works_or_is_refused_where_the_engine_is_chosen(population, name):
    if population not in SURVEYS[name][1]:
        with pytest.raises(scr.DataError) as refusal:
            model_of(population, name)
        assert traceback.extract_tb(refusal.tb)[-1].name == "engine_for"
        return
    model = model_of(population, name)
    assert type(model) is pm.Model
    if specification_of(model).engines.lead.sampler:
        assert np.isfinite(fit(model, draws=10, tune=5, chains=1).posterior["N"]).all()
    else:
        assert_same_posterior(model)
