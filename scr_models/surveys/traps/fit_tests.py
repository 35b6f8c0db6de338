"""Detections of the same animals again, each given its centre and that it was detected."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scr_models.data.captures import Captures
from scr_models.likelihood.encounters import Encounters
from scr_models.likelihood.sampling import cohort, expected_counts, neighbourhoods, with_places
from scr_models.model.draws import Draw
from scr_models.model.notes import Tally
from scr_models.model.states import Animals
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.collars import Tracks
from scr_models.surveys.traps.replicates import Detections, detections_of


class _Given(NamedTuple):
    """What one draw says of a survey and of its animals."""

    survey: Encounters
    theta: np.ndarray
    distances: np.ndarray
    animals: Animals


class _Totals(NamedTuple):
    """Detections, under the names of their tests."""

    animal_by_trap: np.ndarray  # only at some pairs of the two
    animal_totals: np.ndarray
    trap_totals: np.ndarray


def _expected(given: _Given, animal: np.ndarray, trap: np.ndarray) -> _Totals:
    """For animals that never change and are never removed."""
    survey, theta, distances, animals = given
    starts = np.cumsum([0, *(len(session.traps) for session in survey.sessions)])
    totals = _Totals(np.zeros(len(animal)), np.zeros(len(animals.kind)), np.zeros(starts[-1]))
    for session in np.unique(animals.session):
        who = np.flatnonzero(animals.session == session)
        for near in neighbourhoods(survey, theta, distances, session, animals.kind[who], animals.place[who]):
            rows = who[near.who]
            columns = starts[session] + near.traps
            counts = expected_counts(near.survey, theta, near.animals)
            totals.animal_totals[rows] = counts.sum(axis=1)
            totals.trap_totals[columns] += counts.sum(axis=0)
            row = np.searchsorted(rows[:-1], animal)
            column = np.searchsorted(columns[:-1], trap)
            here = (rows[row] == animal) & (columns[column] == trap)
            totals.animal_by_trap[here] = counts[row[here], column[here]]
    return totals


def _tallies(given: _Given, surveys: tuple[Detections, ...]) -> Iterator[Tally]:
    """A pair of animal and trap that neither survey has adds as much to both discrepancies, so it is left out."""
    n_traps = sum(len(session.traps) for session in given.survey.sessions)
    keys = [rows.animal * n_traps + rows.trap for rows in surveys]
    pairs = np.unique(np.concatenate(keys))
    observed, replicated = (
        _Totals(
            np.bincount(np.searchsorted(pairs, key), rows.count, len(pairs)),
            np.bincount(rows.animal, rows.count, len(given.animals.kind)),
            np.bincount(rows.trap, rows.count, n_traps),
        )
        for rows, key in zip(surveys, keys, strict=True)
    )
    expected = _expected(given, *np.divmod(pairs, n_traps))
    return map(Tally, _Totals._fields, observed, replicated, expected)


def _by_distance(name: str, observed: np.ndarray, replicated: np.ndarray, sigma: float) -> Tally:
    edges = sigma * np.array([0.5, 1, 1.5, 2, 2.5, 3, 4])
    counts = (
        np.bincount(np.digitize(np.linalg.norm(steps, axis=1), edges), minlength=len(edges) + 1)
        for steps in (observed, replicated)
    )
    return Tally(name, *counts)


def _found_away(given: _Given, data: Captures, observed: Detections, rng: np.random.Generator) -> Tally:
    """How far from its animal's centre each detection of a search was."""
    survey, theta, distances, animals = given
    rows = np.column_stack(observed)
    rows[:, 1] = data.detections["trap"]
    centres = np.zeros((data.n, 2))
    replicated = np.zeros((len(rows), 2))
    for session in np.unique(animals.session):
        who = animals.session == session
        here = who[rows[:, 0]]
        group = cohort(survey, distances, session, animals.kind, np.where(who, animals.place, 0))
        centres[who] = group.xy[who]
        replicated[here] = with_places(survey, theta, group, rows[here], rng)[1]
    of_rows = centres[rows[:, 0]]
    return _by_distance("distances", data.detection_xy - of_rows, replicated - of_rows, survey.typical_sigma)


def fix_distances(tracks: Tracks, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    """How far from its animal's mean each fix was."""
    telemetry = tracks.telemetry
    replicated = np.zeros(tracks.telemetry.xy.shape)
    for number, track in enumerate(tracks.all):
        replicated[telemetry.animal == number] = tracks.replicate(track, draw.values, rng)
    yield _by_distance("fix_distances", telemetry.residuals(), telemetry.residuals(replicated), telemetry.spread)


def burst_sizes(observed: np.ndarray, replicated: np.ndarray) -> Tally:
    """How many records hold one photograph, two, up to four, and more."""
    sizes = (np.digitize(counts[counts > 0], [2, 3, 5]) for counts in (observed, replicated))
    return Tally("burst_sizes", *(np.bincount(size, minlength=4) for size in sizes))


def at_traps(
    array: TrapArray, survey: Encounters, observed: Detections, draw: Draw, rng: np.random.Generator
) -> Iterator[Tally]:
    data = array.data
    animals = draw.animals(data.animal_sessions)
    given = _Given(survey, array.theta(draw.values), array.cell_distances(draw.values), animals)
    surveys = observed, detections_of(*given, rng)
    yield from _tallies(given, surveys)
    if array.layouts[0].searched:
        yield _found_away(given, data, observed, rng)
    elif array.detector == "count":
        yield burst_sizes(*(rows.count for rows in surveys))
    starts = np.cumsum([0, *(layout.effort.shape[1] for layout in array.layouts)])
    if starts[-1] > len(array.layouts):
        by_occasion = (starts[animals.session[rows.animal]] + rows.occasion for rows in surveys)
        totals = (np.bincount(one, rows.count, starts[-1]) for one, rows in zip(by_occasion, surveys, strict=True))
        yield Tally("occasion_totals", *totals)
