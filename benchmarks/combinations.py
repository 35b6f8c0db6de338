"""Random analyses through every call that takes a fit: python -m benchmarks.combinations FIRST_SEED END_SEED

Each step must give a finite result or a DataError, and a loaded fit must give what the fit in memory gave.
"""

import argparse
import inspect
import re
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
import xarray as xr

import scr_models as scr
from benchmarks.analyses import Analysis, Dice, random_analysis
from benchmarks.nature import SIDE
from scr_models.studies.jobs import IN_A_JOB, run_jobs

WEST = {"west": shapely.box(0, 0, SIDE / 2, SIDE)}
KINDS = ("realised", "expected")
# A fixed parameter has no R-hat, and Pareto's k is infinite where every draw scores a unit alike.
MAY_BE_MISSING = {"r_hat", "ess", "mcse", "pareto_k", "diag_elpd", "diag_diff", "p_worse"}


class Occasion(NamedTuple):
    """What a call may use beside the fit."""

    model: Any
    folder: Path
    dice: Dice


def _report(fit: Any, given: Occasion) -> str:
    """Where it says that the data do not determine a parameter, an interval rightly has no upper end."""
    scr.report(fit, given.folder / "report.html")
    text = re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", (given.folder / "report.html").read_text(), flags=re.DOTALL)
    return text.replace(" inf ", " ") if "sits on a boundary" in text else text


def _predict(fit: Any, given: Occasion) -> Any:
    table = {"forest": [0.1], "x": 400, "y": 400, "sex": "male", "mass": 20, "rain": 1, "cover": 0, "snow": 0, "T": 1}
    parameter = given.dice.one("D", "sigma", "phi", "p", "p0", "lam0")
    return scr.predict(
        fit, parameter, table | {"wind": "calm", "size": 2, "session": 2020, "t": 1, "b": 0, "B": 0, "bk": 0}
    )


def _table(call: Callable[[Any], pd.DataFrame], fit: Any) -> pd.DataFrame:
    """Where `mle` has warned that the data do not determine a parameter, its interval rightly has no upper end.

    Where it has said that nothing was seen in a stratum, that estimate of 0 has no interval.
    """
    if np.isfinite(numbers(table := call(fit))).all():
        return table
    topics = {finding.topic for finding in scr.check(fit)}
    table = table[table["estimate"] != 0] if "none seen" in topics else table
    return table.assign(upper=table["upper"].replace(np.inf, 0)) if topics & {"boundary", "confounding"} else table


def _two(fit: Any) -> dict[str, Any]:
    return {"one": fit, "other": fit}


def _session(fit: Any) -> dict[str, Any]:
    """A session's name, where the fit has several."""
    several = isinstance(fit, xr.DataTree) and fit["posterior"].sizes.get("session", 1) > 1
    return {"session": 2020} if several else {}


CALLS: dict[str, Callable[[Any, Occasion], Any]] = {
    "summary": lambda fit, _: _table(scr.summary, fit),
    "estimates": lambda fit, _: _table(scr.estimates, fit),
    "check": lambda fit, _: repr(scr.check(fit)),
    "loo": lambda fit, _: scr.loo(fit).elpd_i,
    "waic": lambda fit, _: scr.waic(fit).elpd_i,
    "compare": lambda fit, _: scr.compare(_two(fit)),
    "average": lambda fit, _: (scr.estimates(both := scr.average(_two(fit))), _table(scr.summary, both))[1],
    "goodness_of_fit": lambda fit, _: scr.goodness_of_fit(fit, draws=10),
    "posterior_predictive": lambda fit, _: scr.posterior_predictive(fit, draws=4)["posterior_predictive"].dataset,
    "predict": _predict,
    "trend": lambda fit, given: scr.trend(fit, kind=given.dice.one(*KINDS)),
    "forecast": lambda fit, _: scr.forecast(fit, 2, removals=3, below=20),
    "probability_alive": lambda fit, _: scr.probability_alive(fit).iloc[:, -1],  # cjs knows nothing before capture
    "activity_centres": lambda fit, _: scr.activity_centres(fit).count(),  # NaN stands for an animal that is not there
    "density_draws": lambda fit, given: scr.density_draws(fit, given.dice.one(*KINDS), **_session(fit)),
    "density_surface": lambda fit, given: scr.density_surface(fit, given.dice.one(*KINDS), **_session(fit)),
    "region_abundance": lambda fit, given: scr.region_abundance(fit, WEST, kind=given.dice.one(*KINDS)),
    "cite": lambda fit, _: " ".join(scr.cite(fit)),
    "matches": lambda fit, _: scr.matches(fit),
    "variance_components": lambda fit, _: scr.variance_components(fit),
    "cramer_von_mises": lambda fit, _: scr.cramer_von_mises(fit),
}
PICTURES: dict[str, Callable[[Any, Occasion], Any]] = {
    "report": _report,
    "explore": lambda fit, _: scr.explore(fit, **_session(fit)),
    "plot_activity_centres": lambda fit, _: scr.plot_activity_centres(fit, **_session(fit)),
    "plot_change": lambda fit, _: scr.plot_change(fit),
    "plot_compare": lambda fit, _: scr.plot_compare(_two(fit)),
    "plot_cost": lambda fit, _: scr.plot_cost(fit, **_session(fit)),
    "plot_density": lambda fit, given: scr.plot_density(fit, given.dice.one(*KINDS), **_session(fit)),
    "plot_detection": lambda fit, _: scr.plot_detection(fit),
    "plot_distances": lambda fit, _: scr.plot_distances(fit),
    "plot_effect": lambda fit, _: scr.plot_effect(fit),
    "plot_forecast": lambda fit, _: scr.plot_forecast(scr.forecast(fit, 2)),
    "plot_home_range": lambda fit, _: scr.plot_home_range(fit, (400, 400), **_session(fit)),
    "plot_matches": lambda fit, _: scr.plot_matches(fit),
    "plot_observers": lambda fit, _: scr.plot_observers(fit),
    "plot_population": lambda fit, _: scr.plot_population(fit),
    "plot_surveys": lambda fit, _: scr.plot_surveys(fit),
    "plot_qq": lambda fit, _: scr.plot_qq(fit),
}


def calls_that_take_a_fit() -> set[str]:
    functions = {name: one for name in scr.__all__ if inspect.isfunction(one := getattr(scr, name))}
    return {
        name
        for name, one in functions.items()
        if next(iter(inspect.signature(one).parameters)) in ("fit", "fits", "idata")
    }


def numbers(result: Any) -> np.ndarray:
    """Every number that a result shows to its reader."""
    if isinstance(result, str):
        return np.array([np.nan] * len(re.findall(r"\b(nan|inf)\b(?![,)\]])", result)))
    if isinstance(result, xr.Dataset):
        return np.concatenate([numbers(part) for part in result.data_vars.values()])
    if isinstance(result, pd.DataFrame):
        result = result.select_dtypes("number").drop(columns=list(MAY_BE_MISSING), errors="ignore")
    if isinstance(result, xr.DataArray | pd.DataFrame | pd.Series | tuple):
        return np.ravel(result).astype(float)
    return np.array([])


class Trial:
    """One analysis's steps: which of them worked, which were refused and why, and what went wrong."""

    def __init__(self) -> None:
        self.worked: Counter[str] = Counter()
        self.refusals: dict[str, str] = {}
        self.faults: list[str] = []
        self.seconds: Counter[str] = Counter()

    def step(self, name: str, work: Callable[[], Any]) -> Any:
        began = time.perf_counter()
        try:
            result = work()
        except scr.DataError as error:
            self.refusals[name] = str(error)
            return None
        except Exception as error:
            self.faults.append(f"{name}: {error!r}\n{''.join(traceback.format_tb(error.__traceback__)[-3:])}")
            return None
        finally:
            plt.close("all")
            self.seconds[name] += time.perf_counter() - began
        if not np.isfinite(numbers(result)).all():
            self.faults.append(f"{name}: a result is not finite")
        self.worked[name] += 1
        return result

    def calls(
        self, label: str, calls: dict[str, Callable[[Any, Occasion], Any]], fit: Any, given: Occasion
    ) -> dict[str, Any]:
        return {name: self.step(label + name, partial(call, fit, given)) for name, call in calls.items()}

    def saved(self, fit: Any, path: Path) -> Any:
        """The fit as it loads. Nothing here may be refused, since that would lose it."""
        loaded = self.step("save and load", lambda: (scr.save(fit, path), scr.load(path))[1:][0])
        if "save and load" in self.refusals:
            self.faults.append(f"save and load: {self.refusals['save and load']}")
        return loaded

    def agree(self, before: dict[str, Any], after: dict[str, Any]) -> None:
        for name in before:
            one, other = numbers(before[name]), numbers(after[name])
            if (
                (before[name] is None) != (after[name] is None)
                or one.shape != other.shape
                or not np.allclose(one, other, equal_nan=True)
            ):
                self.faults.append(f"{name}: the loaded fit gives another result")


def tried(analysis: Analysis, seed: int, *, pictures: bool, twice: bool = True, with_mle: bool = True) -> Trial:
    """`twice` makes each call before saving too, and compares the two results."""
    trial = Trial()
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("error", RuntimeWarning)
        for category in (scr.DataWarning, scr.FitWarning):
            warnings.simplefilter("ignore", category)
        if (model := trial.step("model", analysis.model)) is None:
            return trial

        def given() -> Occasion:
            return Occasion(model, Path(folder), Dice(seed))

        def use(label: str, result: Any) -> None:
            before = trial.calls(label, CALLS if twice else {}, result, given())
            if (loaded := trial.saved(result, Path(folder) / "fit.nc")) is not None:
                trial.agree(before, trial.calls(f"loaded {label}", CALLS, loaded, given()))
                trial.calls(f"loaded {label}", PICTURES if pictures else {}, loaded, given())

        if with_mle and (estimate := trial.step("mle", lambda: scr.mle(model))) is not None:
            use("mle's ", estimate)
        fit = trial.step("fit", lambda: scr.fit(model, 40, tune=60, chains=2, random_seed=seed, **IN_A_JOB))
        if fit is not None:
            use("", fit)
    return trial


def trial_of(seed: int) -> Trial:
    """Every seed's fit is saved, loaded and put through the calls. The dearer steps take turns."""
    return tried(random_analysis(seed), seed, pictures=seed % 16 == 0, twice=seed % 7 == 0, with_mle=seed % 5 == 0)


def main(seeds: range) -> int:
    worked, refused, seconds, faulty = Counter[str](), Counter[str](), Counter[str](), 0
    for seed, outcome in run_jobs({seed: partial(trial_of, seed) for seed in seeds}, None):
        trial = outcome.value or Trial()
        if faults := [outcome.error] if outcome.error else trial.faults:
            print(f"\nSeed {seed}: {random_analysis(seed)}", *faults, sep="\n", flush=True)
        worked, seconds, faulty = worked + trial.worked, seconds + trial.seconds, faulty + bool(faults)
        refused += Counter(list(trial.refusals))
    print(pd.DataFrame({"worked": worked, "refused": refused, "seconds": seconds}).fillna(0).round().to_string())
    print(f"{faulty} of {len(seeds)} analyses had a fault.")
    return faulty


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs=2)
    raise SystemExit(main(range(*parser.parse_args().seeds)) > 0)
