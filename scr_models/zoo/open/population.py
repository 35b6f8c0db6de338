"""Random lives, in plain NumPy: for the simulator, and for replicates of a survey."""

import numpy as np

from scr_models.likelihood.encounters import Encounters, Inputs, Lives
from scr_models.likelihood.kernel.passes import SURFACE
from scr_models.likelihood.sampling import pick
from scr_models.modelling.support import Support

MOST_AT_ONCE, MOST_ROUNDS = 50_000, 200


def _dispersed(lives: Lives, cells: np.ndarray, dispersal: float, rng: np.random.Generator) -> np.ndarray:
    """A move that would leave the habitat is drawn again."""
    shape = lives.grid.max(axis=0) + 1
    reach = np.minimum(shape - 1, 25 * dispersal // lives.spacing + 1).astype(int)
    steps = np.indices(2 * reach + 1).reshape(2, -1).T - reach
    away = np.linalg.norm(steps * lives.spacing, axis=1) / dispersal
    weights, cell_at = np.exp(-(away**2) / 2 if lives.movement == "normal" else -away), np.full(shape + 2 * reach, -1)
    cell_at[*(lives.grid + reach).T] = np.arange(len(lives.grid))
    moved = np.full(len(cells), -1)
    while len(waiting := np.flatnonzero(moved < 0)):
        moved[waiting] = cell_at[*(lives.grid[cells[waiting]] + reach + steps[pick(weights, rng, len(waiting))]).T]
    return moved


def draw_lives(
    survey: Encounters, inputs: Inputs, kinds: np.ndarray, rng: np.random.Generator, entries: np.ndarray | None = None
) -> np.ndarray:
    """Each animal's cell in each session, or -1 where it is not alive. `entries` gives the sessions that they enter."""
    assert survey.lives is not None
    n_sessions, movement = len(survey.sessions), survey.lives.movement
    survival, entry, log_dispersal = survey.dynamics_in(inputs)
    settling, cells = np.exp(inputs.cell_weights).reshape(n_sessions, -1), np.full((len(kinds), n_sessions), -1)
    if entries is None:
        entries = np.sum(rng.random((len(kinds), 1)) > entry[kinds, :-1].cumsum(axis=1), axis=1)
    for session in range(n_sessions):
        survivors = (cells[:, session - 1] >= 0) & (rng.random(len(kinds)) < survival[kinds, session - 1])
        cells[survivors, session] = cells[survivors, session - 1]
        for value in (
            np.unique(log_dispersal[kinds[survivors], session - 1]) if movement in ("normal", "exponential") else ()
        ):
            alike = survivors & (log_dispersal[kinds, session - 1] == value)
            cells[alike, session] = _dispersed(survey.lives, cells[alike, session], np.exp(value), rng)
        afresh = (entries == session) | (survivors & (movement == "independent"))
        cells[afresh, session] = pick(settling[session], rng, afresh.sum())
    return cells


def _chances(support: Support, inputs: Inputs, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance of capture: overall by class, and by session and cell, with a last cell for absent animals."""
    engine, result = support.engine, support.engine.forward(inputs, SURFACE)
    hazards = [[engine.hazard(result, session, kind) for session in range(len(support.sessions))] for kind in kinds]
    return engine.detectable(result)[0], np.pad(-np.expm1(-np.array(hazards)), [(0, 0), (0, 0), (0, 1)])


def replicate_lives(support: Support, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
    """Whether each of as many new animals was caught in each session. A capture is fatal as often as it was."""
    data, survey, options = support.data, support.survey, support.description.kinds.of_animal
    assert survey.lives is not None
    possible, sessions = np.unique(np.concatenate(options)), np.arange(len(data.times))
    ever, chances = _chances(support, inputs, possible)
    weights = ever * np.exp(inputs.kind_weights) + 1e-300
    kinds = np.array([some[pick(weights[some], rng, 1)[0]] if len(some) > 1 else some[0] for some in options])
    first, caught, waiting = data.caught.argmax(axis=1), np.zeros(data.caught.shape, dtype=bool), np.arange(data.n)
    for _ in range(MOST_ROUNDS):
        tries = np.repeat(
            waiting, np.clip(2 / ever[kinds[waiting]] - 1, 1, MOST_AT_ONCE // len(waiting) + 1).astype(int)
        )
        entries = first[tries] if survey.lives.conditional else None
        cells = draw_lives(survey, inputs, kinds[tries], rng, entries)
        seen = rng.random(cells.shape) < chances[np.searchsorted(possible, kinds[tries])[:, None], sessions, cells]
        seen |= entries is not None and sessions == entries[:, None]
        caught[tries[seen.any(axis=1)]] = seen[seen.any(axis=1)]
        if not len(waiting := np.flatnonzero(~caught.any(axis=1))):
            break
    caught[waiting, rng.integers(len(sessions), size=len(waiting))] = True  # so rarely caught that once is all
    fatal = caught & (rng.random(caught.shape) < data.removed.sum(axis=0) / np.maximum(data.caught.sum(axis=0), 1))
    return caught & (np.cumsum(fatal, axis=1) == fatal)
