"""Random capture histories of animals whose kind and position are known."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from scr_models.likelihood import bursts
from scr_models.likelihood.detection import GAUSSIAN, LINEAR
from scr_models.likelihood.encounters import BEHAVIOURS, Encounters, Session, behaviour_flags
from scr_models.likelihood.searches import draw_places, searched_hazard

MOST_VALUES = 4_000_000  # animals x traps x occasions held at once
FEWEST_VALUES = 100_000  # that are worth parting into neighbourhoods
IN_A_SQUARE = 60  # animals, or more where they are dense
SIGMAS = {GAUSSIAN: 6.5, LINEAR: 21.0}  # beyond its nearest trap, where an animal's hazard is under 1e-9 of that there


class Cohort(NamedTuple):
    """Animals of one session."""

    session: int
    kind: np.ndarray  # (animal,)
    distance: np.ndarray  # (animal, trap)
    xy: np.ndarray = np.zeros((0, 2))  # which only a search needs
    earlier: np.ndarray = np.zeros((0, 1, 1), dtype=int)  # any flags from earlier sessions, as (animal, trap, 1)


def pick(weights: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
    """Indices drawn in proportion to their weights."""
    edges = np.cumsum(weights)
    return np.minimum(np.searchsorted(edges, rng.random(size) * edges[-1], side="right"), len(edges) - 1)


def pick_each(weights: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """An index along the last axis for each row, in proportion to its weights, from a uniform number for each."""
    edges = np.cumsum(weights, axis=-1)
    return np.sum(edges[..., :-1] <= uniforms[..., None] * edges[..., -1:], axis=-1)


def cohort(survey: Encounters, distances: np.ndarray, session: int, kind: np.ndarray, cell: np.ndarray) -> Cohort:
    """The animals at these cells, numbered within the session."""
    if survey.distances != "straight":
        return Cohort(
            session, kind, survey.cell_distances(session, distances, cell).T, survey.sessions[session].cells[cell]
        )
    return cohort_at(survey, session, kind, survey.sessions[session].cells[cell])


def cohort_at(survey: Encounters, session: int, kind: np.ndarray, xy: np.ndarray) -> Cohort:
    return Cohort(session, kind, cdist(xy, survey.sessions[session].traps), xy)


class Neighbourhood(NamedTuple):
    """Some animals of one session, in a survey that has only the traps that could catch them."""

    who: np.ndarray
    traps: np.ndarray  # in order
    survey: Encounters
    animals: Cohort


def _squares(whole: Session, xy: np.ndarray, reach: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The animals of each square, with the traps that could catch them."""
    running = np.flatnonzero(whole.effort.any(axis=1))
    side = max(reach, np.sqrt(np.prod(np.ptp(xy, axis=0)) * IN_A_SQUARE / len(xy)))
    column, row = ((xy - xy.min(axis=0)) // side).T
    square = np.unique(column * (row.max() + 1) + row, return_inverse=True)[1]
    finder = KDTree(whole.traps[running])
    nearest = finder.query(xy)[0]
    for who in np.split(np.argsort(square, kind="stable"), np.cumsum(np.bincount(square))[:-1]):
        middle = xy[who].mean(axis=0)
        radius = reach + np.max(nearest[who] + np.linalg.norm(xy[who] - middle, axis=1))
        yield who, running[finder.query_ball_point(middle, radius, return_sorted=True)]


def neighbourhoods(
    survey: Encounters, theta: np.ndarray, distances: np.ndarray, session: int, kind: np.ndarray, cell: np.ndarray
) -> Iterator[Neighbourhood]:
    """The animals square by square, so that the work grows with the area and not with its square."""
    whole = survey.sessions[session]
    reach = SIGMAS.get(survey.detection.falloff, np.inf) * np.exp(theta[1].max())
    is_local = survey.distances == "straight" and not whole.searched
    is_wide = len(kind) * whole.effort.size >= FEWEST_VALUES and np.ptp(whole.traps, axis=0).max() >= 3 * reach
    everything = np.arange(len(kind)), np.arange(len(whole.traps))
    for who, traps in _squares(whole, whole.cells[cell], reach) if is_local and is_wide else [everything]:
        near = replace(whole, traps=whole.traps[traps], effort=whole.effort[traps], setting=whole.setting[traps])
        local = replace(survey, sessions=[near if one is whole else one for one in survey.sessions])
        # Each run fits the processor's cache.
        most = MOST_VALUES if whole.searched else FEWEST_VALUES
        for run in np.array_split(who, min(len(who) * near.effort.size // most + 1, len(who))):
            yield Neighbourhood(run, traps, local, cohort(local, distances, session, kind[run], cell[run]))


def unit_hazard(
    survey: Encounters, theta: np.ndarray, animals: Cohort, flags: np.ndarray | int = 0, when: slice = slice(None)
) -> np.ndarray:
    """The hazard of a unit of effort, as (animal, trap, occasion); the last is 1 where occasions are alike."""
    setting = survey.sessions[animals.session].setting[:, when]
    setting = setting[:, :1] if (setting == setting[:, :1]).all() else setting
    searched = survey.sessions[animals.session].searched
    are_alike = not searched and (animals.kind == animals.kind[:1]).all()
    profile = survey.profile(animals.kind[: 1 if are_alike else None, None, None], flags, setting)
    if searched:
        return searched_hazard(survey.detection, searched, animals.xy, theta[:, profile])
    return survey.detection.hazard(animals.distance[:, :, None], theta[:, profile])


def _over_traps(effort: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The whole hazard, as (animal, occasion). Not as a matrix product, which would start BLAS's threads."""
    return np.einsum("atk,tk->ak", unit, effort)


def expected_counts(survey: Encounters, theta: np.ndarray, animals: Cohort) -> np.ndarray:
    """Detections expected of an animal that is detected and never changes, as (animal, trap)."""
    effort, unit = survey.sessions[animals.session].effort, unit_hazard(survey, theta, animals)
    total = np.maximum(_over_traps(effort, unit), 1e-300)
    if survey.detector == "multi":
        counts = np.einsum("atk,tk,ak->at", unit, effort, -np.expm1(-total) / total)
    elif survey.detector == "proximity" and not survey.totals:
        repeats = effort.shape[1] if unit.shape[2] == 1 and (effort == effort[:, :1]).all() else 1
        counts = -repeats * np.expm1(-effort[:, ::repeats] * unit).sum(axis=2)
    else:
        counts = np.einsum("atk,tk->at", -np.expm1(-unit) if survey.detector == "proximity" else unit, effort)
    mean_burst = bursts.mean_burst(np.exp(theta[2, 0])) if survey.bursts else 1
    return counts * mean_burst / -np.expm1(-total.sum(axis=1, keepdims=True))


def _first_come(wait: np.ndarray) -> np.ndarray:
    """Within an occasion, a meeting is a capture if the animal is still free and the trap still empty."""
    counts = np.zeros(wait.shape, dtype=int)
    for animal, trap, occasion in np.argwhere(wait < 1)[np.argsort(wait[wait < 1])]:
        counts[animal, trap, occasion] = not (counts[animal, :, occasion].any() or counts[:, trap, occasion].any())
    return counts


def _events(survey: Encounters, effort: np.ndarray, unit: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if survey.detector == "count":
        return rng.poisson(np.minimum(effort * unit, 1e9))
    if survey.detector == "single":
        return _first_come(rng.exponential(size=effort.shape) / np.maximum(effort * unit, 1e-300))
    if survey.detector == "multi":
        # The trap with the earliest waiting time takes the animal, if that is within the occasion.
        wait = rng.exponential(size=effort.shape) / np.maximum(effort * unit, 1e-300)
        return ((wait == wait.min(axis=1, keepdims=True)) & (wait < 1)).astype(int)
    if survey.totals:
        return rng.binomial(effort.round().astype(int), -np.expm1(-unit))
    return (rng.exponential(size=effort.shape) < effort * unit).astype(int)


def first_event(hazard: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Given that each row has an event: the column of its first, and that column's hazard which is left after it."""
    passed = np.cumsum(hazard, axis=1)
    wait = np.minimum(-np.log1p((1 - rng.random(len(hazard))) * np.expm1(-passed[:, -1])), passed[:, -1])
    column = np.argmax(passed >= wait[:, None], axis=1)
    return column, passed[np.arange(len(hazard)), column] - wait


def _some_events(survey: Encounters, effort: np.ndarray, unit: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The counts of one occasion, given that it has some, as (animal, trap)."""
    hazard, animal = np.maximum(effort * unit, 1e-300 * (effort > 0)), np.arange(len(effort))
    if survey.detector == "multi":
        trap, counts = np.argmax(hazard / rng.exponential(size=hazard.shape), axis=1), np.zeros(hazard.shape, dtype=int)
    else:
        trap, left = first_event(hazard, rng)
        after = effort * (np.arange(effort.shape[1]) > trap[:, None])
        if survey.detector == "count" or survey.totals:
            unused = left / np.maximum(unit[animal, trap], 1e-300)
            after[animal, trap] = unused if survey.detector == "count" else np.floor(unused)
        counts = _events(survey, after, unit, rng)
    counts[animal, trap] += 1
    return counts


def _when_detected(
    survey: Encounters, effort: np.ndarray, unit: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The counts of animals that are detected, and the occasion of each one's first.

    With a response to capture, they end on that occasion. Traps are drawn only for the occasions with a detection.
    """
    total = np.maximum(_over_traps(effort, unit), 1e-300 * effort.any(axis=0))
    first, occasions = first_event(total, rng)[0][:, None], np.arange(effort.shape[1])
    again = (occasions > first) & (rng.exponential(size=total.shape) < total) & (not survey.behaviours)
    animal, occasion = np.nonzero((occasions == first) | again)
    counts = np.zeros((len(unit), *effort.shape), dtype=int)
    counts[animal, :, occasion] = _some_events(
        survey, effort.T[occasion], unit[animal, :, occasion % unit.shape[2]], rng
    )
    return counts, first


def _draw(
    survey: Encounters, theta: np.ndarray, animals: Cohort, rng: np.random.Generator, detected: bool
) -> np.ndarray:
    effort, unit = survey.sessions[animals.session].effort, unit_hazard(survey, theta, animals)
    if detected:
        counts, first = _when_detected(survey, effort, unit, rng)
        if not survey.behaviours:
            return counts
        effort = effort * (np.arange(effort.shape[1]) > first)[:, None]
    else:
        effort = np.broadcast_to(effort, (len(animals.kind), *effort.shape))
        if not survey.behaviours:
            return _events(survey, effort, unit, rng)
        counts = np.zeros(effort.shape, dtype=int)
    here = last = np.zeros((*effort.shape[:2], 1), dtype=bool)
    for k in range(effort.shape[2]):
        now = slice(k, k + 1)
        ever, lately = here.any(axis=1, keepdims=True), last.any(axis=1, keepdims=True)
        flags = BEHAVIOURS["b"] * ever + BEHAVIOURS["B"] * lately + BEHAVIOURS["bk"] * here
        flags = flags + animals.earlier if len(animals.earlier) else flags
        counts[:, :, now] += _events(survey, effort[:, :, now], unit_hazard(survey, theta, animals, flags, now), rng)
        last = counts[:, :, now] > 0
        here = here | last
    return counts


_THINS: ContextVar[bool] = ContextVar("thins", default=False)


@contextmanager
def thinning() -> Iterator[None]:
    """Draw first which animals are detected at all. That is quicker where few are, and takes other random numbers."""
    token = _THINS.set(True)
    try:
        yield
    finally:
        _THINS.reset(token)


def _thinned(survey: Encounters, theta: np.ndarray, animals: Cohort, rng: np.random.Generator) -> np.ndarray:
    effort = survey.sessions[animals.session].effort
    unit = unit_hazard(survey, theta, animals)
    hazard = _over_traps(effort.sum(axis=1, keepdims=True) if unit.shape[2] == 1 else effort, unit).sum(axis=1)
    who = np.flatnonzero(rng.exponential(size=len(hazard)) < hazard)
    some = Cohort(animals.session, animals.kind[who], animals.distance[who], animals.xy[who])
    rows = draw_histories(survey, theta, some, rng, detected=True) if len(who) else np.zeros((0, 4), dtype=int)
    rows[:, 0] = who[rows[:, 0]]
    return rows


def draw_histories(
    survey: Encounters, theta: np.ndarray, animals: Cohort, rng: np.random.Generator, *, detected: bool = False
) -> np.ndarray:
    """Rows of (animal, trap, occasion, count). With `detected`, every animal is caught at least once."""
    if _THINS.get() and not (detected or survey.detector == "single" or len(animals.earlier)):
        return _thinned(survey, theta, animals, rng)
    counts = _draw(survey, theta, animals, rng, detected)
    counts = bursts.draw_counts(counts, np.exp(theta[2, 0]), rng) if survey.bursts else counts
    where = np.unravel_index(np.flatnonzero(counts > 0), counts.shape)
    return np.column_stack([*where, counts[where]])


def with_places(
    survey: Encounters, theta: np.ndarray, animals: Cohort, rows: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """In a search: the rows of `draw_histories` with one for each detection, and their places."""
    session, rows = survey.sessions[animals.session], np.repeat(rows, rows[:, 3], axis=0)
    assert session.searched is not None
    (animal, trap, occasion, _), flags = rows.T, np.zeros(len(rows), dtype=int)
    for number in np.unique(animal) if survey.behaviours else ():
        history, where = np.zeros(session.effort.shape), (trap[animal == number], occasion[animal == number])
        history[where] = 1
        earlier = animals.earlier[number] if len(animals.earlier) else 0
        flags[animal == number] = (behaviour_flags(history) + earlier)[where]
    sigmas = np.exp(theta[1, survey.profile(animals.kind[animal], flags, session.setting[trap, occasion])])
    rows[:, 3] = 1
    return rows, draw_places(survey.detection, session.searched, trap, animals.xy[animal], sigmas, rng)
