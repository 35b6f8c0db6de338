"""The simulator of life histories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.data.plane import Plane
from scr_models.errors import DataError, whole
from scr_models.families.lives.family import CJS, JollySeber
from scr_models.families.lives.nature import Paths, draw_captures, draw_paths, one_of_each
from scr_models.families.open.linking import nonspatial_layout
from scr_models.families.open.times import Times
from scr_models.formulas.parsing import Formulas
from scr_models.limits import within_limit
from scr_models.model.simulation import NO_ANIMALS, Parameters, draw_covariates, draw_kinds
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Covariates
from scr_models.progress import shows_progress
from scr_models.seeds import Seed, as_generator
from scr_models.surveys.traps.simulate import NO_DETECTIONS
from scr_models.tables.labels import as_label
from scr_models.zoo.simulate_open import as_survey, planned_recoveries, roster, settled, superpopulation


def _as_histories(captures: Captures, states: tuple[str, ...]) -> Histories:
    """Several occasions in a session make a robust design."""
    animal, names = pd.factorize(captures.animals["individual"])
    rows = captures.detections
    n_occasions = captures.layouts[0].effort.shape[1]
    record = rows["animal"].to_numpy()
    matrix, state = np.zeros((2, len(names), len(captures.layouts) * n_occasions), dtype=int)
    where = animal[record], captures.animal_sessions[record] * n_occasions + rows["occasion"]
    matrix[where], state[where] = 1, rows["state"]
    animals = captures.animals.drop_duplicates("individual").assign(session="1").reset_index(drop=True)
    removed = np.bincount(animal[record], rows["removed"], len(names)) > 0
    occasions = pd.DataFrame({"effort": np.ones(matrix.shape[1])})
    recoveries = captures.recoveries
    if n_occasions > 1:
        occasions["session"] = np.repeat(1.0 + np.arange(len(captures.layouts)), n_occasions)
    if recoveries:
        dead = recoveries.animals.rename(columns={"session": "occasion"})
        recoveries = replace(recoveries, animals=dead.assign(occasion=dead["occasion"].astype(int) * n_occasions))
    return Histories(
        animals, matrix, removed, occasions, states=states, state=state if states else None, recoveries=recoveries
    )


def _lives(
    family: JollySeber, values: Values, size: int, released: np.ndarray, rng: np.random.Generator
) -> tuple[Paths, np.ndarray]:
    """Each animal's path, and its captures as (animal, session, occasion)."""
    design = family.support.design
    chain = family.support.chain(values)
    kinds = draw_kinds(family.description.classes, values, size, rng)
    animal, options = design.options_of(design.sort[:size])
    is_its_kind = design.kind[options] == kinds[animal]
    options = options[is_its_kind].reshape(size, design.n_nodes)
    cohort = options[np.arange(size), one_of_each(np.exp(design.log_weight[options]), rng)]
    if design.conditional:
        first = released
        start = one_of_each(np.tile(values.get("entry_state", np.ones(design.n_states)), (size, 1)), rng)
    else:
        first, start = np.divmod(one_of_each(chain.entering.reshape(design.n_cohorts, -1)[cohort], rng), chain.n_places)
    paths = draw_paths(chain, cohort, first, start, rng)
    return paths, draw_captures(chain, cohort, paths.place, released, rng)


@shows_progress
def simulate_open_histories(
    parameters: Parameters,
    *,
    sessions: int,
    occasions: int = 1,
    releases: Sequence[int] | None = None,
    times: Times = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    states: Sequence[object] | None = None,
    emigration: str | None = None,
    removal: float = 0,
    unmarked: bool = False,
    after_last: bool = False,
    seed: Seed = None,
    population: bool = False,
) -> Any:
    """Simulate a survey for `jolly_seber` or `cjs`.

    Args:
        parameters: `p`, `phi` and any slopes; and unless there are `releases`, `f` and `N_super` or `E_N_super`.
            With `recovery`, animals are found dead, and with `transient` some only pass through.
        sessions: Their number.
        occasions: In each session.
        releases: For `cjs`, the number of animals that are marked at the start of each session.
        times: When each session was; by default one unit apart.
        formula: As the model takes it.
        covariates: Each covariate's distribution: a dict of shares, or a `pm.X.dist(...)`.
        states: Their names. The parameters then need the matrix `transition`, and may give the shares `entry_state`.
        emigration: `"random"`, with the parameter `leave`; or `"markov"`, with `stay_away` too.
        removal: The chance that a capture is fatal. Recruits follow the animals left, so fewer than `N_super` enter.
        unmarked: Whether animals that were never caught are found dead too.
        after_last: Whether deaths are recorded after the last session too.
        seed: For the random numbers.
        population: Whether also to return a table of each animal in each session that it was alive in.

    Returns:
        `Histories`; or with several occasions in a session and no states, `Captures` at one trap.

    Examples:
        >>> scr.simulate_open_histories({"p": 0.5, "phi": 0.7}, sessions=3, releases=[20, 20, 0], seed=1).n
        40
    """
    rng = as_generator(seed)
    sessions = whole("sessions", sessions)
    occasions = whole("occasions", occasions)
    within_limit("occasions", sessions * occasions, "Use fewer sessions or occasions.")
    if sessions < 2 or (releases is not None and len(releases) != sessions):
        raise DataError("An open population needs two sessions or more, and releases a number for each.")
    numbers = None if releases is None else [whole("Each of releases", number, zero=True) for number in releases]
    size = superpopulation(parameters if numbers is None else {"N_super": sum(numbers)}, rng)
    within_limit("animal-occasions", size * sessions * occasions, "Simulate fewer animals or sessions.")
    if numbers is not None and (unmarked or not size):
        raise DataError("With releases, only marked animals are followed. Release some, and leave unmarked= out.")
    layouts = tuple(nonspatial_layout(str(k + 1), np.ones(occasions), {}, {}) for k in range(sessions))
    empty = Captures(layouts, NO_ANIMALS, NO_DETECTIONS, "proximity", False, Plane())
    names = tuple(map(as_label, states or ()))
    animals = draw_covariates(covariates, size, rng)
    released = np.repeat(np.arange(sessions), numbers) if numbers else np.full(size, -1)
    first = np.resize(released, len(animals)).clip(0)
    recoveries = planned_recoveries(parameters, unmarked, after_last)
    data = roster(empty, animals, times, first, has_places=False, states=names, recoveries=recoveries)
    given = ({"entry_state": np.full(len(names), 1 / len(names))} if names else {}) | dict(parameters)
    marked_in = {"entry_state": np.asarray(given.pop("entry_state"), dtype=float)} if numbers and names else {}
    kind_of_model = CJS if numbers else JollySeber
    has_transients = bool(numbers) and "transient" in parameters
    family, values = settled(
        lambda laws: kind_of_model.of(data, formula, laws, emigration, has_transients), animals, formula, given, rng
    )
    (place, found), caught = _lives(family, values | marked_in, size, released, rng)
    animal, session, occasion = np.nonzero(caught)
    rows = pd.DataFrame({"animal": animal, "trap": 0, "occasion": occasion, "count": 1, "session": session})
    alive = place >= 0
    state = place % max(len(names), 1)
    captures, table = as_survey(family, rows.assign(state=state[animal, session]), alive, found, removal, rng)
    table = table.assign(state=np.array(names, dtype=object)[state[alive]]) if names else table
    table = table.assign(away=place[alive] >= max(len(names), 1)) if emigration else table
    if occasions == 1 or names:
        survey: Captures | Histories = _as_histories(captures, names)
    else:
        survey = replace(captures, detections=captures.detections.drop(columns="state"))
    return (survey, table) if population else survey
