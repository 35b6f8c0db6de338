"""How long a user waits, on an otherwise idle machine: python -m benchmarks.waiting [--against COMMIT]

Each table runs in a new process. Times go from the survey to the result, on all cores and with `fit`'s defaults.
A process's first fit includes its imports.
"""

import argparse
import math
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import scr_models as scr
from benchmarks import shared
from benchmarks.shared import Rows, apart, checked_out, peak_gigabytes, show, timed
from tests.published import exact_model, secr_model

FIVE = ["bears", "bears_b", "bears_bk", "bears_t", "bears_sex"]
SLOW = ["nybears_cost", "wolverine_hazard_rate", "ovenbird_session"]
load = cache(scr.datasets.load)


def fitted(name: str, seed: int = 1) -> tuple[Any, float]:
    load(name.split("_")[0])
    return timed(lambda: scr.fit(secr_model(name, load, M=None), random_seed=seed, progressbar=False))


def five() -> Rows:
    imports = time.time() - shared.BEGAN
    rows: Rows = {name: {"first time": fitted(name)[1] + imports * (name == FIVE[0])} for name in FIVE}
    for name in FIVE:
        idata, seconds = fitted(name)
        rows[name] |= {"again": seconds, "least ESS": scr.summary(idata)["ess"].min()}
    for column in ("mle, first time", "mle, again"):
        for name in FIVE:
            rows[name][column] = timed(lambda name=name: scr.mle(secr_model(name, load, M=math.inf)))[1]
    times = [column for column in rows[FIVE[0]] if column != "least ESS"]
    return rows | {"all five": {column: sum(row[column] for row in rows.values()) for column in times}}


def non_spatial() -> dict[str, float]:
    imports, data = time.time() - shared.BEGAN, load("bears").data
    first, again = (timed(lambda: scr.fit(scr.m0(data), progressbar=False))[1] for _ in range(2))
    return {"first time": imports + first, "again": again}


def slow(name: str) -> dict[str, float]:
    scr.fit(secr_model(name, load, M=None), draws=4, tune=10, target_accept=0.8, progressbar=False)
    idata, seconds = fitted(name)
    return {"seconds": seconds, "GB": peak_gigabytes(), "least ESS": scr.summary(idata)["ess"].min()}


def norway_map() -> dict[str, float]:
    idata = scr.fit(exact_model("norway", load), random_seed=1, progressbar=False)
    return {"seconds": timed(lambda: scr.plot_density(idata))[1], "GB": peak_gigabytes()}


def empty_caches(folder: Path) -> dict[str, str]:
    return {"PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}", "NUMBA_CACHE_DIR": str(folder / "numba")}


def tables(scratch: Path, package: Path | None = None) -> Iterator[tuple[str, Rows]]:
    caches = empty_caches(scratch / "spatial")
    yield "The Fort Drum bears", apart(five, package=package, **caches)
    yield "A non-spatial model", {"m0": apart(non_spatial, package=package, **empty_caches(scratch / "closed"))}
    for name in SLOW:
        yield "A slow case", {name: apart(slow, name, package=package, **caches)}
    yield "A large map", {"Norway": apart(norway_map, package=package, **caches)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="also time this commit, each table straight after ours")
    commit = parser.parse_args().against
    with tempfile.TemporaryDirectory() as name:
        theirs = commit and tables(Path(name, "theirs"), checked_out(commit, Path(name, "package")))
        for title, rows in tables(Path(name, "ours")):
            show(rows, title)
            if theirs:
                show(next(theirs)[1], f"The same at {commit}")
