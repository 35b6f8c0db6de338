"""The likelihood as it reads on paper: dense, slow, and the standard that the kernel must meet."""

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.detection import log_one_minus_exp
from scr_models.likelihood.encounters import Encounters, Inputs, Life, Lives, behaviour_flags


def log_history(
    survey: Encounters, inputs: Inputs, index: int, kinds: np.ndarray, history: np.ndarray, counted: slice
) -> Tensor:
    """log P(history | kind, cell) in one session, as (kind, cell)."""
    session = survey.sessions[index]
    flags, setting = behaviour_flags(history)[:, counted], session.setting[:, counted]
    y, effort = history[:, counted, None], session.effort[:, counted, None]
    theta = inputs.theta[:, survey.profile(kinds[:, None, None], flags, setting)][..., None]
    distance = survey.cell_distances(index, inputs.distances)[:, None, :]
    unit_hazard = pt.maximum(survey.detection.hazard(distance, theta, pt), 1e-300)
    hazard = effort * unit_hazard  # (kind, trap, occasion, cell)
    # Nothing is caught at a trap that is off, so any finite number can stand in there.
    safe = pt.where(effort > 0, hazard, 1.0)

    if survey.detector == "count":
        terms = y * pt.log(safe) - hazard - gammaln(y + 1)
    elif survey.detector == "multi":
        total = pt.maximum(hazard.sum(axis=1, keepdims=True), 1e-300)
        terms = y * (pt.log(safe) - pt.log(total) + log_one_minus_exp(total, pt))
        terms -= hazard * (1 - y.sum(axis=0, keepdims=True))
    elif survey.totals:
        ways = gammaln(effort + 1) - gammaln(y + 1) - gammaln(effort - y + 1)
        terms = ways + y * log_one_minus_exp(unit_hazard, pt) - (effort - y) * unit_hazard
    else:
        terms = y * log_one_minus_exp(safe, pt) - (1 - y) * hazard
    return terms.sum(axis=(1, 2))


def _closed(survey: Encounters, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
    all_kinds = np.arange(len(survey.in_population))
    starts = survey.cell_starts
    by_kind = inputs.cell_weights.reshape((survey.n_layers, -1))[survey.layer_of_kind]
    detectable = 0
    for index, session in enumerate(survey.sessions):
        nothing = np.zeros(session.effort.shape)
        missed = log_history(survey, inputs, index, all_kinds, nothing, slice(None))
        weights = pt.exp(by_kind[:, starts[index] : starts[index + 1]])
        detectable += (weights * -pt.expm1(missed))[:, : session.population_cells].sum(axis=1)
    detected_as = inputs.kind_weights + pt.log(detectable)
    log_p_star = pt.logsumexp(detected_as[np.flatnonzero(survey.in_population)])

    histories, covariates = [], []
    for animal in survey.animals:
        low, high = animal.cells or (0, survey.sessions[animal.session].population_cells)
        given = log_history(survey, inputs, animal.session, animal.kinds, survey.history(animal), slice(animal.present))
        weights = inputs.kind_weights[animal.kinds, None] + by_kind[animal.kinds, starts[animal.session] :][:, low:high]
        recorded = pt.logsumexp(detected_as[animal.kinds])
        histories.append(pt.logsumexp(weights + given[:, low:high]) + animal.log_unit - recorded)
        covariates.append(recorded - log_p_star)
    return pt.stack(histories), pt.stack(covariates), log_p_star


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


def _open(survey: Encounters, lives: Lives, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
    """The forward algorithm, over the states not yet entered, alive in each cell, and dead."""
    sessions, all_kinds = range(len(survey.sessions)), np.arange(len(survey.in_population))
    survival, entry, log_dispersal = (inputs.dynamics[row].reshape((-1, len(sessions))) for row in range(3))
    settling = len(sessions) * pt.exp(inputs.cell_weights).reshape((len(sessions), -1))
    moves = [_moves(survey, lives.movement, settling[k + 1], log_dispersal[:, k]) for k in sessions[:-1]]
    nothing = [np.zeros(session.effort.shape) for session in survey.sessions]
    missed = [pt.exp(log_history(survey, inputs, k, all_kinds, nothing[k], slice(None))) for k in sessions]

    def chance(life: Life) -> Tensor:
        """Of its whole history, for each kind."""
        first, last = min(life.records, default=sessions[-1]), max(life.records, default=-1)
        alive, dead = pt.zeros_like(missed[0]), pt.zeros(len(all_kinds))
        for k in sessions:
            if k:
                dead += (1 - survival[:, k - 1]) * alive.sum(axis=1)
                alive = survival[:, k - 1, None] * (alive[:, :, None] * moves[k - 1]).sum(axis=1)
            if k <= first:
                alive += float(k == first) if lives.conditional else entry[:, k, None] * settling[k]
            if k not in life.records:
                alive *= missed[k]
                continue
            record = survey.animals[life.records[k]]
            if record.released < record.present:
                counted = slice(record.released, record.present)
                alive *= pt.exp(log_history(survey, inputs, k, all_kinds, survey.history(record), counted))
            dead = 0 * dead
            if life.removed and k == last:
                break
        return alive.sum(axis=1) + dead

    detected_as = inputs.kind_weights + (0 if lives.conditional else pt.log(1 - chance(Life({}, False))))
    log_p_star = pt.logsumexp(detected_as[np.flatnonzero(survey.in_population)])
    histories, covariates = [], []
    for life in lives.animals:
        kinds = survey.animals[min(life.records.values())].kinds
        recorded = pt.logsumexp(detected_as[kinds])
        histories.append(pt.logsumexp((inputs.kind_weights + pt.log(chance(life)))[kinds]) - recorded)
        covariates.append(recorded - log_p_star)
    return pt.stack(histories), pt.stack(covariates), log_p_star


def reference_likelihood(survey: Encounters, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
    """Each animal's log P(history | covariates, detected) and log P(covariates | detected), and log p*."""
    return _open(survey, survey.lives, inputs) if survey.lives else _closed(survey, inputs)
