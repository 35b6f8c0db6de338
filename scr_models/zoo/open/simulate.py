"""The simulators of open populations."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.data.plane import Plane
from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, FitWarning, whole
from scr_models.formulas.parsing import Formulas
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.sampling import MOST_VALUES, cohort
from scr_models.limits import within_limit
from scr_models.modelling.simulation import (
    NO_ANIMALS,
    SIZES,
    Parameters,
    as_recorded,
    draw_covariates,
    draw_kinds,
    known_laws,
    population_size,
    settle,
)
from scr_models.parameters.covariates import Covariates
from scr_models.readers.sessions import Occasions
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import StateSpace
from scr_models.zoo.open.family import Open
from scr_models.zoo.open.linking import nonspatial_layout
from scr_models.zoo.open.nonspatial import CJS, JollySeber
from scr_models.zoo.open.population import draw_lives
from scr_models.zoo.open.spatial import OpenSCR
from scr_models.zoo.open.times import Times, session_times
from scr_models.zoo.spatial.simulate import NO_DETECTIONS, caught, empty_survey, planned_layouts, with_removals

SUPERPOPULATIONS = {"N_super": "N", "E_N_super": "E_N"}


class _Outcome(NamedTuple):
    captures: Captures
    population: pd.DataFrame  # a row for each animal in each session that it was alive in


def _size(parameters: Parameters, rng: np.random.Generator) -> int:
    if (
        not isinstance(parameters, Mapping)
        or len(SUPERPOPULATIONS.keys() & parameters) != 1
        or set(SIZES) & set(parameters)
    ):
        raise DataError("The parameters must be a dict with one size: N_super or E_N_super, the animals ever present.")
    return population_size({SUPERPOPULATIONS.get(name, name): value for name, value in parameters.items()}, None, rng)


def _roster(empty: Captures, animals: pd.DataFrame, times: Times, has_places: bool) -> Seasons:
    """A stand-in survey in which every animal was caught once, so that its covariates are known."""
    when = session_times(empty, times)
    layouts = tuple(empty.layouts[k] for k in np.argsort(when))
    trap, occasion = np.argwhere(layouts[0].effort >= (1 if empty.totals else 1e-300))[0]
    rows = pd.DataFrame({"animal": animals.index, "trap": trap, "occasion": occasion, "count": 1, "removed": False})
    rows = rows.assign(x=layouts[0].xy[trap, 0], y=layouts[0].xy[trap, 1])
    captures = replace(
        empty, layouts=layouts, animals=animals.iloc[:, :2].assign(session=layouts[0].session), detections=rows
    )
    return Seasons(captures, animals, np.arange(len(animals)), np.sort(when), has_places)


def _caught(
    family: Open, inputs: Inputs, kinds: np.ndarray, cells: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    survey, parts = family.support.survey, []
    for session, layout in enumerate(family.support.layouts):
        alive = np.flatnonzero(cells[:, session] >= 0)
        for some in np.array_split(alive, len(alive) * len(layout.traps) // MOST_VALUES + 1):
            animals = cohort(survey, inputs.distances, session, kinds[some], cells[some, session])
            parts.append(
                caught(survey, family.data.captures.detector, inputs.theta, animals, some, rng).assign(session=session)
            )
    return pd.concat(parts, ignore_index=True)


def _simulated(
    family: Open,
    parameters: Parameters,
    size: int,
    removal: float,
    rng: np.random.Generator,
    entries: np.ndarray | None = None,
) -> _Outcome:
    family, values = settle(
        family, {name: value for name, value in parameters.items() if name not in SUPERPOPULATIONS}, rng
    )
    data, inputs = family.data, family.support.inputs(values)
    kinds = draw_kinds(family.description, values, size, rng)
    cells = draw_lives(family.support.survey, inputs, kinds, rng, entries)
    rows = _caught(family, inputs, kinds, cells, rng)
    if entries is not None:
        marked = pd.DataFrame({"animal": np.arange(size), "session": entries, "trap": 0, "occasion": 0, "count": 1})
        rows = pd.concat([marked, rows]).drop_duplicates(["animal", "session", "occasion"], ignore_index=True)
    longest = max(layout.effort.shape[1] for layout in data.layouts)
    rows = with_removals(rows.assign(occasion=rows["occasion"] + longest * rows["session"]), removal, rng)
    for animal, session in rows.loc[rows["removed"], ["animal", "session"]].to_numpy():
        cells[animal, session + 1 :] = -1

    records, record = np.unique(rows[["session", "animal"]].to_numpy(), axis=0, return_inverse=True)
    names = np.array(data.sessions, dtype=object)
    detections = rows.assign(animal=record.ravel(), occasion=rows["occasion"] % longest).drop(columns="session")
    captures = replace(
        data.captures,
        animals=as_recorded(data.animals.iloc[records[:, 1]]).assign(session=names[records[:, 0]]),
        detections=detections.sort_values(["animal", "trap", "occasion"], ignore_index=True),
    )
    animal, session = np.nonzero(cells >= 0)
    population = as_recorded(data.animals.iloc[animal]).assign(session=names[session])
    for space in family.description.spaces[:1]:
        population[["x", "y"]] = space.xy[cells[animal, session]]
    return _Outcome(captures, population.assign(detected=np.isin(session * size + animal, records @ [size, 1])))


def _family(of: Callable[[Covariates], Open], animals: pd.DataFrame, formula: Formulas) -> Open:
    named = str(formula).casefold()
    # Every animal's covariates are known here, so it does not matter how well their distributions suit them.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return of(known_laws(animals, [name for name in animals.columns[2:] if name.casefold() in named]))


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
    seed: Seed = None,
    population: bool = False,
) -> Any:
    """Simulate a survey for `scr_open`. The other arguments are those of `simulate_captures` and `scr_open`.

    Args:
        parameters: The model's, with `N_super` or its expectation `E_N_super`.
        occasions: `{session: its number of occasions}`, unless the traps or the effort have sessions.
        population: Whether also to return a table of each animal in each session that it was alive in.

    Examples:
        >>> truth = {"N_super": 150, "p0": 0.2, "sigma": 700, "phi": 0.7, "f": 0.3, "dispersal": 500}
        >>> scr.simulate_open(data.traps, space, truth, occasions={1: 5, 2: 5}, movement="normal", seed=1).sessions
        ['1', '2']
    """
    rng, planned = as_generator(seed), planned_layouts(traps, effort, occasions, space)
    if len(planned.layouts) < 2:
        raise DataError("An open population needs two sessions or more, as in occasions={2023: 5, 2024: 5}.")
    empty = empty_survey(planned, detector or str(getattr(traps, "detector", "proximity")))
    size = _size(parameters, rng)
    roster = _roster(empty, draw_covariates(covariates, size, rng), times, has_places=True)
    family = _family(
        lambda laws: OpenSCR.of(roster, space, movement, detection, formula, laws), roster.animals, formula
    )
    outcome = _simulated(family, parameters, size, removal, rng)
    return tuple(outcome) if population else outcome.captures


def _as_histories(captures: Captures) -> Histories:
    animal, names = pd.factorize(captures.animals["individual"])
    matrix = np.zeros((len(names), len(captures.layouts)), dtype=int)
    matrix[animal, captures.animal_sessions] = 1
    animals = captures.animals.drop_duplicates("individual").assign(session="1").reset_index(drop=True)
    removed = np.bincount(animal[captures.detections["animal"]], captures.detections["removed"], len(names)) > 0
    return Histories(animals, matrix, removed, pd.DataFrame({"effort": np.ones(matrix.shape[1])}))


def simulate_open_histories(
    parameters: Parameters,
    *,
    sessions: int,
    occasions: int = 1,
    releases: Sequence[int] | None = None,
    times: Times = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    removal: float = 0,
    seed: Seed = None,
    population: bool = False,
) -> Any:
    """Simulate `Histories` for `jolly_seber` or `cjs`; or with several occasions in a session, `Captures` at one trap.

    The other arguments are those of `simulate_open`.

    Args:
        parameters: `p`, `phi` and any slopes; and unless there are `releases`, `f` and `N_super` or `E_N_super`.
        sessions: Their number.
        occasions: In each session.
        releases: For `cjs`, the number of animals that are marked at the start of each session.

    Examples:
        >>> scr.simulate_open_histories({"p": 0.5, "phi": 0.7}, sessions=3, releases=[20, 20, 0], seed=1).n
        40
    """
    rng, sessions, occasions = as_generator(seed), whole("sessions", sessions), whole("occasions", occasions)
    within_limit("occasions", sessions * occasions, "Use fewer sessions or occasions.")
    if sessions < 2 or (releases is not None and len(releases) != sessions):
        raise DataError("An open population needs two sessions or more, and releases a number for each.")
    numbers = None if releases is None else [whole("Each of releases", number, zero=True) for number in releases]
    size = _size(parameters if numbers is None else {"N_super": sum(numbers)}, rng)
    within_limit("animal-occasions", size * sessions * occasions, "Simulate fewer animals or sessions.")
    layouts = tuple(nonspatial_layout(str(k + 1), np.ones(occasions), {}, {}) for k in range(sessions))
    empty = Captures(layouts, NO_ANIMALS, NO_DETECTIONS, "proximity", False, Plane())
    roster = _roster(empty, draw_covariates(covariates, size, rng), times, has_places=False)
    kind_of_model = JollySeber if numbers is None else CJS
    family = _family(lambda laws: kind_of_model.of(roster, formula, laws), roster.animals, formula)
    entries = None if numbers is None else np.repeat(np.arange(sessions), numbers)
    captures, animals = _simulated(family, parameters, size, removal, rng, entries)
    data = _as_histories(captures) if occasions == 1 else captures
    return (data, animals) if population else data
