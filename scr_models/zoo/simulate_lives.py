"""The simulator of life histories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.data.plane import Plane
from scr_models.errors import whole
from scr_models.formulas.parsing import Formulas
from scr_models.limits import within_limit
from scr_models.model.simulation import NO_ANIMALS, Parameters, draw_covariates
from scr_models.parameters.covariates import Covariates
from scr_models.parts.assembly import Request
from scr_models.parts.occasions import Occasions
from scr_models.parts.open.linking import nonspatial_layout
from scr_models.parts.open.options import life_options
from scr_models.parts.open.simulating import (
    as_captures_over_time,
    drawing,
    living_table,
    planned_recoveries,
    planned_states,
    released_in,
    stand_in,
    with_ends,
    with_removed,
)
from scr_models.parts.open.times import Times, session_times
from scr_models.populations.open.paths import draw_paths
from scr_models.progress import shows_progress
from scr_models.seeds import Seed, as_generator
from scr_models.surveys.recaptures import RecaptureSurvey
from scr_models.surveys.traps.simulate import NO_DETECTIONS


def _as_histories(captures: Captures) -> Histories:
    """Several occasions in a session make a robust design."""
    animal, names = pd.factorize(captures.animals["individual"])
    rows = captures.detections
    n_occasions = captures.layouts[0].effort.shape[1]
    record = rows["animal"].to_numpy()
    matrix, state = np.zeros((2, len(names), len(captures.layouts) * n_occasions), dtype=int)
    where = animal[record], captures.animal_sessions[record] * n_occasions + rows["occasion"]
    matrix[where] = 1
    state[where] = rows.get("state", 0)
    animals = captures.animals.drop_duplicates("individual").assign(session="1").reset_index(drop=True)
    removed = np.bincount(animal[record], rows["removed"], len(names)) > 0
    occasions = pd.DataFrame({"effort": np.ones(matrix.shape[1])})
    if n_occasions > 1:
        occasions["session"] = np.repeat(1.0 + np.arange(len(captures.layouts)), n_occasions)

    def by_occasion(table: pd.DataFrame) -> pd.DataFrame:
        return table.rename(columns={"session": "occasion"}).assign(occasion=table["session"].astype(int) * n_occasions)

    recoveries = captures.recoveries
    fates = captures.fates
    return Histories(
        animals,
        matrix,
        removed,
        occasions,
        states=captures.states,
        state=state if captures.states else None,
        recoveries=recoveries and replace(recoveries, animals=by_occasion(recoveries.animals)),
        unknown_state=captures.unknown_state,
        fates=fates and replace(fates, rows=by_occasion(fates.rows)),
    )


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
    collars: float = 0,
    removal: float = 0,
    unmarked: bool = False,
    after_last: bool = False,
    seed: Seed = None,
    population: bool = False,
) -> Any:
    """Simulate a survey for `jolly_seber` or `cjs`.

    Args:
        parameters: `p`, `phi` and any slopes; and unless there are `releases`, `f` and `N_super` or `E_N_super`.
            With `recovery`, animals are found dead, and with `transient` some only pass through. With `entry` in
            place of `f` they enter in POPAN's form, and with `p_classified` some states go unrecorded, as U.
        sessions: Their number.
        occasions: In each session.
        releases: For `cjs`, the number of animals that are marked at the start of each session.
        times: When each session was; by default one unit apart.
        formula: As the model takes it.
        covariates: Each covariate's distribution: a dict of shares, or a `pm.X.dist(...)`.
        states: Their names. The parameters then need the matrix `transition`, and may give the shares `entry_state`.
        emigration: `"random"`, with the parameter `leave`; or `"markov"`, with `stay_away` too.
        collars: The share of the animals whose fates are known from their first capture on.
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
    released = released_in(parameters, releases, sessions, unmarked, rng)
    within_limit("animal-occasions", len(released) * sessions * occasions, "Simulate fewer animals or sessions.")
    layouts = tuple(nonspatial_layout(str(k + 1), np.ones(occasions), {}, {}) for k in range(sessions))
    empty = Captures(layouts, NO_ANIMALS, NO_DETECTIONS, "proximity", False, Plane())
    when = session_times(empty, times)
    empty = empty.in_turn([empty.sessions[k] for k in np.argsort(when)])
    animals = draw_covariates(covariates, len(released), rng)
    recoveries = planned_recoveries(parameters, unmarked, after_last)
    seasons = stand_in(
        empty,
        animals,
        np.sort(when),
        released,
        has_places=False,
        recoveries=recoveries,
        **planned_states(states, parameters),
    )
    life = life_options(times, None if releases is None else "first_capture", None, emigration, False, "per_animal")
    request = Request({"": Occasions(empty)}, formula=formula, life=life._replace(seasons=seasons))
    drawn = drawing(request, parameters, len(released), rng)
    paths = draw_paths(drawn.process, drawn.cohort, drawn.beginnings(released, rng), rng)
    survey = cast(RecaptureSurvey, drawn.specification.surveys[0])
    animal, session, occasion = np.nonzero(survey.simulate(drawn.values, drawn.cohort, paths.condition, released, rng))
    rows = pd.DataFrame({"animal": animal, "trap": 0, "occasion": occasion, "count": 1, "session": session})
    rows = with_removed(drawn, rows, paths, removal, rng)
    is_caught = np.zeros(paths.found.shape, dtype=bool)
    is_caught[rows["animal"], rows["session"]] = True
    captures = with_ends(drawn, as_captures_over_time(drawn, empty, rows, paths, rng), paths, is_caught, collars, rng)
    result = _as_histories(captures) if occasions == 1 or captures.states else captures
    return (result, living_table(drawn, paths, is_caught)) if population else result
