"""Speed, one table at a time, on an otherwise idle machine: python -m benchmarks.speed TABLE

Speed is the least bulk ESS of N, p0, sigma and their slopes, per second on one core. The seconds cover the
search for the mode, warm-up, sampling and the exact draws of N. Compiling is reported apart.
"""

import argparse
import math
import tempfile
import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pymc as pm

import scr_models as scr
from benchmarks import jags_peer
from benchmarks.shared import Rows, apart, checked_out, grid, kept_apart, peak_gigabytes, show, timed
from tests.answers import EXACT, SECR
from tests.published import exact_model, flat, secr_model

QUICK = 12  # seconds
load = cache(scr.datasets.load)


def measure(model: pm.Model, seed: int = 1) -> tuple[Any, dict[str, float]]:
    idata = scr.fit(model, cores=1, random_seed=seed, progressbar=False)
    names = [name for name in ("N", "p0", "p0_coef", "sigma", "sigma_coef") if name in idata.posterior]
    attrs, ess = idata.posterior.attrs, min(float(least.min()) for least in az.ess(idata, var_names=names).values())
    seconds, mean = attrs["sampling_time"] + attrs["completion_time"], float(idata.posterior["N"].mean())
    return idata, {
        "mean N": mean,
        "ESS": ess,
        "seconds": seconds,
        "compiling": attrs["compile_time"],
        "ESS/s/core": ess / seconds,
    }


def median_of_five(name: str) -> dict[str, float]:
    if name == "wolverine":
        model = exact_model("wolverine_scr0", load)
    else:
        model = scr.scr0(load("bears").data, buffer=8000, formula=["p0 ~ sex", "sigma ~ sex"], M=300)
    return sorted((measure(model, seed)[1] for seed in range(5)), key=lambda row: row["ESS/s/core"])[2]


def norway(jitter: float) -> dict[str, float]:
    study = load("norway")
    layout = study.data.layouts[0]
    x, y = (layout.xy + np.random.default_rng(0).uniform(-jitter, jitter, layout.xy.shape)).T
    data = replace(study.data, layouts=(replace(layout, traps=layout.traps.assign(x=x, y=y)),))
    model, building = timed(lambda: scr.scr_discrete(data, study.space, M=874, priors=flat(p0=1, sigma=50_000)))
    idata, row = measure(model)
    _, mapping = timed(lambda: scr.plot_density(idata))
    draws = {name: (idata.posterior[name].values, mean, sd) for name, (mean, sd) in EXACT["norway"].items()}
    return row | {
        "building": building,
        "mapping": mapping,
        "GB": peak_gigabytes(),
        "worst mean (sd)": max(abs(values.mean() - mean) / sd for values, mean, sd in draws.values()),
        "worst sd (ratio)": max(abs(values.std() / sd - 1) for values, _, sd in draws.values()),
    }


def beside(jags: dict[str, float], rows: Rows) -> Rows:
    return {name: row | {"times JAGS": row["ESS/s/core"] / jags["ESS/s/core"]} for name, row in rows.items()}


def against_jags() -> Rows:
    plain = jags_peer.wolverine(load("wolverine").data, 10_000)
    by_sex = jags_peer.bears_by_sex(load("bears").data, 5000)
    wolverines = {"wolverine, JAGS": plain, "wolverine": apart(median_of_five, "wolverine")}
    wolverines |= {"Norway": apart(norway, 0), "Norway, jittered": apart(norway, 500)}
    bears = {"bears by sex, JAGS": by_sex, "bears by sex": apart(median_of_five, "bears")}
    return beside(plain, wolverines) | beside(by_sex, bears)


def simulated(side: int, M: int) -> dict[str, float]:
    traps, before = grid(side, 100), peak_gigabytes()
    space = scr.StateSpace.from_buffer(traps, 250, spacing=40)
    data = scr.simulate_captures(traps, space, {"D": 30, "p0": 0.2, "sigma": 60}, occasions=5, seed=1)
    idata, seconds = timed(lambda: scr.fit(scr.scr_discrete(data, space, M=M), random_seed=1, progressbar=False))
    seconds -= idata.posterior.attrs["compile_time"]
    return {
        "traps": len(traps),
        "cells": len(space),
        "animals": data.n,
        "seconds": seconds,
        "GB added": peak_gigabytes() - before,
    }


def scaling() -> Rows:
    sizes = {"base": (21, 5000), "ten times the area": (75, 50_000), "ten times M": (21, 50_000)}
    return {name: apart(simulated, *size) for name, size in sizes.items()}


def survey(name: str) -> dict[str, Any]:
    """From the survey to the result, building the model included, on all cores and with a warm cache."""
    scr.mle(secr_model(name, load, M=math.inf))
    _, point = timed(lambda: scr.mle(secr_model(name, load, M=math.inf)))
    idata, full = timed(lambda: scr.fit(secr_model(name, load, M=None), random_seed=1, progressbar=False))
    table = scr.summary(idata)
    return {
        "mle (s)": point,
        "fit (s)": full,
        "least ESS": table["ess"].min(),
        "worst R-hat": f"{table['r_hat'].max():.3f}",
        "sampler": idata.posterior.attrs["sampler"],
        "divergences": int(idata.sample_stats["diverging"].sum()),
        "findings": ", ".join(one.topic for one in scr.check(idata)),
    }


def surveys(against: str | None = None) -> Rows:
    """The best of three for a quick fit. Another commit takes turns with this one."""
    rows, times = {}, ("mle (s)", "fit (s)")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as processes:
        packages = [None, checked_out(against, Path(folder, "package"))] if against else [None]
        sides = [processes.enter_context(kept_apart(survey, package)) for package in packages]
        for side in sides:
            side("tigs")
        for name in SECR:
            turns = [[side(name) for side in sides]]
            turns += [[side(name) for side in sides] for _ in range(2 * (turns[0][0]["fit (s)"] < QUICK))]
            ours, *theirs = (
                {time: min(row[time] for row in own) for time in times} for own in zip(*turns, strict=True)
            )
            rows[name] = turns[0][0] | ours
            rows[name] |= {f"{time[:3]}, as a share": ours[time] / other[time] for other in theirs for time in times}
    return rows


def counts() -> Rows:
    rows = {
        "JAGS": jags_peer.parula(load("parula").data, 600),
        "scr_models": measure(exact_model("parula", load))[1],
    }
    return beside(rows["JAGS"], rows)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (against_jags, scaling, surveys, counts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    warnings.simplefilter("ignore", scr.FitWarning)
    parser.add_argument("--against", metavar="COMMIT", help="for surveys, give each time as a share of this commit's")
    options = parser.parse_args()
    show(surveys(options.against) if options.table == "surveys" else tables[options.table]())
