"""Speed, one table at a time, on an otherwise idle machine: python -m benchmarks.speed TABLE

Speed is the least bulk ESS of N, p0 and sigma, per second on one core. The seconds cover the search for the
mode, warm-up, sampling and the exact draws of N. Compiling is reported apart.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pymc as pm

import scr_models as scr
from benchmarks import jags_peer
from benchmarks.shared import grid, show
from tests.answers import EXACT, SECR
from tests.published import exact_model, flat, secr_model

type Rows = dict[str, dict[str, Any]]
load = cache(scr.datasets.load)
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


def timed[T](work: Callable[[], T]) -> tuple[T, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def measure(
    model: pm.Model, names: tuple[str, ...] = ("N", "p0", "sigma"), seed: int = 1
) -> tuple[Any, dict[str, float]]:
    idata = scr.fit(model, cores=1, random_seed=seed, progressbar=False)
    attrs, ess = idata.posterior.attrs, min(float(az.ess(idata.posterior[name].values)) for name in names)
    seconds, mean = attrs["sampling_time"] + attrs["completion_time"], float(idata.posterior["N"].mean())
    return idata, {
        "mean N": mean,
        "ESS": ess,
        "seconds": seconds,
        "compiling": attrs["compile_time"],
        "ESS/s/core": ess / seconds,
    }


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def apart(job: str, *arguments: Any, **environment: str) -> dict[str, Any]:
    """The result of one of this file's functions, run in a new process."""
    code = f"import json, benchmarks.speed as own; print(json.dumps(own.{job}(*{arguments!r})))"
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def wolverine() -> dict[str, float]:
    """The median of five seeds."""
    model = exact_model("wolverine_scr0", load)
    return sorted((measure(model, seed=seed)[1] for seed in range(5)), key=lambda row: row["ESS/s/core"])[2]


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
        "worst mean (sd)": max(abs(own.mean() - mean) / sd for own, mean, sd in draws.values()),
        "worst sd (ratio)": max(abs(own.std() / sd - 1) for own, _, sd in draws.values()),
    }


def from_files(folder: str, buffer: float) -> dict[str, float]:
    def work() -> Any:
        data = scr.read_captures(
            *(Path(folder, f"{name}.csv") for name in ("captures", "traps")), effort=Path(folder, "effort.csv")
        )
        return scr.fit(scr.scr0(data, buffer=buffer), progressbar=False)

    return {"seconds": timed(work)[1]}


def against_jags() -> Rows:
    rows = {"JAGS, wolverine": jags_peer.wolverine(load("wolverine").data, 10_000), "wolverine": apart("wolverine")}
    rows["wolverine, no AVX-512"] = apart("wolverine", **AVX2)
    rows |= {"Norway": apart("norway", 0), "Norway, jittered": apart("norway", 500)}
    return {
        name: row | {"times JAGS": row["ESS/s/core"] / rows["JAGS, wolverine"]["ESS/s/core"]}
        for name, row in rows.items()
    }


def waiting() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        data = load("wolverine").data
        for name in ("captures", "traps", "effort"):
            getattr(data, name).to_csv(Path(folder, f"{name}.csv"), index=False)
        empty = {"PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor", "NUMBA_CACHE_DIR": f"{folder}/numba"}
        return {
            "wolverine, cold cache": apart("from_files", folder, 20_000, **empty),
            "wolverine, warm cache": apart("from_files", folder, 20_000, **empty),
            "example survey, same cache": apart("from_files", str(scr.datasets.example_folder()), 3000, **empty),
        }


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
    return {name: apart("simulated", *size) for name, size in sizes.items()}


def surveys() -> Rows:
    """From the survey to the result, building the model included, on all cores and with a warm cache."""
    rows = {}
    for name in SECR:
        scr.fit(secr_model(name, load, M=None), draws=4, tune=10, target_accept=0.8, progressbar=False)
        scr.mle(secr_model(name, load, M=math.inf))
        _, point = timed(lambda name=name: scr.mle(secr_model(name, load, M=math.inf)))
        idata, full = timed(lambda name=name: scr.fit(secr_model(name, load, M=None), random_seed=1, progressbar=False))
        table, divergent = scr.summary(idata), int(idata.sample_stats["diverging"].sum())
        rows[name] = {
            "mle (s)": point,
            "fit (s)": full,
            "least ESS": table["ess"].min(),
            "worst R-hat": f"{table['r_hat'].max():.3f}",
        }
        rows[name] |= {"divergences": divergent, "findings": ", ".join(own.topic for own in scr.check(idata))}
    return rows


def counts() -> Rows:
    rows = {
        "JAGS": jags_peer.parula(load("parula").data, 600),
        "scr_models": measure(exact_model("parula", load), ("N",))[1],
    }
    return {name: row | {"times JAGS": row["ESS/s/core"] / rows["JAGS"]["ESS/s/core"]} for name, row in rows.items()}


if __name__ == "__main__":
    tables = {table.__name__: table for table in (against_jags, waiting, scaling, surveys, counts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    warnings.simplefilter("ignore", scr.FitWarning)
    show(tables[parser.parse_args().table]())
