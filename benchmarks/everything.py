"""Seconds for every factory and every call that takes a fit: python -m benchmarks.everything [FACTORY ...]

Each factory has a small survey and one ten times as large, and every call has its defaults. Without names, the same
analysis is also timed from the command, and from R if SCR_MODELS_RSCRIPT is set.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import scr_models as scr
from benchmarks.analyses import Dice
from benchmarks.combinations import CALLS, PICTURES, Occasion
from benchmarks.shared import array, show, timed

SIZES = {"small": 1, "large": 10}
SPATIAL = {"p0": 0.2, "sigma": 65}
LIFE = {"phi": 0.7, "f": 0.3}
DEFAULTS = {
    name: lambda fit, _, name=name: getattr(scr, name)(fit)
    for name in ("summary", "goodness_of_fit", "posterior_predictive", "density_surface", "plot_density")
}
DEFAULTS["forecast"] = lambda fit, _: scr.forecast(fit, 10)
DEFAULTS["average"] = lambda fit, _: scr.average({"one": fit, "other": fit})
DEFAULTS["save and load"] = lambda fit, given: (scr.save(fit, path := given.folder / "fit.nc"), scr.load(path))
FROM_R = """
scr <- reticulate::import("scr_models")
data <- scr$read_captures("captures.csv", "traps.csv")
fit <- scr$fit(scr$scr0(data), random_seed = 1, progressbar = FALSE)
print(scr$summary(fit)); scr$report(fit, "report.html")
"""


def factories(times: int) -> dict[str, Callable[[], pm.Model]]:
    traps = array(7 * round(times**0.5), round(7 * times / round(times**0.5)))
    space = scr.StateSpace.from_buffer(traps, 240, spacing=45)
    space = space.with_covariates(forest=lambda x, y: np.sin(x / 190) * np.cos(y / 270))
    N = 70 * times
    mass = {"mass": pm.Normal.dist(20, 3)}
    histories = scr.simulate_histories({"N": 3 * N, "p": 0.25}, occasions=7, covariates=mass, seed=7)
    captures = scr.simulate_captures(traps, space, {"N": N} | SPATIAL, occasions=6, seed=7)
    lines = scr.simulate_distances({"D": 40, "sigma": 45}, width=110, effort=[2] * 12 * times, seed=7)
    ringed = scr.simulate_open_histories({"N_super": 6 * N, "p": 0.5} | LIFE, sessions=9, seed=7)
    years = scr.simulate_open(
        traps, space, {"N_super": 2 * N} | SPATIAL | LIFE, occasions=dict.fromkeys(range(4), 4), seed=7
    )
    hazard = {"N": N, "lam0": 0.3, "sigma": 65}
    counts = scr.simulate_counts(traps, space, hazard | {"N": N // 3}, occasions=5, seed=7)
    marked = scr.simulate_mark_resight(
        traps, space, hazard | {"lam0_marking": 0.2}, marking_traps=traps[::3], occasions=5, seed=7
    )
    nests = scr.simulate_points(space, {"N": 3 * N}, seed=7)
    return {
        **{name: partial(getattr(scr, name), histories) for name in ("m0", "mt", "mb", "mh")},
        "individual_covariate": partial(scr.individual_covariate, histories, "mass"),
        "distance_sampling": partial(scr.distance_sampling, lines),
        "scr0": partial(scr.scr0, captures),
        "scr_discrete": partial(scr.scr_discrete, captures, space),
        "scr_inhomogeneous": partial(scr.scr_inhomogeneous, captures, space, "D ~ forest"),
        "point_process": partial(scr.point_process, nests, space, "D ~ forest"),
        "cjs": partial(scr.cjs, ringed, formula="phi ~ session"),
        "jolly_seber": partial(scr.jolly_seber, ringed),
        "scr_open": partial(scr.scr_open, years, space),
        "integrated": partial(scr.integrated, {"traps": captures, "lines": lines}, space),
        "spatial_counts": partial(scr.spatial_counts, counts, space, priors={"sigma": pm.Gamma.dist(mu=65, sigma=6)}),
        "mark_resight": partial(scr.mark_resight, marked.sightings, marked.counts, space, marking=marked.marking),
    }


def seconds_of(build: Callable[[], pm.Model]) -> str:
    model, building = timed(build)
    fit, fitting = timed(partial(scr.fit, model, random_seed=1, progressbar=False))
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        calls = CALLS | PICTURES | DEFAULTS | {"mle": lambda _, given: scr.mle(given.model)}
        for name, call in calls.items():
            with suppress(scr.DataError):  # where the call is not of this model
                seconds[name] = timed(partial(call, fit, Occasion(model, Path(folder), Dice(1))))[1]
            plt.close("all")
    slowest = sorted(seconds, key=seconds.__getitem__, reverse=True)[:4]
    return ", ".join([f"model and fit {building + fitting:.1f}", *(f"{one} {seconds[one]:.1f}" for one in slowest)])


def from_outside(times: int) -> dict[str, float]:
    """From the files of `scr0`'s survey to its report, in a new process."""
    data = factories(times)["scr0"].args[0]
    commands = {"the command": [sys.executable, "-m", "scr_models", "fit", "captures.csv", "traps.csv"]}
    if rscript := os.environ.get("SCR_MODELS_RSCRIPT"):
        commands["R"] = [rscript, "-e", FROM_R]
    with tempfile.TemporaryDirectory() as folder:
        data.captures.to_csv(Path(folder, "captures.csv"), index=False)
        data.traps[["trap", "x", "y"]].to_csv(Path(folder, "traps.csv"), index=False)
        environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
        run = partial(subprocess.run, cwd=folder, env=environment, check=True, capture_output=True)
        return {name: timed(partial(run, command))[1] for name, command in commands.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("factories", nargs="*")
    names = parser.parse_args().factories
    warnings.simplefilter("ignore")
    for size, times in SIZES.items():
        for name, build in factories(times).items():
            if name in names or not names:
                print(f"{name}, {size}: {seconds_of(build)}", flush=True)
    if not names:
        show({size: from_outside(times) for size, times in SIZES.items()})
