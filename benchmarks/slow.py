"""The longest analyses, on an otherwise idle machine: python -m benchmarks.slow [--against COMMIT] [TABLE ...]

Each row runs in a new process, after a small fit that does the imports. Compiling is done beforehand.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

import scr_models as scr
from benchmarks.shared import Rows, apart, checked_out, grid, peak_gigabytes, show, timed, tracks
from tests.published import MASKS, mask, secr_model

type Call = Callable[[], Any]

BY_YEAR = ["phi ~ session", "p ~ session"]
fit = partial(scr.fit, random_seed=1, progressbar=False)


def write_culled(folder: Path) -> None:
    """As plain tables without the recoveries, which earlier releases read too."""
    study = scr.datasets.load("culled")
    habitat = pd.DataFrame(study.space.xy, columns=["x", "y"]).assign(dens=np.asarray(study.space.covariates["dens"]))
    traps = study.data.traps.assign(effort=np.concatenate([layout.effort[:, 0] for layout in study.data.layouts]))
    for name, table in {"captures": study.data.captures, "traps": traps, "habitat": habitat}.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def ovenbirds(spacing: int) -> tuple[scr.Captures, scr.StateSpace]:
    data, (buffer, fine, first, rounded) = scr.datasets.load("ovenbird").data, MASKS["ovenbird"]
    return data, mask(data, buffer, spacing, np.add(first, (spacing - fine) / 2), rounded)


def many_trap_effects() -> Call:
    traps = grid(18, 100)
    space = scr.StateSpace.from_buffer(traps, 250, spacing=60)
    data = scr.simulate_captures(traps, space, {"N": 150, "p0": 0.1, "sigma": 70}, occasions=5, seed=1)
    return lambda: fit(scr.scr_discrete(data, space, formula="p0 ~ (1 | trap)"))


def ringed(birds: int, years: int, phi: float, f: float) -> scr.Captures:
    return scr.simulate_open_histories({"N_super": birds, "p": 0.5, "phi": phi, "f": f}, sessions=years, seed=1)


def long_ringing_study() -> Call:
    data = ringed(3000, 30, 0.8, 0.2)
    return lambda: fit(scr.cjs(data, formula=BY_YEAR), 250)


def least_cost() -> Call:
    study = scr.datasets.load("nybears")
    return lambda: fit(secr_model("nybears_cost", lambda _: study))


def exponential_movement() -> Call:
    survey = ovenbirds(50)
    return lambda: fit(scr.scr_open(*survey, movement="exponential"))


def report_of_five_years() -> Call:
    result = fit(scr.scr_discrete(*ovenbirds(25), formula="D ~ session"))
    return lambda: scr.report(result, Path(os.environ["SURVEYS"], "report.html"))


def fit_tests_of_gps_tracks() -> Call:
    space = scr.StateSpace.from_polygon(shapely.box(-1000, -1000, 6000, 5000), spacing=250)
    truth = {"N": 60, "lam0": 0.1, "sigma": 350}
    data = scr.simulate_searches(tracks(100, 400), space, truth, shape="line", occasions=1, seed=1)
    return partial(scr.goodness_of_fit, fit(scr.scr_discrete(data, space)), draws=50)


def many_ringed_birds() -> Call:
    data = ringed(30_000, 9, 0.7, 0.3)
    return lambda: scr.mle(scr.cjs(data, formula=BY_YEAR))


def culled_wolverines() -> Call:
    captures, traps, habitat = (Path(os.environ["SURVEYS"], f"{one}.csv") for one in ("captures", "traps", "habitat"))
    data, space = scr.read_captures(captures, traps), scr.StateSpace.from_points(habitat)
    formula = ["D ~ dens", "sigma ~ sex", "phi ~ sex", "f ~ session", "p0 ~ county + session + tracks + roads + snow"]
    return lambda: fit(scr.scr_open(data, space, movement="normal", formula=formula), 250)


def ten_national_years() -> Call:
    study = scr.datasets.load("norway")
    space = scr.StateSpace.from_points(4000 * (np.unique(study.space.xy // 4000, axis=0) + 0.5))
    truth = {"N_super": 2000, "p0": 0.08, "sigma": 5000, "phi": 0.7, "f": 0.3, "dispersal": 10_000}
    traps, years = study.data.traps[["trap", "x", "y"]], dict.fromkeys(range(2015, 2025), 1)
    data = scr.simulate_open(traps, space, truth, occasions=years, movement="normal", seed=1)
    return lambda: fit(scr.scr_open(data, space, movement="normal"), 250)


CASES = [many_trap_effects, long_ringing_study, least_cost, exponential_movement, report_of_five_years]
CASES += [fit_tests_of_gps_tracks, many_ringed_birds, culled_wolverines, ten_national_years]


def compile_all() -> None:
    example, traps = scr.datasets.load("example"), grid(4, 100)
    scr.mle(scr.scr_discrete(example.data, example.space, formula="cost ~ forest"))
    fit(scr.scr_discrete(example.data, example.space))
    space, truth = scr.StateSpace.from_buffer(traps, 150, spacing=60), {"N_super": 40, "p0": 0.3, "sigma": 60}
    data = scr.simulate_open(traps, space, truth | {"phi": 0.7, "f": 0.3}, occasions={1: 3, 2: 3, 3: 3}, seed=1)
    fit(scr.scr_open(data, space, formula="p0 ~ (1 | trap)"), 20, tune=20)


def case(name: str) -> dict[str, float]:
    fit(scr.cjs(ringed(200, 5, 0.7, 0.3)))
    result, seconds = timed(globals()[name]())
    row = {"seconds": seconds, "GB": peak_gigabytes()}
    return row | {"least ESS": scr.summary(result)["ess"].min() if isinstance(result, xr.DataTree) else math.nan}


def cases(commit: str | None) -> Rows:
    rows: Rows = {}
    with tempfile.TemporaryDirectory() as folder:
        write_culled(Path(folder))
        package = commit and checked_out(commit, Path(folder, "package"))
        ours, theirs = partial(apart, SURVEYS=folder), partial(apart, package=package, SURVEYS=folder)
        for side in [ours, theirs] if commit else [ours]:
            side(compile_all)
        for name in (one.__name__ for one in CASES):
            rows[name] = ours(case, name)
            if commit:
                before = theirs(case, name)
                rows[name] |= {f"{column} before": value for column, value in before.items()}
                rows[name]["times faster"] = before["seconds"] / rows[name]["seconds"]
            print(name, json.dumps(rows[name]), file=sys.stderr, flush=True)
    return rows


def small() -> Rows:
    """Sparse surveys at 9 to 36 traps. Those with no recapture are the ones that need NUTS."""
    seconds: dict[str, list[float]] = {}
    compile_all()
    for seed in range(45):
        one = np.random.default_rng(seed).choice
        traps = grid(int(one([3, 4, 5, 6])), 100)
        space = scr.StateSpace.from_buffer(traps, 300, spacing=40)
        truth = {"N": int(one([20, 40, 60])), "p0": one([0.05, 0.1, 0.3]), "sigma": one([45, 70, 110])}
        data = scr.simulate_captures(traps, space, truth, occasions=int(one([3, 5])), seed=seed)
        if not data.n:
            continue
        formula = "p0 ~ b" if seed % 3 == 1 else None
        result, took = timed(lambda: fit(scr.scr_discrete(data, space, formula=formula)))  # noqa: B023
        seconds.setdefault(result.posterior.attrs["sampler"], []).append(took)
    return {
        name: {"surveys": len(times), "median (s)": np.median(times), "most (s)": max(times)}
        for name, times in seconds.items()
    }


def starting() -> Rows:
    commands = {
        "import pymc": ["-c", "import pymc"],
        "import scr_models": ["-c", "import scr_models"],
        "scr-models --help": ["-m", "scr_models", "--help"],
    }
    return {
        name: {"seconds": min(timed(partial(subprocess.check_output, [sys.executable, *words]))[1] for _ in range(3))}
        for name, words in commands.items()
    }


if __name__ == "__main__":
    from benchmarks import growth  # only here, since another commit imports this module too

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="cases, growth, small or starting; by default all")
    parser.add_argument("--against", metavar="COMMIT", help="also time the cases at this commit")
    options = parser.parse_args()
    tables = {
        "cases": partial(cases, options.against),
        "growth": partial(apart, growth.table),
        "small": partial(apart, small),
        "starting": starting,
    }
    for title in options.tables or tables:
        show(tables[title](), title)
