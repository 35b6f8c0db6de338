"""Trends and smooth maps, over simulated surveys: python -m benchmarks.decisions {trends,smooths,smooth_time}"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import scr_models as scr
from benchmarks.shared import Rows, grid, show, timed
from scr_models.studies.jobs import IN_A_JOB, run_jobs

TRAPS = grid(8, 100)
SPACE = scr.StateSpace.from_buffer(TRAPS, 200, spacing=50).with_covariates(
    patch=lambda x, y: np.sin(x / 150) * np.cos(y / 150)
)
DETECTION, RATIO = {"p0": 0.2, "sigma": 55}, 0.6


def replicated(job: Callable[[int], dict[str, float]], replicates: int) -> dict[str, float]:
    outcomes = [outcome for _, outcome in run_jobs({seed: partial(job, seed) for seed in range(replicates)}, None)]
    rows = [outcome.value for outcome in outcomes if not outcome.error]
    return {"replicates": len(rows), **pd.DataFrame(rows).mean()}


def one_trend(seed: int) -> dict[str, float]:
    truth = DETECTION | {"E_N": 160, "D_coef": np.log(RATIO)}
    data = scr.simulate_captures(TRAPS, SPACE, truth, occasions={1: 4, 2: 4}, formula="D ~ session", seed=seed)
    idata = scr.fit(scr.scr_discrete(data, SPACE, formula="D ~ session"), 300, chains=2, random_seed=seed, **IN_A_JOB)
    row = scr.trend(idata).iloc[0]
    return {"ratio": row["ratio"], "covered": row["lower"] <= RATIO <= row["upper"], "seen": row["p_decline"] > 0.95}


def one_smooth(strength: float, seed: int) -> dict[str, float]:
    truth = DETECTION | {"E_N": 250, "D_coef": strength}
    data = scr.simulate_captures(TRAPS, SPACE, truth, occasions=6, formula="D ~ patch", seed=seed)
    idata = scr.fit(scr.scr_discrete(data, SPACE, formula="D ~ s(x, y)"), 300, chains=2, random_seed=seed, **IN_A_JOB)
    true = np.exp(strength * SPACE.covariates["patch"].to_numpy())
    within = ((SPACE.xy >= 0) & (SPACE.xy <= 700)).all(axis=1)
    true = np.log(250 * true / true.sum() / SPACE.cell_area)[within]
    draws = np.log(scr.predict(idata, "D", pd.DataFrame(SPACE.xy[within], columns=["x", "y"])))
    low, middle, high = draws.quantile([0.025, 0.5, 0.975], ("chain", "draw")).to_numpy()
    return {
        "true sd": true.std(),
        "fitted sd": middle.std(),
        "error": np.sqrt(np.mean((middle - true) ** 2)),
        "cells covered": np.mean((low <= true) & (true <= high)),
    }


def trends() -> Rows:
    return {f"a ratio of {RATIO}": replicated(one_trend, 600)}


def smooths() -> Rows:
    """Log density among the traps."""
    return {
        name: replicated(partial(one_smooth, strength), 20) for name, strength in {"flat": 0, "patchy": 1.5}.items()
    }


def smooth_time() -> Rows:
    example, rows = scr.datasets.load("example"), {}

    def fitted(formula: str | None) -> object:
        return scr.fit(scr.scr_discrete(example.data, example.space, formula=formula), random_seed=1, progressbar=False)

    fitted(None)
    for formula in (None, "D ~ s(x, y)", "D ~ s(forest)", "p0 ~ (1 | trap)", "D ~ sex * forest"):
        idata, seconds = timed(partial(fitted, formula))
        rows[formula or "plain"] = {"seconds": seconds, "least ESS": scr.summary(idata)["ess"].min()}
    return {name: row | {"times plain": row["seconds"] / rows["plain"]["seconds"]} for name, row in rows.items()}


if __name__ == "__main__":
    tables = {table.__name__: table for table in (trends, smooths, smooth_time)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    warnings.simplefilter("ignore", scr.FitWarning)
    show(tables[parser.parse_args().table]())
