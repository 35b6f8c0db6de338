"""The likelihood as it reads on paper: dense, slow, and the standard that the kernel must meet."""

import itertools

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from scr_models.likelihood import bursts
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.detection import log_one_minus_exp
from scr_models.likelihood.encounters import Animal, Encounters, Inputs, Life, Lives, behaviour_flags
from scr_models.likelihood.forward import forward
from scr_models.likelihood.searches import edge_nodes, edge_terms


def _log_search(
    survey: Encounters, inputs: Inputs, index: int, kinds: np.ndarray, animal: Animal | None, counted: slice
) -> Tensor:
    session, history = survey.sessions[index], _history(survey, index, animal)
    assert session.searched is not None
    theta = inputs.theta[:, survey.profile(kinds[:, None, None], _flags(history, animal), session.setting)]
    nodes, occasions = edge_nodes(session.searched, survey.typical_sigma / 2), np.arange(history.shape[1])[counted]
    at_nodes = theta[:, :, nodes.trap].transpose(0, 1, 3, 2)[:, :, :, None]  # (3, kind, occasion, cell, node)
    terms = edge_terms(survey.detection, session.searched, nodes, session.cells, at_nodes[1], pt)
    hazard = pt.maximum((session.effort[nodes.trap].T[:, None] * pt.exp(at_nodes[0]) * terms).sum(axis=3), 1e-300)
    result = -hazard[:, occasions].sum(axis=1)
    for trap, k, xy in zip(animal.trap, animal.occasion, animal.xy, strict=True) if animal else ():  # type: ignore[arg-type]
        if k in occasions:
            distance = np.linalg.norm(session.cells - xy, axis=1)
            result += np.log(session.effort[trap, k]) + survey.detection.predictor(
                distance, theta[:, :, trap, k, None], pt
            )
            if survey.detector == "multi":
                result += hazard[:, k] + log_one_minus_exp(hazard[:, k], pt) - pt.log(hazard[:, k])
    return result


def _history(survey: Encounters, index: int, animal: Animal | None) -> np.ndarray:
    return survey.history(animal) if animal else np.zeros(survey.sessions[index].effort.shape)


def _flags(history: np.ndarray, animal: Animal | None) -> np.ndarray:
    return behaviour_flags(history) + (animal.earlier if animal else 0)


def log_history(survey: Encounters, inputs: Inputs, index: int, kinds: np.ndarray, animal: Animal | None) -> Tensor:
    """log P(history | kind, cell) in one session, as (kind, cell). None is an animal that was not detected."""
    session, history = survey.sessions[index], _history(survey, index, animal)
    counted = slice(animal.present) if animal else slice(None)
    if session.searched:
        return _log_search(survey, inputs, index, kinds, animal, counted)
    flags, setting = _flags(history, animal)[:, counted], session.setting[:, counted]
    y, effort = history[:, counted, None], session.effort[:, counted, None]
    theta = inputs.theta[:, survey.profile(kinds[:, None, None], flags, setting)][..., None]
    distance = survey.cell_distances(index, inputs.distances)[:, None, :]
    unit_hazard = pt.maximum(survey.detection.hazard(distance, theta, pt), 1e-300)
    hazard = effort * unit_hazard  # (kind, trap, occasion, cell)
    # Nothing is caught at a trap that is off, so any finite number can stand in there.
    safe = pt.where(effort > 0, hazard, 1.0)

    if survey.bursts:
        terms = bursts.log_probability(y, safe, pt.exp(theta[2]), pt) * (effort > 0)
    elif survey.detector == "count":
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


def log_linked_histories(
    survey: Encounters, inputs: Inputs, index: int, kinds: np.ndarray, number: int | None
) -> Tensor:
    """Surveys of the same animals add their log-likelihoods. `number` is the animal's, or None for one never seen."""
    n_kinds, n_cells = len(survey.in_population), len(survey.sessions[index].cells)
    total, theta = pt.zeros((len(kinds), n_cells)), inputs.theta.reshape((3, n_kinds, -1))
    for part, (low, high) in zip(survey.trap_surveys, itertools.pairwise(survey.profile_starts), strict=True):
        own = inputs._replace(theta=theta[:, :, low:high].reshape((3, -1)))
        total += log_history(part, own, index, kinds, None if number is None else part.animals[number])
    if survey.has_other_hazards:
        first = n_kinds * survey.cell_starts[index]
        total -= survey.offsets_in(inputs)[first : first + n_kinds * n_cells].reshape((n_kinds, n_cells))[kinds]
    return total


def _offsets(survey: Encounters, inputs: Inputs) -> dict[int, Tensor]:
    """The offsets of each tracked animal, as (kind, cell). Its centre cannot be in the other cells."""
    offsets, first = {}, len(survey.in_population) * survey.cell_starts[-1] if survey.has_other_hazards else 0
    for number, animal in enumerate(survey.animals):
        if animal.tracked is not None:
            size, shape = (
                len(animal.kinds) * len(animal.tracked),
                (len(animal.kinds), len(survey.sessions[animal.session].cells)),
            )
            given, first = survey.offsets_in(inputs)[first : first + size], first + size
            offsets[number] = pt.full(shape, -1e30, dtype="float64")[:, animal.tracked].set(
                given.reshape((len(animal.kinds), -1))
            )
    return offsets


def _closed(survey: Encounters, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
    all_kinds = np.arange(len(survey.in_population))
    starts = survey.cell_starts
    by_kind = inputs.cell_weights.reshape((survey.n_layers, -1))[survey.layer_of_kind]
    detectable = 0
    for index, session in enumerate(survey.sessions):
        missed = log_linked_histories(survey, inputs, index, all_kinds, None)
        weights = pt.exp(by_kind[:, starts[index] : starts[index + 1]])
        detectable += (weights * -pt.expm1(missed))[:, : session.population_cells].sum(axis=1)
    detected_as = inputs.kind_weights + pt.log(detectable)
    log_p_star = pt.logsumexp(detected_as[np.flatnonzero(survey.in_population)])

    histories, covariates, offsets = [], [], _offsets(survey, inputs)
    for number, animal in enumerate(survey.animals):
        low, high = animal.cells or (0, survey.sessions[animal.session].population_cells)
        given = log_linked_histories(survey, inputs, animal.session, animal.kinds, number)
        given += offsets.get(number, 0)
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


def _open(survey: Encounters, lives: Lives, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
    """A life is a hidden Markov chain, whose emissions are the closed model's likelihood in each session."""
    sessions, all_kinds = range(len(survey.sessions)), np.arange(len(survey.in_population))
    everywhere, offsets = np.ones((len(all_kinds), len(lives.grid))), _offsets(survey, inputs)
    entry, log_dispersal, *fates = survey.dynamics_in(inputs)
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

    missed = [by_state(1, pt.exp(log_history(survey, inputs, k, all_kinds, None)), 1) for k in sessions]
    initial = by_state(1, entry[:, :1] * settling[0], 0)

    def emission(life: Life, k: int) -> Tensor:
        if k not in life.records:
            return missed[k]
        record = survey.animals[life.records[k]]
        log_p = log_history(survey, inputs, k, all_kinds, record)
        if life.records[k] in offsets:
            log_p = log_p[record.kinds].inc(offsets[life.records[k]])
        return by_state(0, pt.exp(log_p), not len(record.trap))

    def chance(life: Life, reported: list[Tensor], steps: list[Tensor]) -> Tensor:
        """The probability of a history for each class, from the first session until any removal or recovery."""
        last = max(life.records) if life.removed else life.found if life.found >= 0 else sessions[-1]
        emissions = [emission(life, k) for k in range(last + 1)]
        if not life.removed:
            emissions[-1] *= by_state(0, reported[last], 0) if life.found >= 0 else by_state(1, 1 - reported[last], 1)
        return forward(initial, steps[:last], emissions)

    of_unmarked, of_marked = [part * float(lives.finds_unmarked) for part in found], transitions(found)
    detected_as = inputs.kind_weights + pt.log(1 - chance(Life({}, all_kinds), of_unmarked, transitions(of_unmarked)))
    log_p_star = pt.logsumexp(detected_as[np.flatnonzero(survey.in_population)])
    histories, covariates = [], []
    for life in lives.animals:
        recorded = pt.logsumexp(detected_as[life.kinds])
        joint = inputs.kind_weights + pt.log(chance(life, found, of_marked))
        histories.append(pt.logsumexp(joint[life.kinds]) - recorded)
        covariates.append(recorded - log_p_star)
    return pt.stack(histories), pt.stack(covariates), log_p_star


def reference_likelihood(survey: Encounters, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
    """Each animal's log P(history | covariates, detected) and log P(covariates | detected), and log p*."""
    return _open(survey, survey.lives, inputs) if survey.lives else _closed(survey, inputs)
