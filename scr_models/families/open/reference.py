"""The likelihood of an open population in space as it reads on paper: dense, slow, and what the kernel must meet."""

import numpy as np
import pytensor.tensor as pt

from scr_models.families.open.cells import OpenCellSupport
from scr_models.families.support import HistoryTerms
from scr_models.likelihood import forward as hidden_markov
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.encounters import Encounters
from scr_models.likelihood.histories import log_history
from scr_models.likelihood.problem import Life
from scr_models.parameters.algebra import Values


def _linked_fixes(support: OpenCellSupport, values: Values) -> dict[int, Tensor]:
    """The log-likelihood of each record's fixes, as (kind, cell). Its centre cannot be in the other cells."""
    fixes = {}
    for track in support.tracks.linked if support.tracks else ():
        assert support.tracks is not None
        nowhere = pt.full((len(track.kinds), len(support.lives.grid)), -1e30, dtype="float64")
        fixes[track.caught] = nowhere[:, track.cells].set(support.tracks.log_fixes(track, values, pt))
    return fixes


def _moves(survey: Encounters, movement: str, settling: Tensor, log_dispersal: Tensor) -> Tensor:
    """P(next cell | cell), as (kind, cell, next cell)."""
    cells = survey.sessions[0].cells
    if movement == "static":
        return pt.eye(len(cells))[None]
    if movement == "independent":
        return settling[None, None]
    away = np.linalg.norm(cells[:, None] - cells, axis=2) / pt.exp(log_dispersal)[:, None, None]
    weights = pt.exp(-(away**2) / 2 if movement == "normal" else -away)
    return weights / weights.sum(axis=2, keepdims=True)


def _transition(
    entering: Tensor, settling: Tensor, survival: Tensor, lost: Tensor, moves: Tensor, *, keeps_waiting: bool
) -> Tensor:
    """Over the states not yet entered, alive in each cell, and dead without a report, as (kind, state, next state).

    The first state holds a weight of 1 for as long as entry is still to come, since `entering` is a share of all.
    """
    n_cells = settling.shape[0]
    matrix = pt.zeros((survival.shape[0], n_cells + 2, n_cells + 2))
    matrix = matrix[:, 0, 0].set(float(keeps_waiting))[:, 0, 1:-1].set(entering[:, None] * settling)
    matrix = matrix[:, 1:-1, 1:-1].set(survival[:, :, None] * moves)[:, 1:-1, -1].set(lost)
    return matrix[:, -1, -1].set(1.0)


def dense_terms(support: OpenCellSupport, values: Values) -> HistoryTerms:
    """A life is a hidden Markov chain, whose emissions are the closed model's likelihood in each session."""
    survey = support.survey
    lives = support.lives
    inputs = support.inputs(values, pt)
    in_population = support.description.kinds.in_population
    sessions = range(len(survey.sessions))
    all_kinds = np.arange(len(in_population))
    everywhere = np.ones((len(all_kinds), len(lives.grid)))
    fixes = _linked_fixes(support, values)
    turnover = support.turnover(values, pt)
    shape = len(all_kinds), len(sessions)
    entry, log_dispersal = (pt.reshape(part, shape) for part in turnover[:2])
    fates = [pt.reshape(part, (*shape, -1)) for part in turnover[2:]]
    survival, found = (
        [fate[:, k].sum(axis=1, keepdims=True) * everywhere if not lives.by_cell else fate[:, k] for k in sessions]
        for fate in fates
    )
    settling = len(sessions) * pt.exp(inputs.cell_weights).reshape((len(sessions), -1))
    moves = [_moves(survey, lives.movement, settling[k + 1], log_dispersal[:, k]) for k in sessions[:-1]]

    def transitions(reported: list[Tensor]) -> list[Tensor]:
        return [
            _transition(
                entry[:, k + 1],
                settling[k + 1],
                survival[k],
                1 - survival[k] - reported[k],
                moves[k],
                keeps_waiting=k + 1 < sessions[-1],
            )
            for k in sessions[:-1]
        ]

    def by_state(waiting: float, alive: Tensor, dead: float) -> Tensor:
        column = np.ones((len(all_kinds), 1))
        return pt.concatenate([waiting * column, alive, dead * column], axis=1)

    missed = [by_state(1, pt.exp(log_history(survey, inputs.theta, None, k, all_kinds, None, pt)), 1) for k in sessions]
    initial = by_state(1, entry[:, :1] * settling[0], 0)

    def emission(life: Life, k: int) -> Tensor:
        if k not in life.records:
            return missed[k]
        record = survey.animals[life.records[k]]
        log_p = log_history(survey, inputs.theta, None, k, all_kinds, record, pt)
        if life.records[k] in fixes:
            log_p = log_p[record.kinds].inc(fixes[life.records[k]])
        return by_state(0, pt.exp(log_p), not len(record.trap))

    def chance(life: Life, reported: list[Tensor], steps: list[Tensor]) -> Tensor:
        """The probability of a history for each class, from the first session until any removal or recovery."""
        last = max(life.records) if life.removed else life.found if life.found >= 0 else sessions[-1]
        emissions = [emission(life, k) for k in range(last + 1)]
        if not life.removed:
            emissions[-1] *= by_state(0, reported[last], 0) if life.found >= 0 else by_state(1, 1 - reported[last], 1)
        return hidden_markov.forward(initial, steps[:last], emissions)

    of_unmarked = [part * float(lives.finds_unmarked) for part in found]
    of_marked = transitions(found)
    detected_as = inputs.kind_weights + pt.log(1 - chance(Life({}, all_kinds), of_unmarked, transitions(of_unmarked)))
    log_p_star = pt.logsumexp(detected_as[np.flatnonzero(in_population)])
    histories = []
    covariates = []
    for life in lives.animals:
        recorded = pt.logsumexp(detected_as[life.kinds])
        joint = inputs.kind_weights + pt.log(chance(life, found, of_marked))
        histories.append(pt.logsumexp(joint[life.kinds]) - recorded)
        covariates.append(recorded - log_p_star)
    return HistoryTerms(pt.stack(histories), pt.stack(covariates), log_p_star)
