"""Simulation studies: how well a design and a model recover the truth."""

import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from tqdm import tqdm

from scr_models.data.survey import Survey
from scr_models.errors import DataError, FitWarning, choose, unknown, warn, whole
from scr_models.fitting import fit
from scr_models.model.changes import specifications_of
from scr_models.model.specification import Specification
from scr_models.results.fitted import Fitted
from scr_models.results.summary import interval, table_draws
from scr_models.sampling.mle import mle
from scr_models.studies.jobs import IN_A_JOB, run_jobs
from scr_models.studies.many import fingerprint, old_fingerprints
from scr_models.tables.files import replacing

type Simulator = Callable[[int], tuple[Survey, Mapping[str, float]]]

STUDY_VERSION = 4
COLUMNS = ["replicate", "quantity", "truth", "estimate", "sd", "lower", "upper", "rank"]


@dataclass(frozen=True, eq=False)
class Study:
    """The result of `simulation_study`.

    Attributes:
        results: A row for each replicate and quantity: `truth`, `estimate` (the posterior mean), `sd`, the 95%
            interval `lower` to `upper`, and `rank`, the share of draws below the truth.
        failures: Why each failed replicate did.
        warnings: What each replicate warned of.

    Examples:
        >>> import pandas as pd
        >>> row = {"quantity": "N", "truth": 50, "estimate": 55, "sd": 11, "lower": 35, "upper": 78}
        >>> float(scr.Study(pd.DataFrame([row]), {}, {}).summary.loc["N", "relative_bias"])
        0.1
    """

    results: pd.DataFrame
    failures: dict[int, str]
    warnings: dict[int, tuple[str, ...]]

    @property
    def summary(self) -> pd.DataFrame:
        """For each quantity: bias, root mean squared error, the intervals' coverage, and precision as the mean CV."""
        rows = self.results
        error = rows["estimate"] - rows["truth"]
        parts = {"bias": error, "relative_bias": error / rows["truth"].abs().replace(0, np.nan), "rmse": error**2}
        parts |= {
            "coverage": rows["truth"].between(rows["lower"], rows["upper"]),
            "cv": rows["sd"] / rows["estimate"].abs(),
        }
        groups = pd.DataFrame(parts).groupby(rows["quantity"], sort=False)
        return groups.mean().assign(rmse=lambda table: table["rmse"] ** 0.5, replicates=groups.size())

    def __repr__(self) -> str:
        table = self.summary.to_string(float_format="{:.3g}".format)
        return f"{table}\n{len(self.failures)} replicates failed, {len(self.warnings)} warned."


def _seeds(seed: int, replicate: int) -> list[int]:
    return np.random.SeedSequence([seed, replicate]).generate_state(3).tolist()


def _simulated(simulate: Simulator, seed: int) -> tuple[Survey, Mapping[str, float]]:
    pair = simulate(seed)
    if not (isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[1], Mapping)):
        raise DataError(
            "simulate(seed) must return the data and a dict of true values, as in `return data, {'E_D': 0.4}`."
        )
    return pair


def _replicate(
    simulate: Simulator, model: Callable[[Survey], pm.Model], seeds: list[int], method: str, options: dict[str, Any]
) -> list[list[object]]:
    data, truth = _simulated(simulate, seeds[0])
    if method == "mle":
        table = mle(model(data)).table
        return [
            [name, float(value), *table.loc[choose("quantity", name, table.index)], np.nan]
            for name, value in truth.items()
        ]
    columns = table_draws(Fitted(fit(model(data), **(IN_A_JOB | options), random_seed=seeds[1])))
    rows = []
    rng = np.random.default_rng(seeds[2])
    for name, value in truth.items():
        if name not in columns:
            raise unknown("quantity", name, columns)
        draws = columns[name]
        # Ties, as whole numbers have, are broken at random so that ranks can be uniform.
        rank = np.mean(draws < value) + rng.random() * np.mean(draws == value)
        rows.append([name, *map(float, (value, draws.mean(), draws.std(ddof=1), *interval(draws, 0.95), rank))])
    return rows


class _Identity(NamedTuple):
    """What tells one study from another: its first replicate that builds."""

    fingerprint: str = ""
    truth: str = ""
    revised: int = 0  # the last version of a folder that was written under other defaults for this model
    earlier: Sequence[str] = ()  # the fingerprints in the folders of earlier releases

    def __str__(self) -> str:
        return f"{self.fingerprint} {self.truth}".strip()


def _last_revision(spec: Specification) -> int:
    """Version 4 changed the random numbers of the simulators of open populations.

    Version 3 changed the prior under an automatic M, and let the survey choose parts of the model.
    Version 2 changed orthogonalised slopes, centred costs, covariates of the session, and skewed covariates.
    """
    if spec.population.timeline:
        return 3
    if spec.size.automatic or spec.choices or spec.together or spec.borrowed:
        return 2
    with_slopes = [predictor for predictor in spec.predictors.values() if predictor.terms]
    return int(
        any(predictor.basis is not None or predictor.name == "cost" for predictor in with_slopes)
        or (bool(with_slopes) and len(spec.states.sessions) > 1)
        or any(trait.distribution != "categorical" for trait in spec.states.classes.traits)
    )


def _identity(simulate: Simulator, model: Callable[[Survey], pm.Model], seed: int) -> _Identity:
    for replicate in range(10):
        try:
            with warnings.catch_warnings(action="ignore"):
                data, truth = _simulated(simulate, _seeds(seed, replicate)[0])
                built = model(data)
                values = sorted((name, f"{value:.9g}") for name, value in truth.items())
                revised = max(map(_last_revision, specifications_of(built)))
                return _Identity(fingerprint(built), str(values), revised, old_fingerprints(built))
        except Exception:  # the replicate itself reports it
            continue
    return _Identity()


def _write(path: Path, content: Mapping[str, object]) -> None:
    with replacing(path) as file:
        file.write_text(json.dumps(content), encoding="utf-8")


def _check_same_study(folder: Path, settings: Mapping[str, object], identity: _Identity) -> None:
    stored = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    version = stored.pop("version")
    stored_identity = stored.pop("identity")
    if version > STUDY_VERSION:
        raise DataError(f"{folder} has format version {version}, newer than this scr_models reads. Upgrade scr_models.")
    if stored == settings and stored_identity in (
        str(identity),
        *(f"{one} {identity.truth}" for one in identity.earlier),
    ):
        return
    if stored == settings and version <= identity.revised and stored_identity.endswith(f" {identity.truth}"):
        warn(
            f"{folder} was begun by an earlier release, whose defaults or simulator for this model differ, so the "
            "model cannot be confirmed as the same. Its replicates are kept; for one model throughout, choose a new "
            "path."
        )
        return
    raise DataError(f"{folder} holds another study: its seed, settings, simulator or model differ. Choose a new path.")


def _resume(folder: Path, settings: Mapping[str, object], identity: _Identity, replicates: int) -> dict[int, Any]:
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.glob("replicate_*.json")):
        _write(folder / "study.json", {"version": STUDY_VERSION, **settings, "identity": str(identity)})
    files = {number: path for number in range(replicates) if (path := folder / f"replicate_{number}.json").exists()}
    try:
        _check_same_study(folder, settings, identity)
        return {number: json.loads(path.read_text(encoding="utf-8")) for number, path in files.items()}
    except (OSError, json.JSONDecodeError, UnicodeDecodeError, AttributeError, KeyError, TypeError) as error:
        raise DataError(f"The study in {folder} cannot be read ({error}). Choose a new path.") from None


def simulation_study(
    simulate: Simulator,
    model: Callable[[Survey], pm.Model],
    *,
    replicates: int = 100,
    seed: int = 0,
    method: str = "fit",
    executor: object = None,
    path: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
    **fit_kwargs: Any,
) -> Study:
    """Simulate and fit many surveys, and report bias, coverage and precision. A replicate that fails ends nothing else.

    Args:
        simulate: From a whole-number seed to `(data, truth)`; `truth` maps rows of `summary` to their true values.
        model: From the data to a model.
        replicates: Their number.
        seed: Results depend on it, and not on the executor.
        method: `"fit"` or `"mle"`.
        executor: Any `concurrent.futures` executor or a Dask client; by default local processes.
        path: A folder that keeps each replicate as it finishes. Called again, the study runs only the rest.
        progressbar: Whether to show one.
        **fit_kwargs: For `fit`.

    Returns:
        A `Study`, with its `summary`, each replicate's `results` and any `failures`.

    Examples:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> def simulate(seed):
        ...     return scr.simulate_histories({"N": 80, "p": 0.3}, occasions=5, seed=seed), {"E_N": 80, "p": 0.3}
        >>> quietly = {"executor": ThreadPoolExecutor(1), "progressbar": False}
        >>> study = scr.simulation_study(simulate, scr.m0, replicates=3, method="mle", **quietly)
        >>> list(study.summary.index)
        ['E_N', 'p']
    """
    replicates = whole("replicates", replicates)
    seed = whole("seed", fit_kwargs.pop("random_seed", seed), zero=True)
    method = choose("method", method, ("fit", "mle"))
    if not (callable(simulate) and callable(model)) or isinstance(model, pm.Model):
        raise DataError(
            "simulation_study takes two functions: simulate(seed), which returns (data, truth), and model(data)."
        )
    done = {}
    failures = {}
    if path is not None:
        settings = {"seed": seed, "method": method, "options": repr(sorted(fit_kwargs.items()))}
        done = _resume(Path(path), settings, _identity(simulate, model, seed), replicates)
    jobs = {
        k: partial(_replicate, simulate, model, _seeds(seed, k), method, fit_kwargs)
        for k in range(replicates)
        if k not in done
    }
    with tqdm(desc="Replicates", total=replicates, initial=len(done), disable=not progressbar) as progress:
        for number, outcome in run_jobs(jobs, executor):
            progress.update()
            if outcome.error:
                failures[number] = outcome.error
                continue
            done[number] = {"rows": outcome.value, "warnings": outcome.warnings}
            if path is not None:
                _write(Path(path) / f"replicate_{number}.json", done[number])
    if failures:
        warn(
            f"{len(failures)} of {replicates} replicates failed, and are left out of the summary. The first: "
            f"{failures[min(failures)]}",
            FitWarning,
        )
    rows = [[number, *row] for number in sorted(done) for row in done[number]["rows"]]
    warned = {number: tuple(done[number]["warnings"]) for number in sorted(done) if done[number]["warnings"]}
    return Study(pd.DataFrame(rows, columns=COLUMNS), dict(sorted(failures.items())), warned)
