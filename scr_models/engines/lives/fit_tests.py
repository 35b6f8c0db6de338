"""Fit tests of the open models, on which sessions each animal was caught in."""

from collections.abc import Iterator

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.engines.lives.checks import Following
from scr_models.model.draws import Draw
from scr_models.model.life_records import LifeRecords
from scr_models.model.notes import ScoreTally, Tally


def _association(among: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A z score of two features of the animals, pooled over each session's 2 x 2 table as Mantel and Haenszel do."""
    n = among.sum(axis=0)
    a = np.sum(among & first, axis=0)
    b = np.sum(among & second, axis=0)
    excess = np.sum(among & first & second, axis=0) - a * b / np.maximum(n, 1)
    variance = 1.0 * a * (n - a) * b * (n - b) / np.maximum(1.0 * n**2 * (n - 1), 1)
    return np.array([excess.sum() / np.sqrt(max(variance.sum(), 1e-9))])


def scores(records: LifeRecords) -> dict[str, np.ndarray]:
    """Tests 3.SR and 2.CT of Pradel and others. Each is above 0 for transients, and for animals that seek traps."""
    caught = records.caught
    so_far = records.caught.cumsum(axis=1)
    caught_later = so_far < so_far[:, -1:]
    seen_again = caught_later | records.found.any(axis=1, keepdims=True)
    at_large = ((so_far > 0) & caught_later)[:, :-1]
    return {
        "transience": _association(caught, so_far == 1, ~seen_again),
        "trap_response": _association(at_large, caught[:, :-1], caught[:, 1:]),
    }


def _counts(records: LifeRecords, data: Seasons) -> dict[str, np.ndarray]:
    n_sessions = len(data.sessions)
    n_states = len(data.states) + (data.classified is not None)
    animal, session = np.nonzero(records.caught)
    again = np.flatnonzero(np.diff(animal) == 0)
    counts = {
        "sessions_between_recaptures": np.bincount(np.diff(session)[again], minlength=n_sessions)[1:],
        "sessions_caught": np.bincount(records.caught.sum(axis=1), minlength=n_sessions + 1)[1:],
        "session_totals": records.caught.sum(axis=0),
    }
    if n_states:
        # After the first move, so that an animal's memory of where it was before shows too.
        state = records.state[animal, session]
        thrice = again[np.isin(again + 1, again)]
        counts["moves"] = np.bincount(state[again] * n_states + state[again + 1], minlength=n_states**2)
        paths = (state[thrice] * n_states + state[thrice + 1]) * n_states + state[thrice + 2]
        counts["pairs_of_moves"] = np.bincount(paths, minlength=n_states**3)
    if data.recoveries:
        dead, interval = np.nonzero(records.found)
        lags = np.where(records.caught[dead].any(axis=1), interval - records.caught[dead].argmax(axis=1), n_sessions)
        counts["recovery_totals"] = records.found.sum(axis=0)
        counts["sessions_until_recovery"] = np.bincount(lags, minlength=n_sessions + 1)
    return counts


def between_sessions(engine: Following, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    data = engine.data
    replicate = engine.new_records(draw.values, rng)
    is_recaptured = LifeRecords.of(data).caught.sum(axis=1).max() > 1
    observed = _counts(LifeRecords.of(data), data)
    replicated = _counts(replicate, data)
    of_recaptures = ("sessions_between_recaptures", "sessions_caught", "moves", "pairs_of_moves")
    for name in observed:
        if is_recaptured or name not in of_recaptures:
            yield Tally(name, observed[name], replicated[name])
    observed = scores(LifeRecords.of(data))
    replicated = scores(replicate)
    for name, fewest_sessions in {"transience": 3, "trap_response": 4}.items():
        if is_recaptured and len(data.sessions) >= fewest_sessions:
            yield ScoreTally(name, observed[name], replicated[name])
