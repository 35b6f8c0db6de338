"""What a wrong model does, over simulated surveys: python -m benchmarks.misfit {goodness,landscapes}"""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import scr_models as scr
from benchmarks.shared import grid, show

TRAPS = grid(8, 100)
SPACE = scr.StateSpace.from_buffer(TRAPS, 275, spacing=50).with_covariates(
    patch=lambda x, y: np.sin(x / 100) * np.sin(y / 100), ridge=lambda x, y: np.cos(x / 55) + np.cos(y / 160) / 2
)
N, REPLICATES = 120, 100
TRUTHS: dict[str, tuple[dict[str, float], dict[str, Any]]] = {
    "the true model": ({}, {}),
    "logit p0 varies with sd 2": ({"p0_coef": 2}, {"formula": "p0 ~ z", "covariates": {"z": pm.Normal.dist()}}),
    "log density varies with sd 2": ({"D_coef": 4}, {"formula": "D ~ patch"}),
}


def goodness() -> dict[str, dict[str, float]]:
    """The share of surveys in which each p-value of the constant model is under 0.05."""
    rows = {}
    for name, (truth, options) in TRUTHS.items():
        flagged = []
        for seed in range(REPLICATES):
            data = scr.simulate_captures(
                TRAPS, SPACE, {"N": N, "p0": 0.2, "sigma": 55} | truth, occasions=8, seed=seed, **options
            )
            idata = scr.fit(scr.scr_discrete(data, SPACE), draws=100, chains=2, random_seed=seed, progressbar=False)
            flagged.append(scr.goodness_of_fit(idata, draws=200, random_seed=seed) < 0.05)
        rows[name] = dict(pd.DataFrame(flagged).assign(any=lambda table: table.any(axis=1)).mean())
    return rows


def resisted(seed: int) -> tuple[scr.Captures, dict[str, float]]:
    truth = {"E_N": N, "lam0": 0.4, "sigma": 60, "cost_coef": 1.5}
    return scr.simulate_captures(
        TRAPS, SPACE, truth, occasions=6, detector="count", formula="cost ~ ridge", seed=seed
    ), {"E_N": N}


def landscapes() -> dict[str, dict[str, float]]:
    """Maximum-likelihood estimates of E_N where movement meets strong resistance."""
    rows = {}
    for name, formula in {"least-cost": "cost ~ ridge", "straight-line": None}.items():
        model = partial(scr.scr_discrete, space=SPACE, formula=formula)
        rows[name] = dict(
            scr.simulation_study(resisted, model, replicates=REPLICATES, method="mle", progressbar=False).summary.loc[
                "E_N"
            ]
        )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["goodness", "landscapes"])
    warnings.simplefilter("ignore", scr.FitWarning)
    show({"goodness": goodness, "landscapes": landscapes}[parser.parse_args().table]())
