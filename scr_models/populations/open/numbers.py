"""The expected numbers that a process gives, in as much detail as is asked for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scr_models.likelihood.arrays import Array
from scr_models.likelihood.forward import advance
from scr_models.populations.open.dispersal import moved_density
from scr_models.populations.open.dynamics import Sizes, entry_dynamics, even_dynamics, uneven_dynamics
from scr_models.populations.open.process import Process, cells_last

TOTALS, BY_CONDITION, BY_CELL = range(3)


class _Places(NamedTuple):
    """A place is a condition and a cell, as one axis. Where the cells do not matter, one stands for all."""

    survival: Array
    moved: Callable[[int, Array], Array]
    settling: Array


def _switching_only(process: Process) -> _Places:
    switching = process.switching

    def moved(interval: int, survivors: Array) -> Array:
        return advance(survivors, switching[..., interval, :, :])

    survival = process.survival
    # Only the chance of being found can differ between the cells here.
    is_by_cell = process.calendar.is_stepped and process.rates.design.n_cells("recovery") > 1
    return _Places(survival[0] if is_by_cell else survival, moved, process.rates.settling)


def _over_cells(process: Process) -> _Places:
    assert process.ground is not None
    rates = process.rates
    xp = rates.xp
    moves, settling = process.ground
    n_cohorts = len(rates.design.cohorts.listed.kind)
    n_conditions = len(rates.design.cohorts.conditions.state)
    shape = n_cohorts, len(process.calendar.steps), -1

    def after_moves(interval: int, cohort: int, condition: int, survivors: Array) -> Array:
        log_dispersal = rates.log_dispersal[cohort, interval, condition] if "dispersal" in rates.given else None
        return moved_density(moves, survivors[cohort, condition], log_dispersal, settling, xp)

    def moved(interval: int, survivors: Array) -> Array:
        survivors = survivors.reshape((n_cohorts, n_conditions, -1))
        each = [
            after_moves(interval, cohort, condition, survivors)
            for cohort, condition in np.ndindex(n_cohorts, n_conditions)
        ]
        arrived = xp.stack(each).reshape((n_cohorts, n_conditions, 1, -1))
        if n_conditions > 1:
            arrived = (arrived * process.switching[:, interval, :, :, None]).sum(axis=1)
        return arrived.reshape((n_cohorts, -1))

    survival = cells_last(process.survival, xp) * np.ones(len(moves.grid))
    return _Places(survival.reshape(shape), moved, (rates.settling[..., None] * settling).reshape(shape))


def _step_by_step(process: Process) -> Sizes:
    """Without places, recruits also enter, age and move in the years that were not surveyed."""
    rates = process.rates
    calendar = process.calendar

    def moved(step: int, survivors: Array) -> Array:
        return advance(survivors, rates.switching[..., step, :, :])

    steps = np.split(calendar.lengths, calendar.first[1:])[:-1]
    survival = rates.xp.exp(process.log_survival_by_step)
    log_f = rates.linked("f")[..., :-1, 0]
    return uneven_dynamics(survival, moved, rates.settling, log_f, steps, rates.given.get("removed"), rates.xp)


def sizes_of(process: Process, detail: int = TOTALS) -> Sizes:
    rates = process.rates
    xp = rates.xp
    calendar = process.calendar
    n_states, state, _ = rates.design.cohorts.conditions
    removed = rates.given.get("removed")
    within = 1.0 * (calendar.session == np.arange(len(calendar.steps) - 1)[:, None])
    intervals = within @ calendar.lengths
    has_cells = detail == BY_CELL or rates.design.n_cells("phi") > 1
    is_even = not has_cells and n_states == 1 and (detail == TOTALS or len(state) == 1)
    if is_even and "f" in rates.given:
        by_step = process.log_survival_by_step[..., 0]
        log_survival = (by_step[..., None, :] * within).sum(axis=-1) if calendar.is_stepped else by_step[..., :-1]
        return even_dynamics(log_survival, rates.linked("f")[..., :-1, 0], intervals, removed, xp)
    if "f" in rates.given and not process.ground:
        return _step_by_step(process)
    places = _over_cells(process) if has_cells else _switching_only(process)
    if "entry" in rates.given:
        return entry_dynamics(*places, xp.exp(rates.linked("entry")[..., 0]), len(intervals), removed, xp)
    sizes = uneven_dynamics(*places, rates.linked("f")[..., :-1, 0], list(intervals[:, None]), removed, xp)
    return sizes._replace(arriving=None)


def entering(process: Process) -> Array:
    """The share of a cohort that enters in each session and condition; or the share that is first caught in it."""
    if process.rates.design.cohorts.is_conditional:
        return process.rates.newly_caught
    sizes = sizes_of(process)
    return sizes.entry[..., None] * (process.rates.settling if sizes.arriving is None else sizes.arriving)
