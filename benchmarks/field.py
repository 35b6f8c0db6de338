"""Open populations, searches and snapshots, on an otherwise idle machine: python -m benchmarks.field TABLE

Times go from the survey to the result, on all cores, with a warm cache and `fit`'s defaults.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from functools import cache, partial

import pandas as pd
import pymc as pm

import scr_models as scr
from benchmarks.shared import Rows, show, timed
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
    tables = {table.__name__: table for table in (peers, snapshots)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    warnings.simplefilter("ignore", scr.FitWarning)
    show(tables[parser.parse_args().table]())
