"""A whole open population at stated values of its parameters, and what a survey keeps of it."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.fates import KnownFates
from scr_models.data.recoveries import Recoveries
from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, FitWarning, positive, whole
from scr_models.likelihood.sampling import pick
from scr_models.model.simulation import (
    SIZES,
    Parameters,
    as_recorded,
    draw_kinds,
    known_laws,
    population_size,
    true_values,
)
from scr_models.model.specification import Specification
from scr_models.parts.assembly import Request
from scr_models.parts.open.assembly import assembled_open
from scr_models.parts.open.options import LifeOptions
from scr_models.populations.open.numbers import entering
from scr_models.populations.open.paths import Beginnings, Paths, draw_entries, one_of_each
from scr_models.populations.open.population import DynamicPopulation
from scr_models.populations.open.process import Process
from scr_models.surveys.traps.replicates import with_removals
from scr_models.tables.labels import as_label

SUPERPOPULATIONS = {"N_super": "N", "E_N_super": "E_N"}
UNKNOWN_STATE = "U"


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


def released_in(
    parameters: Parameters, releases: Sequence[int] | None, n_sessions: int, unmarked: bool, rng: np.random.Generator
) -> np.ndarray:
    """For each animal, the session of its marking; or -1 for all, where the whole population is drawn."""
    if n_sessions < 2 or (releases is not None and len(releases) != n_sessions):
        raise DataError("An open population needs two sessions or more, and releases a number for each.")
    if releases is None:
        return np.full(superpopulation(parameters, rng), -1)
    numbers = [whole("Each of releases", number, zero=True) for number in releases]
    if unmarked or not superpopulation({"N_super": sum(numbers)}, rng):
        raise DataError("With releases, only marked animals are followed. Release some, and leave unmarked= out.")
    return np.repeat(np.arange(n_sessions), numbers)


def stand_in(empty: Captures, animals: pd.DataFrame, times: np.ndarray, released: np.ndarray, **parts: Any) -> Seasons:
    """A survey in which every animal was caught once, so that its covariates are known."""
    first = np.resize(released, len(animals)).clip(0) if len(released) else np.zeros(len(animals), dtype=int)
    running = np.array([np.argwhere(one.effort >= (1 if empty.totals else 1e-300))[0] for one in empty.layouts])
    x, y = np.array([layout.xy[trap] for layout, (trap, _) in zip(empty.layouts, running, strict=True)])[first].T
    trap, occasion = running[first].T
    rows = pd.DataFrame({"animal": animals.index, "trap": trap, "occasion": occasion, "count": 1, "removed": False})
    records = animals.iloc[:, :2].assign(session=np.array(empty.sessions, dtype=object)[first])
    captures = replace(empty, animals=records, detections=rows.assign(x=x, y=y))
    return Seasons(captures, animals, np.arange(len(animals)), times, **parts).stepped()


def planned_states(states: Sequence[object] | None, parameters: Parameters) -> dict[str, Any]:
    """Those fields of a `stand_in`."""
    names = tuple(map(as_label, states or ()))
    is_uncertain = names and any(name.startswith("p_classified") for name in parameters)
    if is_uncertain and UNKNOWN_STATE in names:
        raise DataError(f"{UNKNOWN_STATE} is the code of a state that is not recorded. Give that state another name.")
    return {"states": names, "classified": np.zeros((0, 2), dtype=int) if is_uncertain else None}


class LifeSimulation(NamedTuple):
    """The model of a simulation, with each animal's cohort."""

    specification: Specification
    values: dict[str, np.ndarray]
    process: Process
    cohort: np.ndarray
    first_states: np.ndarray  # the shares in which animals are released

    def beginnings(self, released: np.ndarray, rng: np.random.Generator) -> Beginnings:
        """A released animal's cell is left at 0."""
        if not self.process.rates.design.cohorts.is_conditional:
            return draw_entries(self.process, entering(self.process), self.cohort, rng)
        return Beginnings(released, pick(self.first_states, rng, len(released)), 0 * released)


def drawing(request: Request, parameters: Parameters, size: int, rng: np.random.Generator) -> LifeSimulation:
    """The request's `life` has the stand-in, and the parameters say which further parts it has."""
    life: LifeOptions = request.life
    assert life.seasons is not None
    states = life.seasons.states
    animals = life.seasons.animals
    life = life._replace(transients=life.is_conditional and "transient" in parameters)
    life = life._replace(recruitment="entry" if "entry" in parameters and not life.is_conditional else "per_animal")
    named = set(re.findall(r"\w+", str(request.formula).casefold()))
    laws = known_laws(animals, [name for name in animals.columns[2:] if name.casefold() in named])
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # of how well a distribution suits them
        spec = assembled_open(request._replace(life=life, covariates=laws), simulated=animals)
    given = {name: value for name, value in parameters.items() if name not in SUPERPOPULATIONS}
    first_states = np.ones(1)
    if states:
        name = "first_state" if "first_state" in given else "entry_state"
        first_states = np.asarray(given.pop(name, np.full(len(states), 1 / len(states))), dtype=float)
        given |= {one.name: first_states for one in spec.parameters if one.name in ("first_state", "entry_state")}
    values = spec.guess() | true_values(spec, given, rng)
    population = cast(DynamicPopulation, spec.population)
    listed = population.design.cohorts.listed
    kinds = draw_kinds(spec.states.classes, values, size, rng)
    animal, options = listed.options_of(listed.sort[:size])
    options = options[listed.kind[options] == kinds[animal]].reshape(size, listed.n_nodes)
    cohort = options[np.arange(size), one_of_each(np.exp(listed.log_weight[options]), rng)]
    return LifeSimulation(
        spec, values, population.process(population.given(None, values, np), np), cohort, first_states
    )


def _after_removals(rows: pd.DataFrame, paths: Paths, recruited: bool, rng: np.random.Generator) -> pd.DataFrame:
    """Take the removed animals out of the paths, and with them the recruits that they would have had."""
    without = np.sum(paths.condition >= 0, axis=0)
    entry = np.argmax(paths.condition >= 0, axis=1)
    for session in range(len(without)):
        taken = rows.loc[rows["removed"] & (rows["session"] == session), "animal"].to_numpy()
        left = (np.sum(paths.condition[:, session] >= 0) - len(taken)) / max(without[session], 1)
        unborn = (entry == session + 1) & (rng.random(len(entry)) >= left) & recruited
        paths.condition[taken, session + 1 :] = -1
        paths.condition[unborn] = -1
        paths.dies[taken] = False
        paths.found[taken] = False
        paths.found[unborn] = False
        rows = rows[~unborn[rows["animal"]]]
    return rows


def with_removed(
    drawn: LifeSimulation, rows: pd.DataFrame, paths: Paths, removal: float, rng: np.random.Generator
) -> pd.DataFrame:
    """The captures, of which some are fatal. Those animals leave the `paths` too."""
    longest = rows["occasion"].to_numpy(dtype=int).max(initial=0) + 1
    rows = with_removals(rows.assign(occasion=rows["occasion"] + longest * rows["session"]), removal, rng)
    rows = _after_removals(rows, paths, "f" in drawn.specification.predictors, rng) if removal else rows
    return rows.assign(occasion=rows["occasion"] % longest)


def _with_states(drawn: LifeSimulation, rows: pd.DataFrame, paths: Paths, rng: np.random.Generator) -> pd.DataFrame:
    rates = drawn.process.rates
    n_states, state, _ = rates.design.cohorts.conditions
    condition = paths.condition[rows["animal"], rows["session"]]
    recorded = state[condition]
    if "p_classified" in rates.given:
        chance = rates.chance("p_classified")[drawn.cohort[rows["animal"]], rows["session"], condition]
        recorded[rng.random(len(rows)) >= chance] = n_states
    return rows.assign(state=recorded)


def as_captures_over_time(
    drawn: LifeSimulation, empty: Captures, rows: pd.DataFrame, paths: Paths, rng: np.random.Generator
) -> Captures:
    """The survey that has these detections, each with its `session`."""
    data: Seasons = drawn.specification.data
    rows = _with_states(drawn, rows, paths, rng) if data.states else rows
    records, record = np.unique(rows[["session", "animal"]].to_numpy(dtype=int), axis=0, return_inverse=True)
    detections = rows.assign(animal=record.ravel()).drop(columns="session")
    return replace(
        empty,
        animals=as_recorded(data.animals.iloc[records[:, 1]]).assign(
            session=np.array(data.sessions, dtype=object)[records[:, 0]]
        ),
        detections=detections.sort_values(["animal", "trap", "occasion"], ignore_index=True),
        states=data.states,
        unknown_state=None if data.classified is None else UNKNOWN_STATE,
    )


def with_ends(
    drawn: LifeSimulation,
    captures: Captures,
    paths: Paths,
    caught: np.ndarray,
    collars: float,
    rng: np.random.Generator,
) -> Captures:
    """With the animals found dead, and the fates of the share `collars` that get a collar at their first capture."""
    data: Seasons = drawn.specification.data
    names = np.array(data.sessions, dtype=object)
    is_marked = caught.cumsum(axis=1) > 0
    if data.recoveries:
        animal, session = np.nonzero(paths.found & (is_marked[:, -1:] | data.finds_unmarked))
        dead = as_recorded(data.animals.iloc[animal]).assign(session=names[session])
        captures = replace(
            captures, recoveries=replace(data.recoveries, animals=dead[["individual", "session", *dead.columns[2:]]])
        )
    if not 0 <= positive("collars", collars, zero=True) <= 1:
        raise DataError(f"collars is the share of the caught animals that get one, and {collars} is over 1.")
    if not collars:
        return captures
    # One that is removed, or that leaves for good, has no fate from then on.
    has_fate = (paths.condition >= 0) & (paths.dies | (np.roll(paths.condition, -1, axis=1) >= 0))
    animal, session = np.nonzero((is_marked & has_fate)[:, :-1] & (rng.random((len(caught), 1)) < collars))
    rows = {
        "individual": data.animals["individual"].to_numpy()[animal],
        "session": names[session],
        "survived": ~paths.dies[animal, session],
    }
    return replace(captures, fates=KnownFates(pd.DataFrame(rows)) if len(animal) else None)


def living_table(drawn: LifeSimulation, paths: Paths, caught: np.ndarray) -> pd.DataFrame:
    """A row for each animal in each session that it was alive in."""
    spec = drawn.specification
    data: Seasons = spec.data
    _, state, is_away = drawn.process.rates.design.cohorts.conditions
    where = np.nonzero(paths.condition >= 0)
    table = as_recorded(data.animals.iloc[where[0]]).assign(session=np.array(data.sessions, dtype=object)[where[1]])
    if spec.states.habitat:
        table["x"], table["y"] = spec.states.spaces[0].xy[paths.cell[where]].T
    table["detected"] = caught[where]
    if data.states:
        table["state"] = np.array(data.states, dtype=object)[state[paths.condition[where]]]
    if is_away.any():
        table["away"] = is_away[paths.condition[where]] > 0
    return table
