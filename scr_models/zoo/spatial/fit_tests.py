"""Detections of the same animals again, each given its centre and that it was detected."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scr_models.likelihood.sampling import batches, cohort, expected_counts, neighbourhoods, with_places
from scr_models.modelling.draws import Draw
from scr_models.modelling.family import Tally
from scr_models.modelling.replicates import Detections, Strata, detections_of
from scr_models.results.tallies import animal_sessions
from scr_models.zoo.spatial.support import TrapSupport


class _Totals(NamedTuple):
    """Detections, under the names of their tests."""

    animal_by_trap: np.ndarray  # only at some pairs of the two
    animal_totals: np.ndarray
    trap_totals: np.ndarray


def _expected(draw: Draw, strata: Strata, cells: np.ndarray, animal: np.ndarray, trap: np.ndarray) -> _Totals:
    """For animals that never change and are never removed."""
    survey = draw.draws.support.survey
    starts = np.cumsum([0, *(len(session.traps) for session in survey.sessions)])
    totals = _Totals(np.zeros(len(animal)), np.zeros(len(cells)), np.zeros(starts[-1]))
    for session in np.unique(strata.session):
        who = np.flatnonzero(strata.session == session)
        for near in neighbourhoods(survey, draw.inputs, session, strata.kind[who], cells[who]):
            for first, batch in batches(near.survey, near.animals):
                rows, columns = who[near.who[first : first + len(batch.kind)]], starts[session] + near.traps
                counts = expected_counts(near.survey, draw.inputs.theta, batch)
                totals.animal_totals[rows] = counts.sum(axis=1)
                totals.trap_totals[columns] += counts.sum(axis=0)
                row, column = np.searchsorted(rows[:-1], animal), np.searchsorted(columns[:-1], trap)
                here = (rows[row] == animal) & (columns[column] == trap)
                totals.animal_by_trap[here] = counts[row[here], column[here]]
    return totals


def _tallies(draw: Draw, strata: Strata, cells: np.ndarray, surveys: tuple[Detections, ...]) -> Iterator[Tally]:
    """A pair of animal and trap that neither survey has adds as much to both discrepancies, so it is left out."""
    n_traps = sum(len(layout.traps) for layout in draw.draws.support.layouts)
    keys = [rows.animal * n_traps + rows.trap for rows in surveys]
    pairs = np.unique(np.concatenate(keys))
    observed, replicated = (
        _Totals(
            np.bincount(np.searchsorted(pairs, key), rows.count, len(pairs)),
            np.bincount(rows.animal, rows.count, len(cells)),
            np.bincount(rows.trap, rows.count, n_traps),
        )
        for rows, key in zip(surveys, keys, strict=True)
    )
    expected = _expected(draw, strata, cells, *np.divmod(pairs, n_traps))
    return map(Tally, _Totals._fields, observed, replicated, expected)


def _by_distance(name: str, observed: np.ndarray, replicated: np.ndarray, sigma: float) -> Tally:
    edges = sigma * np.array([0.5, 1, 1.5, 2, 2.5, 3, 4])
    counts = (
        np.bincount(np.digitize(np.linalg.norm(steps, axis=1), edges), minlength=len(edges) + 1)
        for steps in (observed, replicated)
    )
    return Tally(name, *counts)


def _found_away(draw: Draw, observed: Detections, strata: Strata, cells: np.ndarray, rng: np.random.Generator) -> Tally:
    """How far from its animal's centre each detection of a search was."""
    data, survey = draw.draws.support.data, draw.draws.support.survey
    rows, centres = np.column_stack(observed), np.zeros((data.n, 2))
    rows[:, 1], replicated = data.detections["trap"], np.zeros((len(rows), 2))
    for session in np.unique(strata.session):
        who, here = strata.session == session, strata.session[rows[:, 0]] == session
        animals = cohort(survey, draw.inputs.distances, session, strata.kind, np.where(who, cells, 0))
        centres[who], replicated[here] = (
            animals.xy[who],
            with_places(survey, draw.inputs.theta, animals, rows[here], rng)[1],
        )
    return _by_distance(
        "distances", data.detection_xy - centres[rows[:, 0]], replicated - centres[rows[:, 0]], survey.typical_sigma
    )


def fix_distances(draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    """How far from its animal's mean each fix was."""
    tracks = draw.draws.support.tracks  # type: ignore[attr-defined]
    telemetry, replicated = tracks.telemetry, np.zeros(tracks.telemetry.xy.shape)
    for number, track in enumerate(tracks.all):
        replicated[telemetry.animal == number] = tracks.replicate(track, draw.values, rng)
    yield _by_distance("fix_distances", telemetry.residuals(), telemetry.residuals(replicated), telemetry.spread)


def burst_sizes(observed: np.ndarray, replicated: np.ndarray) -> Tally:
    """How many records hold one photograph, two, up to four, and more."""
    sizes = (np.digitize(counts[counts > 0], [2, 3, 5]) for counts in (observed, replicated))
    return Tally("burst_sizes", *(np.bincount(size, minlength=4) for size in sizes))


def at_traps(draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    support = draw.draws.support
    strata = Strata(animal_sessions(support), draw.kinds)
    cells = draw.cells - support.survey.cell_starts[strata.session]
    assert isinstance(support, TrapSupport)
    surveys = support.detections, detections_of(support, draw.inputs, strata, cells, rng)
    yield from _tallies(draw, strata, cells, surveys)
    if support.detector == "count" and not support.layouts[0].searched:
        yield burst_sizes(*(rows.count for rows in surveys))
    if support.layouts[0].searched:
        yield _found_away(draw, support.detections, strata, cells, rng)
    starts = np.cumsum([0, *(layout.effort.shape[1] for layout in support.layouts)])
    if starts[-1] > len(support.layouts):
        observed, replicated = (
            np.bincount(starts[strata.session[rows.animal]] + rows.occasion, rows.count, starts[-1]) for rows in surveys
        )
        yield Tally("occasion_totals", observed, replicated)
