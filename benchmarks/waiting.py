"""How long a user waits, on an otherwise idle machine: python -m benchmarks.waiting [--against COMMIT]

Each table runs in a new process. Times go from the survey to the result, on all cores and with `fit`'s defaults.
"""

import argparse
import math
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import scr_models as scr
from benchmarks.shared import Rows, apart, peak_gigabytes, show, timed
from tests.published import exact_model, secr_model

FIVE = ["bears", "bears_b", "bears_bk", "bears_t", "bears_sex"]
SLOW = ["nybears_cost", "wolverine_hazard_rate", "ovenbird_session"]
load = cache(scr.datasets.load)


def fitted(name: str, seed: int = 1) -> tuple[Any, float]:
    load(name.split("_")[0])
    return timed(lambda: scr.fit(secr_model(name, load, M=None), random_seed=seed, progressbar=False))


def five() -> Rows:
    rows: Rows = {name: {"first time": fitted(name)[1]} for name in FIVE}
    for name in FIVE:
        idata, seconds = fitted(name)
        rows[name] |= {"again": seconds, "least ESS": scr.summary(idata)["ess"].min()}
    for column in ("mle, first time", "mle, again"):
        for name in FIVE:
            rows[name][column] = timed(lambda name=name: scr.mle(secr_model(name, load, M=math.inf)))[1]
    times = [column for column in rows[FIVE[0]] if column != "least ESS"]
    return rows | {"all five": {column: sum(row[column] for row in rows.values()) for column in times}}


def non_spatial() -> dict[str, float]:
    data = load("bears").data
    return {when: timed(lambda: scr.fit(scr.m0(data), progressbar=False))[1] for when in ("first time", "again")}


def slow(name: str) -> dict[str, float]:
    scr.fit(secr_model(name, load, M=None), draws=4, tune=10, target_accept=0.8, progressbar=False)
    idata, seconds = fitted(name)
    return {"seconds": seconds, "GB": peak_gigabytes(), "least ESS": scr.summary(idata)["ess"].min()}


def norway_map() -> dict[str, float]:
    idata = scr.fit(exact_model("norway", load), random_seed=1, progressbar=False)
    return {"seconds": timed(lambda: scr.plot_density(idata))[1], "GB": peak_gigabytes()}


def empty_caches(folder: Path) -> dict[str, str]:
    return {"PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}", "NUMBA_CACHE_DIR": str(folder / "numba")}


def report(title: str, scratch: Path, package: Path | None = None) -> Rows:
    caches = empty_caches(scratch / "spatial")
    show(apart(five, package=package, **caches), f"The Fort Drum bears, {title}")
    show({"m0": apart(non_spatial, package=package, **empty_caches(scratch / "closed"))}, "A non-spatial model")
    rows = {name: apart(slow, name, package=package, **caches) for name in SLOW}
    rows["Norway's map"] = apart(norway_map, package=package, **caches)
    show(rows, "The slow cases")
    return rows


def checked_out(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit, "scr_models", "datasets"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="also time this commit")
    commit = parser.parse_args().against
    with tempfile.TemporaryDirectory() as name:
        ours = report("this checkout", Path(name, "ours"))
        if commit:
            theirs = report(commit, Path(name, "theirs"), checked_out(commit, Path(name, "package")))
            show({case: {"times faster": theirs[case]["seconds"] / row["seconds"]} for case, row in ours.items()})
