"""Whether plans come true: python -m benchmarks.planning designs|layouts [REPLICATES]"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import scr_models as scr
from benchmarks.shared import Rows, grid, peak_gigabytes, show

SEXES = {"sex": {"female": 0.6, "male": 0.4}}
HAZARD = {"D": 40, "lam0": 0.15, "sigma": 60}
CHANCE = {"D": 40, "p0": 0.15, "sigma": 60}


class Plan(NamedTuple):
    traps: Any
    truth: dict[str, Any]
    options: dict[str, Any]
    target: str = "E_D"
    simulator: Callable[..., Any] = scr.simulate_captures
    factory: Callable[..., Any] = scr.scr_discrete


def habitat(side: float, spacing: float) -> scr.StateSpace:
    space = scr.StateSpace.from_polygon([(0, 0), (side, 0), (side, side), (0, side)], spacing=spacing)
    return space.with_covariates(forest=lambda x, y: np.sin(x / 230) + np.cos(y / 310))


def designs(space: scr.StateSpace) -> dict[str, Plan]:
    square = scr.trap_grid(space, 64, 120)
    corners = grid(2, 900)[["x", "y"]].to_numpy() + 450
    clusters = pd.concat([grid(4, 70)[["x", "y"]] + corner for corner in corners]).assign(trap=range(64))
    line = pd.DataFrame({"trap": range(30), "x": 250 + 50.0 * np.arange(30), "y": 1000})
    lines = scr.simulate_distances({"D": 40, "sigma": 30}, width=80, effort=[3] * 10, seed=1)
    cameras = scr.simulate_captures(square, space, CHANCE, occasions=4, seed=1)
    five = {"occasions": 5}
    steep = CHANCE | {"p0": 0.3, "sigma": 40}
    years = {"occasions": dict.fromkeys(range(3), 4), "movement": "static"}
    return {
        "a grid of proximity detectors": Plan(square, CHANCE, {"occasions": 10}),
        "the same, on half the occasions": Plan(square, CHANCE, five),
        "clusters of count detectors": Plan(clusters, HAZARD, five | {"detector": "count"}),
        "a line of multi-catch traps": Plan(line, HAZARD | {"D": 100}, {"occasions": 8, "detector": "multi"}),
        "single-catch traps": Plan(square, HAZARD | {"D": 70, "lam0": 0.25}, five | {"detector": "single"}),
        "an exponential curve": Plan(square, steep, {"occasions": 12, "detection": "exponential"}),
        "the same, on five occasions": Plan(square, steep, five | {"detection": "exponential"}),
        "a response at each trap": Plan(square, CHANCE | {"p0_coef": 1}, {"occasions": 7, "formula": "p0 ~ bk"}),
        "sigma by sex": Plan(
            square, CHANCE | {"sigma_coef": 0.4}, five | {"formula": "sigma ~ sex", "covariates": SEXES}
        ),
        "a slope on habitat": Plan(
            square, CHANCE | {"D": 70, "D_coef": 0.6}, five | {"formula": "D ~ forest"}, "D_coef[forest]"
        ),
        "cameras and transects": Plan(
            {"cameras": cameras, "lines": lines},
            {"D": 40, "p0_cameras": 0.15, "sigma": 60, "sigma_lines": 30},
            {},
            simulator=scr.simulate_integrated,
            factory=partial(scr.integrated, counts="poisson"),
        ),
        "survival over three years": Plan(
            square,
            {"E_N_super": 260, "p0": 0.15, "sigma": 60, "phi": 0.7, "f": 0.3},
            years,
            "phi",
            scr.simulate_open,
            scr.scr_open,
        ),
    }


def tried(plan: Plan, space: scr.StateSpace, replicates: int) -> dict[str, float]:
    with warnings.catch_warnings(record=True, action="always", category=scr.FitWarning) as warned:
        expected = scr.precision(plan.traps, space, plan.truth, **plan.options)["estimate"]
    began = time.perf_counter()
    predicted = scr.precision(plan.traps, space, plan.truth, **plan.options).loc[plan.target]
    seconds = time.perf_counter() - began
    truth = float(predicted["estimate"])
    of_model = {name: value for name, value in plan.options.items() if name in ("formula", "detection", "movement")}

    def simulate(seed: int) -> tuple[Any, dict[str, float]]:
        return plan.simulator(plan.traps, space, plan.truth, **plan.options, seed=seed), {plan.target: truth}

    model = partial(plan.factory, space=space, **of_model)
    study = scr.simulation_study(simulate, model, replicates=replicates, method="mle", progressbar=False)
    fits = study.results
    return {
        "moves": expected.filter(like="moves").sum(),
        "warns": sum(one.category is scr.FitWarning for one in warned),
        "predicted CV": predicted["cv"],
        "CV of the estimates": fits["estimate"].std() / truth,
        "their mean stated CV": fits["sd"].mean() / truth,
        "bias": fits["estimate"].mean() / truth - 1,
        "coverage": study.summary["coverage"].item(),
        "fits": len(fits),
        "seconds": seconds,
    }


def layouts(replicates: int) -> Rows:
    wolverines = scr.datasets.load("wolverine")
    small = habitat(2000, 40)
    large = habitat(10_000, 50)
    sexes = {"occasions": 5, "formula": ["D ~ forest", "sigma ~ sex"], "covariates": SEXES}
    sloping = CHANCE | {"D": 70, "D_coef": 0.6, "sigma_coef": 0.4}
    problems = {
        "40 cameras for wolverines": (
            40,
            wolverines.space,
            Plan(wolverines.space, {"D": 0.02, "lam0": 0.05, "sigma": 4000}, {"occasions": 30, "detector": "count"}),
        ),
        "50 traps for a slope, with sexes": (50, small, Plan(habitat(2000, 60), sloping, sexes, "D_coef[forest]")),
        "300 traps among 10,000 sites": (300, large, Plan(habitat(10_000, 100), sloping | {"D": 10}, sexes)),
    }
    rows = {}
    for name, (n, space, plan) in problems.items():
        began = time.process_time()
        traps = scr.place_traps(plan.traps, n, space, plan.truth, **plan.options, target=plan.target, seed=1)
        cost = {"CPU seconds to place": time.process_time() - began, "GB": peak_gigabytes()}
        rows[name] = cost | tried(plan._replace(traps=traps), space, replicates // (1 + (n > 100)))
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["designs", "layouts"])
    parser.add_argument("replicates", type=int, nargs="?", default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.study == "layouts":
        show(layouts(options.replicates))
    else:
        space = habitat(2000, 40)
        show({name: tried(plan, space, options.replicates) for name, plan in designs(space).items()})
