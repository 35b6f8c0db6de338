"""What ten times the size costs, along one axis at a time. `benchmarks.slow` shows the table."""

import multiprocessing
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import shapely

import scr_models as scr
from benchmarks.shared import Rows, array, peak_gigabytes, timed, tracks
from scr_models.compiled.routines import require

DRAWS = 100  # in each of four chains


class Analysis(NamedTuple):
    read: Callable[[], Any]
    model: Callable[[Any], Any]


def trapped(
    traps: pd.DataFrame, spacing: float, truth: dict[str, float], sessions: int = 1, **options: Any
) -> Analysis:
    """With `phi` in the truth, the population is open."""
    space, is_open = scr.StateSpace.from_buffer(traps, 220, spacing=spacing), "phi" in truth
    occasions = dict.fromkeys(range(2001, 2001 + sessions), 4) if sessions > 1 else 4
    simulate = partial(scr.simulate_open, movement="normal") if is_open else scr.simulate_captures
    rows = simulate(traps, space, {"p0": 0.15, "sigma": 60} | truth, occasions=occasions, seed=1).captures
    factory = partial(scr.scr_open, movement="normal") if is_open else scr.scr_discrete
    return Analysis(
        partial(scr.read_captures, rows, traps, occasions=occasions), partial(factory, space=space, **options)
    )


def searched(number: int, vertices: int) -> Analysis:
    space, lines = (
        scr.StateSpace.from_polygon(shapely.box(-1000, -1000, 6000, 5000), spacing=250),
        tracks(number, vertices),
    )
    truth = {"N": 100, "lam0": 0.3, "sigma": 350}
    rows = scr.simulate_searches(lines, space, truth, shape="line", occasions=1, seed=1).captures
    return Analysis(
        partial(scr.read_searches, rows, lines, shape="line", occasions=1), partial(scr.scr_discrete, space=space)
    )


def ringed(birds: int, years: int) -> Analysis:
    truth = {"N_super": birds, "p": 0.5, "phi": 0.8, "f": 0.2}
    histories = ["".join(map(str, row)) for row in scr.simulate_open_histories(truth, sessions=years, seed=1).matrix]
    return Analysis(partial(scr.read_histories, {"history": histories}), partial(scr.cjs, formula="phi ~ age"))


def observed_twice(animals: int) -> Analysis:
    truth = {"N": animals, "sigma": 60, "p0": 0.7, "p0_coef": -0.005}
    data = scr.simulate_distances(truth, width=150, effort=10, observers="independent", seed=1)
    return Analysis(lambda: data, scr.distance_sampling)


def integrated(times: int) -> Analysis:
    traps = array(8, 6 * times)
    space = scr.StateSpace.from_buffer(traps, 220, spacing=50)
    plans = {
        name: scr.simulate_captures(traps[k::2], space, {"N": 50, "p0": 0.2, "sigma": 60}, occasions=4, seed=1)
        for k, name in enumerate(["cameras", "hair"])
    }
    surveys = scr.simulate_integrated(
        plans, space, {"N": 80 * times, "p0_cameras": 0.2, "p0_hair": 0.1, "sigma": 60}, seed=1
    )
    return Analysis(lambda: surveys, partial(scr.integrated, space=space))


def counted(times: int) -> Analysis:
    traps = array(8, 6 * times)
    space = scr.StateSpace.from_buffer(traps, 220, spacing=50)
    counts = scr.simulate_counts(traps, space, {"N": 30 * times, "lam0": 0.3, "sigma": 60}, occasions=5, seed=1)
    return Analysis(lambda: counts, partial(scr.spatial_counts, space=space, priors={"sigma": 60}, M=150 * times))


TURNOVER = {"phi": 0.7, "f": 0.3, "dispersal": 80}
AXES: dict[str, Callable[[int], Analysis]] = {
    "animals, 300 to 3,000": lambda k: trapped(array(12, 12), 50, {"N": 300 * k}),
    "traps, 160 to 1,600": lambda k: trapped(array(16, 10 * k, 100 / k**0.5), 50, {"N": 100}),
    "cells, 2,000 to 20,000": lambda k: trapped(array(10, 10), 30 / k**0.5, {"N": 100}),
    "sessions, 2 to 20": lambda k: trapped(array(8, 8), 50, {"N": 120 * k}, 2 * k, formula="D ~ session"),
    "levels, 36 to 360": lambda k: trapped(array(6, 6 * k), 60, {"N": 50 * k}, formula="p0 ~ (1 | trap)"),
    "vertices, 100 to 1,000": lambda k: searched(30, 100 * k),
    "tracks, 20 to 200": lambda k: searched(20 * k, 100),
    "open: area, 64 to 640 traps": lambda k: trapped(array(8, 8 * k), 50, {"N_super": 100 * k} | TURNOVER, 4),
    "open: cells, 400 to 4,000": lambda k: trapped(array(8, 8), 57 / k**0.5, {"N_super": 100} | TURNOVER, 4),
    "open: sessions, 3 to 30": lambda k: trapped(array(8, 8), 57, {"N_super": 80 * k} | TURNOVER, 3 * k),
    "cjs: animals, 3,000 to 30,000": lambda k: ringed(3000 * k, 10),
    "cjs: sessions, 5 to 50": lambda k: ringed(2000, 5 * k),
    "two observers: animals, 500 to 5,000": lambda k: observed_twice(500 * k),
    "integrated: area, 48 to 480 traps": integrated,
    "unmarked counts: area, 48 to 480 traps": counted,
}


def seconds_of(analysis: Analysis) -> dict[str, float]:
    seconds = {}
    data, seconds["reading"] = timed(analysis.read)
    fit, seconds["fit"] = timed(lambda: scr.fit(analysis.model(data), DRAWS, random_seed=1, progressbar=False))
    seconds["fit tests"] = timed(partial(scr.goodness_of_fit, fit, draws=30))[1]
    with suppress(scr.DataError):  # where there is no map
        seconds["maps"] = timed(partial(scr.density_surface, fit))[1]
    with tempfile.TemporaryDirectory() as folder:
        seconds["report"] = timed(partial(scr.report, fit, Path(folder, "report.html")))[1]
    return seconds


def along(axis: str) -> dict[str, float]:
    """How many times as long each step takes."""
    small, memory = seconds_of(AXES[axis](1)), peak_gigabytes()
    large = seconds_of(AXES[axis](10))
    ratios = {step: large[step] / small[step] for step in large}
    return ratios | {"memory": peak_gigabytes() / memory, "fit (s)": large["fit"], "all (s)": sum(large.values())}


def table() -> Rows:
    """Each axis has a copy of this process, made after the imports and the compiling, so its peak memory is its own."""
    for name in scr.__all__:
        getattr(scr, name)
    require("traps", "open", "rasters", "searches", "nuts")
    seconds_of(trapped(array(6, 6), 60, {"N": 50}))
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        return dict(zip(AXES, pool.map(along, AXES, chunksize=1), strict=True))
