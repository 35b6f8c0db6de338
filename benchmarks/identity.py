"""Records of uncertain identity: python -m benchmarks.identity gain | scaling | studies"""

import argparse
import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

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


KINDS = ("flanks", "unidentified", "marking", "natural marks", "counts", "presence")


def model_of(kind: str, traps: pd.DataFrame, space: scr.StateSpace, N: int, lam0: float = 0.4) -> pm.Model:
    truth = {"N": N, "lam0": lam0, "sigma": 70}
    options: dict[str, Any] = {"occasions": 5, "seed": 1}
    if kind in ("flanks", "unidentified"):
        truth |= {"p_identified": 0.7} if kind == "unidentified" else {}
        data = scr.simulate_captures(traps, space, truth, detector="count", flanks=kind == "flanks", **options)
        return scr.scr_discrete(data, space)
    if kind == "marking":
        truth["lam0_marking"] = 0.1
        survey = scr.simulate_mark_resight(traps, space, truth, marking_traps=traps[::3], **options)
        return scr.mark_resight(survey.sightings, survey.counts, space, marking=survey.marking)
    if kind == "natural marks":
        survey = scr.simulate_mark_resight(traps, space, truth | {"marked_share": 0.4}, marked="natural", **options)
        return scr.mark_resight(survey.sightings, survey.counts, space, marked="natural")
    truth |= {"N": N // 4, "lam0": 0.25}
    counts = scr.simulate_counts(traps, space, truth, detector="count" if kind == "counts" else kind, **options)
    return scr.spatial_counts(counts, space, priors={"sigma": pm.Gamma.dist(mu=70, sigma=7)})


def cost(kind: str, shape: tuple[int, int], spacing: float, density: float, lam0: float = 0.4) -> dict[str, Any]:
    """The CPU seconds, from the model to the fit, for 400 effective draws of N. It is to run in a new process."""
    warnings.simplefilter("ignore", scr.FitWarning)
    scr.fit(model_of(kind, TRAPS, SPACE, 50), 20, chains=2, cores=1, progressbar=False)
    traps = array(*shape)
    space = scr.StateSpace.from_buffer(traps, 210, spacing=spacing)
    N = round(density * space.area)
    began = time.process_time()
    fit = scr.fit(model_of(kind, traps, space, N, lam0), 400, chains=2, cores=1, random_seed=1, progressbar=False)
    seconds = time.process_time() - began
    draws = fit.posterior["N"].to_numpy()
    ess = float(az.ess(draws))
    return {
        "cameras": len(traps),
        "cells": len(space),
        "seconds": seconds,
        "ESS": ess,
        "for 400": seconds * 400 / ess,
        "R-hat": float(az.rhat(draws)),
        "N": draws.mean(),
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }


def in_new_process(*arguments: Any) -> dict[str, Any]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(cost, *arguments).result()


def scaling() -> dict[str, dict[str, Any]]:
    """Ten times the cameras, at the same spacing and density."""
    sizes = {"base": (10, 20), "ten times": (40, 50)}
    return {f"{kind}, {size}": in_new_process(kind, shape, 60, 67) for kind in KINDS for size, shape in sizes.items()}


def studies() -> dict[str, dict[str, Any]]:
    """The sizes of two published studies with unidentified detections."""
    return {
        "130 known animals on 22,620 cells": in_new_process("unidentified", (20, 20), 15.4, 31, 0.25),
        "1,401 detectors": in_new_process("unidentified", (37, 38), 50, 30, 0.1),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["gain", "scaling", "studies"])
    warnings.simplefilter("ignore", scr.FitWarning)
    show({"gain": gain, "scaling": scaling, "studies": studies}[parser.parse_args().what]())
