"""Open populations, searches and snapshots, on an otherwise idle machine: python -m benchmarks.field TABLE

Times go from the survey to the result, on all cores, with a warm cache and `fit`'s defaults.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
import pymc as pm

import scr_models as scr
from benchmarks.shared import Rows, apart, grid, peak_gigabytes, show, timed
from tests.open_answers import SECONDS
from tests.published import field_model, open_model

load = cache(scr.datasets.load)
SECR_SECONDS = {"hornedlizard": 30.4, "nybears_use": math.nan}


def both_fits(build: Callable[[], pm.Model]) -> dict[str, float]:
    scr.mle(build())
    _, point = timed(lambda: scr.mle(build()))
    idata, full = timed(lambda: scr.fit(build(), random_seed=1, progressbar=False))
    return {"mle (s)": point, "fit (s)": full, "least ESS": scr.summary(idata)["ess"].min()}


def peers() -> Rows:
    """Beside openCR's and secr's seconds for a point estimate."""
    rows = {name: both_fits(partial(open_model, name, load)) | {"peer (s)": peer} for name, peer in SECONDS.items()}
    rows |= {
        name: both_fits(partial(field_model, name, load)) | {"peer (s)": peer} for name, peer in SECR_SECONDS.items()
    }
    return {name: row | {"mle, times faster": row["peer (s)"] / row["mle (s)"]} for name, row in rows.items()}


def open_survey(
    arrays: int, side: int, sessions: int, per_trap: float, spacing: float, draws: int = 1000
) -> dict[str, float]:
    def simulated(arrays: int, side: int) -> tuple[scr.Captures, scr.StateSpace]:
        # The arrays stand in two rows with their buffers touching, so traps, cells and animals grow alike.
        corners = [100 * (side + 4) * np.array(divmod(array, 2)) for array in range(arrays)]
        traps = pd.concat([grid(side, 100)[["x", "y"]] + corner for corner in corners], ignore_index=True)
        traps = traps.reset_index(names="trap")
        space = scr.StateSpace.from_buffer(traps, 250, spacing=spacing)
        truth = {"N_super": round(per_trap * arrays * (side + 4) ** 2), "p0": 0.2, "sigma": 60, "phi": 0.7, "f": 0.3}
        occasions = dict.fromkeys(range(sessions), 4)
        data = scr.simulate_open(
            traps, space, truth | {"dispersal": 60}, occasions=occasions, movement="normal", seed=1
        )
        return data, space

    scr.mle(scr.scr_open(*simulated(1, 5), movement="normal"))
    (data, space), before = simulated(arrays, side), peak_gigabytes()
    _, point = timed(lambda: scr.mle(scr.scr_open(data, space, movement="normal")))
    idata, full = timed(
        lambda: scr.fit(scr.scr_open(data, space, movement="normal"), draws, random_seed=1, progressbar=False)
    )
    return {
        "sessions": sessions,
        "cells": len(space),
        "animals": data.animals["individual"].nunique(),
        "mle (s)": point,
        "fit (s)": full,
        "least ESS": scr.summary(idata)["ess"].min(),
        "GB": peak_gigabytes(),
        "GB added": peak_gigabytes() - before,
    }


def open_scaling() -> Rows:
    sizes = {
        "base": (1, 9, 4, 0.7, 50),
        "ten times the area": (10, 9, 4, 0.7, 50),
        "ten sessions": (1, 53, 10, 0.4, 40, 250),
    }
    return {name: apart(open_survey, *size) for name, size in sizes.items()}


def snapshots() -> Rows:
    """The duikers' binned distances, and one in 150 of them."""
    data = load("duiker").data
    every = data.distance
    rows = {}
    for distances in (every[::150], every[::150], every):
        survey = scr.read_distances(
            pd.DataFrame({"distance": distances}),
            width=data.width,
            left=data.left,
            bins=data.bins,
            transect="point",
            effort=data.transects["effort"].sum(),
        )
        rows[f"{survey.n:,} distances"] = both_fits(partial(scr.distance_sampling, survey, detection="hazard_rate"))
    return rows


if __name__ == "__main__":
    tables = {table.__name__: table for table in (peers, open_scaling, snapshots)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    warnings.simplefilter("ignore", scr.FitWarning)
    show(tables[parser.parse_args().table]())
