"""Records of uncertain identity: python -m benchmarks.identity gain | scaling"""

import argparse
import time
import warnings
from functools import partial
from typing import Any

import arviz as az
import numpy as np

import scr_models as scr
from benchmarks.shared import array, grid, show
from scr_models.studies.jobs import IN_A_JOB, run_jobs

TRAPS = grid(7, 100)
SPACE = scr.StateSpace.from_buffer(TRAPS, 240, spacing=50)
TRUTH, SURVEYS = {"N": 50, "lam0": 0.25, "sigma": 70}, 20
RECORDS = {"flanks": ({}, True), "half unidentified": ({"p_identified": 0.5}, False)}


def with_and_without(records: str, seed: int) -> list[float]:
    """The posterior sd of log N, and its error, with the uncertain records and then without."""
    more, flanks = RECORDS[records]
    data = scr.simulate_captures(TRAPS, SPACE, TRUTH | more, occasions=5, detector="count", flanks=flanks, seed=seed)
    rows = data.captures.query("flank == 'left'").drop(columns="flank") if flanks else data.captures
    certain = scr.read_captures(
        rows.filter(["individual", "trap", "occasion", "count"]), TRAPS, occasions=5, detector="count"
    )
    fits = (
        scr.fit(scr.scr_discrete(one, SPACE, M=300), 300, chains=2, random_seed=seed, **IN_A_JOB)
        for one in (data, certain)
    )
    logs = [np.log(fit.posterior["N"].to_numpy() / TRUTH["N"]) for fit in fits]
    return [number for one in logs for number in (one.std(), one.mean())]


def gain() -> dict[str, dict[str, Any]]:
    rows = {}
    for records in RECORDS:
        outcomes = run_jobs({seed: partial(with_and_without, records, seed) for seed in range(SURVEYS)}, None)
        cv, error, cv_without, error_without = np.array([outcome.value for _, outcome in outcomes]).T
        rows[records] = {
            "CV of N": cv.mean(),
            "without": cv_without.mean(),
            "root mean squared error of log N": np.sqrt(np.mean(error**2)),
            "without them": np.sqrt(np.mean(error_without**2)),
        }
    return rows


def scaling() -> dict[str, dict[str, Any]]:
    """Two chains, of which one starts with no pairs and the other with as many as there can be."""
    rows = {}
    for name, (across, along), N in [("compiling", (4, 4), 20), ("base", (10, 20), 205), ("ten times", (40, 50), 1750)]:
        traps = array(across, along)
        space = scr.StateSpace.from_buffer(traps, 210, spacing=60)
        truth = {"N": N, "lam0": 0.4, "sigma": 70}
        data = scr.simulate_captures(traps, space, truth, occasions=5, detector="count", flanks=True, seed=1)
        began = time.perf_counter()
        fit = scr.fit(scr.scr_discrete(data, space), 500, chains=2, random_seed=1, progressbar=False)
        sides, draws = (
            dict(zip(("left", "right"), np.bincount(data.flanks.side), strict=False)),
            fit.posterior["N"].to_numpy(),
        )
        rows[name] = {"cameras": len(traps), **sides, "seconds": time.perf_counter() - began}
        rows[name] |= {"ESS of N": float(az.ess(draws)), "R-hat": float(az.rhat(draws)), "N": draws.mean(), "truth": N}
    del rows["compiling"]
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["gain", "scaling"])
    warnings.simplefilter("ignore", scr.FitWarning)
    show({"gain": gain, "scaling": scaling}[parser.parse_args().what]())
