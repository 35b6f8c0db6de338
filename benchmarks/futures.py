"""How often a forecast's intervals cover futures that are simulated apart: python -m benchmarks.futures [REPLICATES]"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import scr_models as scr
from benchmarks import analyses, nature
from benchmarks.nature import Life
from benchmarks.shared import show
from scr_models.studies.jobs import IN_A_JOB, run_jobs

YEARS, QUOTA, AHEAD = range(2018, 2024), 8, 5


def replicate(factory: str, seed: int) -> np.ndarray:
    """The share of the forecast's draws that lie below the true future, in each year."""
    rng = np.random.default_rng(seed)
    life = Life(90, YEARS, phi=rng.uniform(0.65, 0.85), f=rng.uniform(0.2, 0.4))
    survey, read = (
        (nature.trapping, analyses.captures) if factory == "scr_open" else (nature.ringing, analyses.histories)
    )
    field = nature.found_dead(rng, survey(rng, life, occasions=3), recovery=0.3)
    future = [field.truth["N"][-1]]
    for _ in range(AHEAD):
        left = max(future[-1] - QUOTA, 0)
        future.append(rng.binomial(left, life.phi) + rng.poisson(left * life.f))
    fit = scr.fit(analyses.Analysis(factory, read, field.tables).model(), 200, chains=2, random_seed=seed, **IN_A_JOB)
    draws = scr.forecast(fit, AHEAD, removals=QUOTA, random_seed=seed)["N"].to_numpy().reshape(-1, AHEAD)
    return np.mean(draws < future[1:], axis=0) + rng.random(AHEAD) * np.mean(draws == future[1:], axis=0)


if __name__ == "__main__":
    rows = {}
    for name in ("jolly_seber", "scr_open"):
        jobs = {seed: partial(replicate, name, seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 200)}
        away = pd.DataFrame([np.abs(outcome.value - 0.5) for _, outcome in run_jobs(jobs, None)])
        rows[name] = {
            f"{prob:.0%}, year {k}": np.mean(away[k - 1] < prob / 2) for prob in (0.5, 0.95) for k in (1, AHEAD)
        }
    show(rows, "The share of futures that each interval covers")
