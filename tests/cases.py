"""One small survey and model for each factory. A new part adds a row to CASES."""

import warnings
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from helpers import grid_traps

import scr_models as scr
from scr_models.model.changes import specification_of

TRAPS = grid_traps(4).assign(bait=np.linspace(-1, 1, 16))


SPACE = scr.StateSpace.from_buffer(TRAPS, 240, spacing=60).with_covariates(east=lambda x, y: (x - 150) / 200)


PLOTS = {
    "trap": [*"AAAAAA", *"BBB"],
    "x": [0, 200, 200, 90, 90, 0, 150, 300, 300],
    "y": [0, 0, 90, 90, 300, 300, 300, 300, 120],
}
TRAIL = {"trap": "A", "x": [0, 300, 250, 0], "y": [0, 50, 200, 300]}
SEXES = {"sex": {"female": 0.5, "male": 0.5}}


SPATIAL = {"N": 24, "p0": 0.3, "sigma": 80}


SEEN_BY_TWO = {"N": 90, "sigma": 50, "p0": 0.8, "p0_coef": [-0.02]}
HAZARD = {"N": 24, "lam0": 0.4, "sigma": 80}


@dataclass(frozen=True)
class Case:
    simulate: Any
    factory: Any
    options: dict = field(default_factory=dict)
    has_mle: bool = True
    by_animal: bool = True  # whether `y` has a row for each, and the model an M

    def build(self, data, space=SPACE, **options):
        needs_space = self.factory in (
            scr.scr_discrete,
            scr.scr_inhomogeneous,
            scr.point_process,
            scr.scr_open,
            scr.integrated,
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*overlap and are not linked")
            return self.factory(data, *[space] * needs_space, **self.options | options)


def histories(truth, **options):
    return lambda: scr.simulate_histories({"N": 60, **truth}, occasions=6, seed=3, **options)


def captures(truth, occasions=4, **options):
    return lambda: scr.simulate_captures(TRAPS, SPACE, truth, occasions=occasions, seed=2, **options)


VITAL = {"N_super": 50, "phi": 0.7, "f": 0.3}
LIFE = VITAL | {"p": 0.5, "recovery": 0.4, "leave": 0.2, "stay_away": 0.5, "transition": [[0.7, 0.3], [0.4, 0.6]]}


def years(detector):
    def simulate():
        truth, options = (
            VITAL | {"N_super": 40, "lam0": 0.9, "sigma": 80, "dispersal": 80},
            {"covariates": SEXES, "removal": 0.05},
        )
        data = scr.simulate_open(
            TRAPS, SPACE, truth, occasions={1: 2, 2: 2, 4: 2}, movement="normal", detector=detector, seed=3, **options
        )
        rows = data.captures.assign(sex=lambda table: table["sex"].where(table["individual"].astype(int) % 4 > 0))
        return scr.read_captures(rows, TRAPS, occasions=2, detector=detector)

    return simulate


def distances(**options):
    return lambda: scr.simulate_distances(
        {"N": 70, "sigma": 40}, width=100, effort=[2, 3, 4], seed=1, covariates=SEXES, **options
    )


def collared_years():
    """Two collars on animals that were caught in that session, and one on an animal that never was."""
    data = years("count")()
    caught = data.captures.drop_duplicates(["session", "individual"]).merge(TRAPS).iloc[[0, -1]]
    collars = pd.concat([caught, caught.head(1).assign(individual="never caught")])[["session", "individual", "x", "y"]]
    fixes = collars.iloc[np.repeat(range(3), 5)].copy()
    fixes[["x", "y"]] += np.random.default_rng(0).normal(0, 80, (15, 2))
    return data.with_telemetry(fixes)


def several(**options):
    def simulate():
        plans = {"cameras": captures(SPATIAL)(), "lines": distances(sites={"east": [-1, 0, 1]})()}
        plans["nets"] = scr.simulate_captures(TRAPS[::2], SPACE, HAZARD, occasions=2, detector="multi", seed=1)
        truth = {"N": 24, "p0_cameras": 0.2, "lam0_nets": 0.4, "sigma": 80, "sigma_lines": 40}
        return scr.simulate_integrated(plans, SPACE, truth, covariates=SEXES, seed=1, **options)

    return simulate


STAGES = {"transition": LIFE["transition"], "p_classified": 0.7}
AT_TRAPS = {"lam0": 0.9, "sigma": 80}


def over_the_years(truth, **options):
    return lambda: scr.simulate_open(
        TRAPS, SPACE, AT_TRAPS | truth, occasions={1: 2, 2: 2, 3: 2}, detector="count", seed=3, **options
    )


def monitored():
    """Cameras, nets and transects over three years."""
    plans = {"cameras": over_the_years(VITAL)(), "lines": distances(sites={"east": [-1, 0, 1], "year": [1, 2, 3]})()}
    plans["nets"] = scr.simulate_open(
        TRAPS[::2], SPACE, AT_TRAPS | VITAL, occasions={1: 2, 2: 2, 3: 2}, detector="multi", seed=1
    )
    truth = VITAL | {"N_super": 40, "lam0_cameras": 0.6, "lam0_nets": 0.4, "sigma": 80, "sigma_lines": 40}
    return scr.simulate_open(plans, SPACE, truth, covariates=SEXES, seed=1)


CASES = {
    "m0": Case(histories({"p": 0.3}), scr.m0),
    "mt": Case(histories({"p": 0.3}), scr.mt),
    "mb": Case(histories({"p": 0.3, "p_coef": 0.7}, formula="p ~ b"), scr.mb),
    **{
        f"mh_{mixture}": Case(histories({"p0": 0.4, "sigma_p": 1.3}), scr.mh, {"mixture": mixture})
        for mixture in ("logit_normal", "beta", "finite")
    },
    "covariate": Case(
        histories({"p0": 0.1, "p0_coef": 0.3}, formula="p0 ~ mass", covariates={"mass": pm.Normal.dist(5, 1)}),
        scr.individual_covariate,
        {"covariate": "mass"},
    ),
    "lines": Case(distances(), scr.distance_sampling, {"formula": "sigma ~ sex"}),
    "binned_points": Case(
        distances(transect="point", bins=[0, 20, 40, 70, 100]), scr.distance_sampling, {"detection": "exponential"}
    ),
    "scr0": Case(captures(SPATIAL), scr.scr0, {"buffer": 240}),
    "scr_discrete": Case(
        captures(SPATIAL, covariates=SEXES), scr.scr_discrete, {"formula": ["p0 ~ bk + bait", "sigma ~ sex"]}
    ),
    "scr_inhomogeneous": Case(
        captures(HAZARD | {"N": 36}, {"a": 3, "b": 4}, detector="multi", removal=0.1),
        scr.scr_inhomogeneous,
        {"formula": ["D ~ east + session", "lam0 ~ b"]},
    ),
    "smooth_by_class": Case(
        captures(SPATIAL | {"N": 40}, {"a": 3, "b": 3}, covariates=SEXES),
        scr.scr_discrete,
        {"formula": ["D ~ sex * session + s(east, k=4)", "p0 ~ (1 | t) + (1 | session) + offset(bait)"]},
        has_mle=False,
    ),
    "cost": Case(captures(HAZARD, detector="count"), scr.scr_discrete, {"formula": "cost ~ east"}),
    "plots": Case(
        lambda: scr.simulate_searches(
            PLOTS, SPACE, HAZARD | {"lam0": 1.2}, occasions=3, detector="multi", removal=0.1, seed=1
        ),
        scr.scr_discrete,
        {"formula": "lam0 ~ bk"},
    ),
    "trail": Case(
        lambda: scr.simulate_searches(TRAIL, SPACE, HAZARD, occasions=3, shape="line", covariates=SEXES, seed=1),
        scr.scr_discrete,
        {"formula": "sigma ~ sex"},
    ),
    "telemetry": Case(
        captures(HAZARD, detector="count", covariates=SEXES, collars=2, fixes=5),
        scr.scr_discrete,
        {"formula": ["use ~ east", "sigma ~ sex"]},
    ),
    "telemetry_apart": Case(captures(SPATIAL, collars=2, fixes=5, linked=False), scr.scr0, {"buffer": 240}),
    "cosines": Case(
        distances(), scr.distance_sampling, {"adjustments": [2], "multipliers": {"rate": pm.Gamma.dist(40, 40)}}
    ),
    "hermite": Case(distances(), scr.distance_sampling, {"adjustments": [4], "series": "hermite"}),
    "removal_observers": Case(
        lambda: scr.simulate_distances(SEEN_BY_TWO, width=100, effort=[2, 3, 4], observers="removal", seed=1),
        scr.distance_sampling,
    ),
    "transects_revisited": Case(
        lambda: scr.simulate_distances(
            {"N": 40, "sigma": 50, "available": 0.6}, width=100, effort=[1] * 8, visits=3, covariates=SEXES, seed=1
        ),
        scr.distance_sampling,
        {"formula": ["available ~ visit", "sigma ~ sex"], "counts": "negative_binomial"},
        by_animal=False,
    ),
    "two_observers": Case(
        lambda: scr.simulate_distances(SEEN_BY_TWO, width=100, effort=[2, 3, 4], observers="independent", seed=1),
        scr.distance_sampling,
        {"formula": "p0 ~ distance + observer"},
    ),
    "trials": Case(
        lambda: scr.simulate_distances(SEEN_BY_TWO, width=100, effort=[2, 3, 4], observers="trial", seed=1),
        scr.distance_sampling,
    ),
    "group_sizes": Case(
        lambda: scr.simulate_distances(
            {"N": 70, "sigma": 40, "companions": 3, "size_coef": [0.4], "size_dispersion": 2},
            width=100,
            effort=[2, 3, 4],
            sites={"wood": [0, 1, 0.4]},
            formula="size ~ wood",
            seed=1,
        ),
        scr.distance_sampling,
        {"formula": ["D ~ wood", "size ~ wood"]},
        by_animal=False,
    ),
    "bursts": Case(
        captures(HAZARD | {"dispersion": 1}, detector="count"), scr.scr_discrete, {"counts": "negative_binomial"}
    ),
    "transects": Case(
        distances(sites={"wood": [0, 1, 0.4]}),
        scr.distance_sampling,
        {"formula": ["D ~ wood", "sigma ~ sex"], "counts": "negative_binomial"},
        by_animal=False,
    ),
    "cjs": Case(
        lambda: scr.simulate_open_histories(VITAL | {"p": 0.4}, sessions=3, occasions=2, covariates=SEXES, seed=1),
        scr.cjs,
        {"formula": ["phi ~ sex", "p ~ b"]},
    ),
    "jolly_seber": Case(
        lambda: scr.simulate_open_histories(VITAL | {"p": 0.6}, sessions=5, seed=1),
        scr.jolly_seber,
        {"formula": "f ~ T"},
    ),
    "cjs_of_all_parts": Case(
        lambda: scr.simulate_open_histories(
            LIFE | {"N_super": 60}, sessions=4, occasions=2, states="AB", emigration="markov", seed=1
        ),
        scr.cjs,
        {
            "formula": ["phi ~ age + (1 | individual)", "p ~ caught_last + state", "transition ~ T"],
            "emigration": "markov",
            "transients": True,
        },
        has_mle=False,
    ),
    "jolly_seber_of_all_parts": Case(
        lambda: scr.simulate_open_histories(
            LIFE | {"N_super": 60}, sessions=4, occasions=2, states="AB", emigration="markov", unmarked=True, seed=1
        ),
        scr.jolly_seber,
        {"formula": ["phi ~ state + ar1(session)", "p ~ marked", "f ~ fixed(0.1, session=2)"], "emigration": "random"},
        has_mle=False,
    ),
    "scr_open_of_all_parts": Case(
        lambda: scr.simulate_open(
            TRAPS,
            SPACE,
            VITAL | {"N_super": 20, "p0": 0.4, "sigma": 80, "recovery": 0.5},
            occasions={1: 2, 2: 2, 4: 2},
            unmarked=True,
            after_last=True,
            seed=3,
        ),
        scr.scr_open,
        {"movement": "normal", "formula": ["phi ~ east", "p0 ~ marked_here + caught_last"]},
        has_mle=False,
    ),
    "scr_open_normal": Case(
        years("multi"), scr.scr_open, {"movement": "normal", "formula": ["dispersal ~ sex", "D ~ east"]}
    ),
    "scr_open_exponential": Case(years("count"), scr.scr_open, {"movement": "exponential", "formula": "lam0 ~ b"}),
    "scr_open_independent": Case(years("count"), scr.scr_open, {"movement": "independent", "formula": "D ~ east"}),
    "scr_open_telemetry": Case(collared_years, scr.scr_open, {"movement": "normal", "formula": "sigma ~ sex"}),
    "cjs_unknown_states_fates": Case(
        lambda: scr.simulate_open_histories(
            STAGES | {"p": 0.5, "phi": 0.7}, sessions=4, releases=[15] * 4, states="AB", collars=0.3, seed=1
        ),
        scr.cjs,
        {"formula": ["phi ~ cohort", "p_classified ~ state", "transition ~ state"]},
        has_mle=False,
    ),
    "jolly_seber_entries": Case(
        lambda: scr.simulate_open_histories({"N_super": 80, "phi": 0.7, "entry": 0.5, "p": 0.6}, sessions=4, seed=1),
        scr.jolly_seber,
        {"recruitment": "entry", "formula": "entry ~ T"},
    ),
    "jolly_seber_density": Case(
        lambda: scr.simulate_open_histories(VITAL | {"N_super": 200, "p": 0.6, "f": 0.6}, sessions=5, seed=1),
        scr.jolly_seber,
        {"formula": ["f ~ density", "phi ~ density"]},
    ),
    "cjs_in_space": Case(
        over_the_years({"phi": 0.7, "transient": 0.2, "dispersal": 80}, releases=[10, 10, 3], movement="normal"),
        scr.scr_open,
        {"given": "first_capture", "transients": True, "movement": "normal", "formula": "lam0 ~ age"},
    ),
    "scr_open_conditions": Case(
        over_the_years(VITAL | STAGES | {"N_super": 25, "leave": 0.3}, states="AB", emigration="random", collars=0.3),
        scr.scr_open,
        {"emigration": "random", "movement": "static", "formula": "sigma ~ state"},
        has_mle=False,
    ),
    "scr_open_several": Case(
        monitored,
        scr.scr_open,
        {"movement": "normal", "formula": ["D ~ east", "sigma ~ sex", "f ~ density"]},
        has_mle=False,
    ),
    "scr_open_apart": Case(monitored, scr.scr_open, {"linked": False, "movement": "static"}, has_mle=False),
    "mh_sessions": Case(captures(SPATIAL | {"N": 60}, {"a": 4, "b": 3}), scr.mh, {"formula": "p0 ~ session"}),
    "integrated": Case(several(), scr.integrated, {"formula": ["D ~ east", "sigma ~ sex", "lam0_nets ~ b"]}),
    "integrated_apart": Case(several(linked=False), scr.integrated, {"linked": False, "formula": "sigma ~ sex"}),
    "point_process": Case(
        lambda: scr.simulate_points(SPACE, {"N": 30}, seed=1), scr.point_process, {"formula": "D ~ east"}
    ),
}


@cache
def built(name):
    data = CASES[name].simulate()
    return data, CASES[name].build(data)


def near_the_mode(model):
    start = specification_of(model).start
    values = {variable: start[variable.name] for variable in model.free_RVs if variable.name in start}
    point = pm.initial_point.make_initial_point_fn(model=model, overrides=values, return_transformed=True)(0)
    rng = np.random.default_rng(0)
    return {key: value + rng.normal(0, 0.1, value.shape) - 4 * key.startswith("psi") for key, value in point.items()}
