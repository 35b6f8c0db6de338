"""The likelihood of an open population in space as it reads on paper: dense, slow, and what the kernel must meet.

A life is a hidden Markov chain, whose emissions are the closed model's likelihood in each session. Arrays are (cohort,
condition, cell).
"""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from scr_models.data.seasons import Seasons
from scr_models.engines.lives.checks import Following
from scr_models.engines.lives.lowering import LifeLowering
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.forward import advance
from scr_models.likelihood.histories import log_history
from scr_models.likelihood.kernel.lives import DIED, FOUND, OUTLIVED, REMOVED, UNSEEN
from scr_models.likelihood.problem import Life, Problem
from scr_models.model.protocols import Mark, Terms, unmarked
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.populations.open.numbers import entering
from scr_models.populations.open.process import Process, cells_last
from scr_models.surveys.traps.survey import TrapSurvey


def _moves(process: Process, cells: np.ndarray, session: int) -> Array:
    """P(next cell | cell), with those two axes last."""
    assert process.ground is not None
    xp = process.rates.xp
    movement = process.ground.moves.movement
    if movement in ("static", "independent"):
        return np.eye(len(cells)) if movement == "static" else process.ground.settling[None]
    away = cdist(cells, cells) / xp.exp(process.rates.log_dispersal[:, session])[:, :, None, None]
    weights = xp.exp(-(away**2) / 2 if movement == "normal" else -away)
    return weights / weights.sum(axis=-1, keepdims=True)


class _Sums:
    def __init__(self, engine: Following, values: Values, xp: Backend) -> None:
        self._values = values
        self._xp = xp
        self._data: Seasons = engine.data
        self._lowering: LifeLowering = engine.lowering
        self._linked = self._lowering.linked
        self._problem: Problem = engine.runner.problem
        self.process: Process = engine.process(values, xp)
        self._cells = self._linked.states.spaces[0].xy
        self._sessions = range(len(self._data.times))
        self._moves = [_moves(self.process, self._cells, session) for session in self._sessions[:-1]]
        self._missed = [
            self._by_condition(self._log_records(session, None), session, 1.0) for session in self._sessions
        ]

    def _fate(self, rate: Array, session: int) -> Array:
        return cells_last(rate, self._xp)[:, session]

    def _carried(self, alive: Array, session: int) -> Array:
        moved = advance(alive * self._fate(self.process.survival, session), self._moves[session])
        return (moved[:, :, None] * self.process.switching[:, session, :, :, None]).sum(axis=1)

    def _log_records(self, session: int, record: int | None) -> Array:
        """In all the surveys, as (guise, cell). None is no record."""
        xp = self._xp
        guises = np.arange(len(self._linked.states.classes.kinds.table))
        at_traps = iter(self._problem.at_traps)
        log_p = np.zeros((len(guises), len(self._cells)))
        for survey, rows in zip(self._linked.surveys, self._linked.rows, strict=True):
            if isinstance(survey, TrapSurvey):
                encounters = next(at_traps)
                animal = None if record is None else encounters.animals[record]
                log_p = log_p + log_history(
                    encounters, survey.array.theta(self._values, xp), None, session, guises, animal, xp
                )
            elif record in rows:
                own = np.flatnonzero(rows == record).repeat(len(guises))
                log_p = log_p + survey.log_likelihood(self._values, session, own, guises, xp).log_p
            else:
                log_p = log_p + survey.log_missed(self._values, session, xp)
        for tracks in self._linked.collars.values():
            for track in tracks.linked:
                if track.caught == record:  # its centre cannot be in the other cells
                    of_kind = np.eye(len(guises))[:, track.kinds]
                    of_cell = np.eye(len(self._cells))[track.cells]
                    fixes = xp.dot(xp.dot(of_kind, tracks.log_fixes(track, self._values, xp)), of_cell)
                    log_p = log_p + fixes - 1e30 * (1 - np.outer(of_kind.sum(axis=1), of_cell.sum(axis=0)))
        return log_p

    def _by_condition(self, log_p: Array, session: int, when_away: float) -> Array:
        guises = self._lowering.guises[:, session]
        is_away = (guises < 0)[..., None]
        return self._xp.exp(log_p)[np.maximum(guises, 0)] * (1.0 - is_away) + when_away * is_away

    def _emission(self, animal: int, life: Life, session: int) -> Array:
        if session not in life.records:
            return self._missed[session]
        chances = self._by_condition(
            self._log_records(session, life.records[session]), session, 1.0 - life.caught[session]
        )
        if not life.caught[session]:
            return chances
        rates = self.process.rates
        n_states, state, _ = rates.design.cohorts.conditions
        seen_in = self._data.seen_in[animal, session]
        chances = chances * (1.0 * ((state == seen_in) | (seen_in == n_states)))[:, None]
        if "p_classified" not in rates.given:
            return chances
        return (
            chances
            * self._xp.exp((rates.log_classified[:, session] * (1.0 * life.classified[session])).sum(axis=-1))[
                ..., None
            ]
        )

    @cached_property
    def _before(self) -> list[Array]:
        """The chance of being alive and not yet caught, as each session opens; or given a first capture in it."""
        assert self.process.ground is not None
        shares = entering(self.process)
        settling = self.process.ground.settling
        before = list[Array]()
        for session in self._sessions:
            here = shares[:, session, :, None] * settling
            if self.process.rates.design.cohorts.is_conditional:
                here = here / (((1 - self._missed[session]) * settling).sum(axis=-1, keepdims=True) + 1e-100)
            elif session:
                here = here + self._carried(before[-1] * self._missed[session - 1], session - 1)
            before.append(here)
        return before

    def detected(self) -> Array:
        """Each cohort's chance of being caught or found at all."""
        total = 0.0
        for session, (before, missed) in enumerate(zip(self._before, self._missed, strict=True)):
            found = self._fate(self.process.found, session) * float(self._data.finds_unmarked)
            total = total + (before * (1 - missed + missed * found)).sum(axis=(1, 2))
        return total

    def chance(self, animal: int, life: Life) -> Array:
        """That of one animal's records, for each cohort."""
        process = self.process
        first = min(life.records, default=life.known)
        alive = self._before[first] * self._emission(animal, life, first)
        total = 0.0
        if "transient" in process.rates.given:
            transient = process.rates.chance("transient")[:, first, :, None]
            may_have_left = life.known == first and life.ending in (UNSEEN, REMOVED)
            total = (alive * transient).sum(axis=(1, 2)) * float(may_have_left)
            alive = alive * (1 - transient)
        endings = {UNSEEN: process.lost, FOUND: process.found, DIED: process.dying, OUTLIVED: process.survival}
        for session in self._sessions[first : None if life.ending == UNSEEN else life.known + 1]:
            if session > first:
                alive = self._carried(alive, session - 1) * self._emission(animal, life, session)
            if session >= life.known:
                ending = 1.0 if life.ending == REMOVED else self._fate(endings[life.ending], session)
                total = total + (alive * ending).sum(axis=(1, 2))
        return total


class DenseLives:
    def __init__(self, engine: Following) -> None:
        self._engine = engine
        self.observed = engine.observed
        self.coords = engine.coords
        self.units = engine.units
        self.redraw = engine.redraw

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        engine = self._engine
        sums = _Sums(engine, values, xp)
        cohorts = engine.population.design.cohorts
        log_shares = cohorts.log_shares(sums.process.rates.given["log_kinds"], xp)
        detected_as = log_shares
        log_p_star = 0.0
        if not cohorts.is_conditional:
            detected_as = log_shares + xp.log(sums.detected())
            log_p_star = mark(
                "log_p_star", logsumexp(detected_as[np.flatnonzero(cohorts.classes.kinds.in_population)], xp)
            )
        histories = []
        covariates = []
        for animal, life in enumerate(engine.runner.problem.lives.animals):
            options = engine.lowering.cohorts_of[animal]
            recorded = logsumexp(detected_as[options], xp)
            histories.append(logsumexp(log_shares[options] + xp.log(sums.chance(animal, life)[options]), xp) - recorded)
            covariates.append(recorded - log_p_star)
        log_p = {"y": mark("histories", xp.stack(histories)), "covariates": mark("covariates", xp.stack(covariates))}
        return Terms(
            {name: log_p[name] for name in log_p if name in self.observed},
            None if cohorts.is_conditional else log_p_star,
        )
