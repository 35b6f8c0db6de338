"""Seconds for every factory and call: python -m benchmarks.everything python | r | command [FACTORY ...]

Each factory has a small survey and one ten times as large, and every call has its defaults. R needs SCR_MODELS_RSCRIPT.
The command goes from the files to the maps and the report, in a new process.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm

import scr_models as scr
from benchmarks.analyses import Dice
from benchmarks.combinations import CALLS, PICTURES, Occasion
from benchmarks.shared import array, timed
from scr_models.zoo.usual import FACTORIES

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
# Each result crosses into R, as a user's does.
FROM_R = """
ours <- reticulate::import("benchmarks.everything")
reticulate::import("warnings")$simplefilter("ignore")
timed <- function(work) {
  seconds <- system.time(result <- work(), gcFirst = FALSE)[["elapsed"]]
  list(if (inherits(result, "python.builtin.object")) result, seconds)
}
ours$time_all(as.list(commandArgs(TRUE)), timed)
"""
type Timer = Callable[[Callable[[], Any]], Sequence[Any]]


@cache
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


def seconds_of(build: Callable[[], pm.Model], timer: Timer) -> str:
    model, building = timer(build)
    fit, fitting = timer(partial(scr.fit, model, random_seed=1, progressbar=False))
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:

        def tried(call: Callable[..., object]) -> object:
            with suppress(scr.DataError):  # where the call is not of this model
                return call(fit, Occasion(model, Path(folder), Dice(1)))
            return None

        for name, call in (CALLS | PICTURES | DEFAULTS | {"mle": lambda _, given: scr.mle(given.model)}).items():
            seconds[name] = timer(partial(tried, call))[1]
            plt.close("all")
    slowest = sorted(seconds, key=seconds.__getitem__, reverse=True)[:4]
    return ", ".join([f"model and fit {building + fitting:.1f}", *(f"{one} {seconds[one]:.1f}" for one in slowest)])


def chosen(names: Sequence[str]) -> Iterator[tuple[str, str, Any]]:
    for size, times in SIZES.items():
        yield from ((size, name, build) for name, build in factories(times).items() if name in names or not names)


def time_all(names: Sequence[str], timer: Timer = timed) -> None:
    for size, name, build in chosen(names):
        print(f"{name}, {size}: {seconds_of(build, timer)}", flush=True)


def tables_of(data: Any) -> tuple[list[pd.DataFrame], str]:
    """A survey's files, and the command's flags for them."""
    if isinstance(data, scr.Histories):
        return [pd.DataFrame(data.matrix.astype(int)).add_prefix("occasion")], "--format histories"
    if isinstance(data, scr.Distances):
        seen = pd.DataFrame({"Sample.Label": data.detections["transect"], "distance": data.distance})
        flags = f"--format distance --width {data.width} --distance-units m --effort-units km"
        return [seen.assign(Effort=2)], flags
    traps = data.layouts[0].traps[["trap", "x", "y"]]
    if isinstance(data, scr.Counts):
        counts = pd.DataFrame(data.matrix).add_prefix("occasion").assign(trap=traps["trap"])
        return [counts, traps], "--format counts --sigma 65 6"
    return [data.captures, traps], ""


def by_the_command(name: str, data: Any) -> float:
    tables, flags = tables_of(data)
    files = [f"{number}.csv" for number in range(len(tables))]
    command = [sys.executable, "-m", "scr_models", "fit", *files, "--factory", name, *flags.split()]
    command += ["--buffer", "240", "--spacing", "45"] if name in ("scr_discrete", "scr_open", "spatial_counts") else []
    with tempfile.TemporaryDirectory() as folder:
        for table, file in zip(tables, files, strict=True):
            table.to_csv(Path(folder, file), index=False)
        return timed(partial(subprocess.run, command, cwd=folder, check=True, capture_output=True))[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("caller", choices=["python", "r", "command"])
    parser.add_argument("factories", nargs="*")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.caller == "python":
        time_all(options.factories)
    elif options.caller == "r":
        command = [os.environ["SCR_MODELS_RSCRIPT"], "-e", FROM_R, *options.factories]
        subprocess.run(command, env=os.environ | {"RETICULATE_PYTHON": sys.executable}, check=True)
    else:
        for size, name, build in chosen(options.factories):
            if name in FACTORIES:
                print(f"{name}, {size}: {by_the_command(name, build.args[0]):.1f}", flush=True)
