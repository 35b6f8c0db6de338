"""The simulator of open populations in space, and what that of life histories shares with it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.recoveries import Recoveries
from scr_models.data.seasons import Seasons
from scr_models.errors import DataError
from scr_models.families.adapter import as_specification, with_anchors
from scr_models.families.open.cells import OpenCellSupport
from scr_models.families.open.family import Open
from scr_models.families.open.population import draw_lives, follow
from scr_models.families.open.spatial import OpenSCR
from scr_models.families.open.times import Times, session_times
from scr_models.formulas.parsing import Formulas
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.problem import Inputs
from scr_models.likelihood.sampling import Cohort
from scr_models.model.simulation import (
    SIZES,
    Parameters,
    as_recorded,
    counts_in,
    draw_covariates,
    draw_kinds,
    known_laws,
    population_size,
    true_values,
)
from scr_models.parameters.covariates import Covariates
from scr_models.progress import shows_progress
from scr_models.readers.sessions import Occasions
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import StateSpace
from scr_models.surveys.traps.replicates import caught, with_removals
from scr_models.surveys.traps.simulate import empty_survey, planned_layouts

SUPERPOPULATIONS = {"N_super": "N", "E_N_super": "E_N"}


def superpopulation(parameters: Parameters, rng: np.random.Generator) -> int:
    if (
        not isinstance(parameters, Mapping)
        or len(SUPERPOPULATIONS.keys() & parameters) != 1
        or set(SIZES) & set(parameters)
    ):
        raise DataError("The parameters must be a dict with one size: N_super or E_N_super, the animals ever present.")
    return population_size({SUPERPOPULATIONS.get(name, name): value for name, value in parameters.items()}, None, rng)


def planned_recoveries(parameters: Parameters, unmarked: bool, after_last: bool) -> Recoveries | None:
    """No deaths yet, but how they are looked for."""
    if "recovery" not in parameters:
        if unmarked or after_last:
            raise DataError("unmarked= and after_last= are for recoveries, so the parameters need recovery.")
        return None
    return Recoveries(pd.DataFrame(columns=["individual", "session"], dtype=object), bool(unmarked), float(after_last))


def roster(
    empty: Captures, animals: pd.DataFrame, times: Times, first: np.ndarray | None = None, **parts: Any
) -> Seasons:
    """A stand-in survey in which every animal was caught once, so that its covariates are known."""
    when = session_times(empty, times)
    first = np.zeros(len(animals), dtype=int) if first is None else first
    layouts = tuple(empty.layouts[k] for k in np.argsort(when))
    trap, occasion = np.argwhere(layouts[0].effort >= (1 if empty.totals else 1e-300))[0]
    rows = pd.DataFrame({"animal": animals.index, "trap": trap, "occasion": occasion, "count": 1, "removed": False})
    rows = rows.assign(x=layouts[0].xy[trap, 0], y=layouts[0].xy[trap, 1])
    records = animals.iloc[:, :2].assign(session=np.array([layout.session for layout in layouts], dtype=object)[first])
    captures = replace(empty, layouts=layouts, animals=records, detections=rows)
    return Seasons(captures, animals, np.arange(len(animals)), np.sort(when), **parts).stepped()


def settled[F: Open](
    of: Callable[[Covariates], F],
    animals: pd.DataFrame,
    formula: Formulas,
    parameters: Parameters,
    rng: np.random.Generator,
) -> tuple[F, dict[str, np.ndarray]]:
    named = set(re.findall(r"\w+", str(formula).casefold()))
    family = of(known_laws(animals, [name for name in animals.columns[2:] if name.casefold() in named]))
    family = with_anchors(family, Predictor.at_zero)
    given = {name: value for name, value in parameters.items() if name not in SUPERPOPULATIONS}
    return family, true_values(as_specification(family), given, rng)


def _after_removals(
    rows: pd.DataFrame, alive: np.ndarray, found: np.ndarray, recruited: bool, rng: np.random.Generator
) -> pd.DataFrame:
    """Take the removed animals out of `alive` and `found`, and with them the recruits that they would have had."""
    without = alive.sum(axis=0)
    entry = alive.argmax(axis=1)
    for session in range(alive.shape[1]):
        taken = rows.loc[rows["removed"] & (rows["session"] == session), "animal"].to_numpy()
        left = (alive[:, session].sum() - len(taken)) / max(without[session], 1)
        unborn = (entry == session + 1) & (rng.random(len(alive)) >= left) & recruited
        alive[taken, session + 1 :], found[taken] = False, False
        alive[unborn], found[unborn] = False, False
        rows = rows[~unborn[rows["animal"]]]
    return rows


def as_survey(
    family: Open, rows: pd.DataFrame, alive: np.ndarray, found: np.ndarray, removal: float, rng: np.random.Generator
) -> tuple[Captures, pd.DataFrame]:
    """The captures in `rows` with their removals and recoveries, and a row for each animal in each session alive.

    `alive` and `found` are as (animal, session), and a removal is taken out of both.
    """
    data = family.data
    longest = max(layout.effort.shape[1] for layout in data.layouts)
    names = np.array(data.sessions, dtype=object)
    rows = with_removals(rows.assign(occasion=rows["occasion"] + longest * rows["session"]), removal, rng)
    rows = _after_removals(rows, alive, found, bool(family.whole_population), rng) if removal else rows
    records, record = np.unique(rows[["session", "animal"]].to_numpy(), axis=0, return_inverse=True)
    detections = rows.assign(animal=record.ravel(), occasion=rows["occasion"] % longest).drop(columns="session")
    animal, session = np.nonzero(found & (np.isin(range(len(found)), records[:, 1]) | data.finds_unmarked)[:, None])
    dead = as_recorded(data.animals.iloc[animal]).assign(session=names[session])
    captures = replace(
        data.captures,
        animals=as_recorded(data.animals.iloc[records[:, 1]]).assign(session=names[records[:, 0]]),
        detections=detections.sort_values(["animal", "trap", "occasion"], ignore_index=True),
        recoveries=data.recoveries
        and replace(data.recoveries, animals=dead[["individual", "session", *dead.columns[2:]]]),
    )
    animal, session = np.nonzero(alive)
    population = as_recorded(data.animals.iloc[animal]).assign(session=names[session])
    return captures, population.assign(detected=np.isin(session * len(alive) + animal, records @ [len(alive), 1]))


def _detections(
    family: Open, inputs: Inputs, kinds: np.ndarray, cells: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    parts = []

    def catch(animals: Cohort, numbers: np.ndarray) -> np.ndarray:
        rows = caught(
            cast(OpenCellSupport, family.support).survey,
            family.data.captures.detector,
            inputs.theta,
            animals,
            numbers,
            rng,
        )
        parts.append(rows.assign(session=animals.session))
        return rows[["animal", "trap"]].to_numpy()

    follow(family.support, inputs, kinds, cells, catch)
    return pd.concat(parts, ignore_index=True)


@shows_progress
def simulate_open(
    traps: object,
    space: StateSpace,
    parameters: Parameters,
    *,
    occasions: Occasions = None,
    effort: object = None,
    times: Times = None,
    movement: str = "static",
    detector: str | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    removal: float = 0,
    unmarked: bool = False,
    after_last: bool = False,
    seed: Seed = None,
    population: bool = False,
) -> Any:
    """Simulate a survey for `scr_open`.

    Args:
        traps: A table of traps in the state-space's coordinates, or a survey whose traps, or searches, and effort to
            use.
        space: The habitat, or a dict with one for each session.
        parameters: The model's, with `N_super` or its expectation `E_N_super`. With `recovery`, animals are found dead.
        occasions: `{session: its number of occasions}`, unless the traps or the effort have sessions.
        effort: `trap`, `occasion` and `effort`, then optionally `session` and covariates; or `trap` and a column for
            each occasion. 0 is a trap switched off. By default it is 1 throughout.
        times: The time of each session; by default from their names.
        movement: `"static"`, `"independent"`, `"normal"` or `"exponential"`.
        detector: `"proximity"` unless the survey says otherwise.
        detection: `"halfnormal"`, `"exponential"`, `"hazard_rate"` or `"logistic"`, with the baseline `p0`;
            `"halfnormal_hazard"` or `"exponential_hazard"`, with `lam0`. By default half-normal: in probability at
            proximity detectors, and in hazard at the others.
        formula: One or a list, of the parameters of detection, density, `phi`, `f` and `dispersal`.
        covariates: The animals' own: shares as in `{"sex": {"female": 0.6, "male": 0.4}}`, or a `pm.X.dist(...)`. For
            classes that the density formula names, list their levels: `D_coef` sets their shares.
        removal: The chance that a capture is fatal. Recruits follow the animals left, so fewer than `N_super` enter.
        unmarked: Whether animals that were never caught are found dead too.
        after_last: Whether deaths are recorded after the last session too.
        seed: For the random numbers.
        population: Whether also to return a table of each animal in each session that it was alive in.

    Returns:
        The `Captures`; or with `population=True`, those and a table of the living animals in each session.

    Examples:
        >>> truth = {"N_super": 150, "p0": 0.2, "sigma": 700, "phi": 0.7, "f": 0.3, "dispersal": 500}
        >>> scr.simulate_open(data.traps, space, truth, occasions={1: 5, 2: 5}, movement="normal", seed=1).sessions
        ['1', '2']
    """
    rng = as_generator(seed)
    planned = planned_layouts(traps, effort, occasions, space)
    if len(planned.layouts) < 2:
        raise DataError("An open population needs two sessions or more, as in occasions={2023: 5, 2024: 5}.")
    empty = empty_survey(planned, detector or str(getattr(traps, "detector", "proximity")))
    size = superpopulation(parameters, rng)
    recoveries = planned_recoveries(parameters, unmarked, after_last)
    data = roster(empty, draw_covariates(covariates, size, rng), times, has_places=True, recoveries=recoveries)
    family, values = settled(
        lambda laws: OpenSCR.of(data, space, movement, detection, formula, laws, counts_in(parameters)),
        data.animals,
        formula,
        parameters,
        rng,
    )
    inputs = family.support.inputs(values)
    kinds = draw_kinds(family.description.classes, values, size, rng)
    cells, found = draw_lives(family.support, values, kinds, rng)
    rows = _detections(family, inputs, kinds, cells, rng)
    alive = cells >= 0
    captures, animals = as_survey(family, rows, alive, found, removal, rng)
    x, y = family.description.spaces[0].xy[cells[alive]].T
    return (captures, animals.iloc[:, :-1].assign(x=x, y=y, detected=animals["detected"])) if population else captures
