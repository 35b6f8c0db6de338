"""The probability of one history at traps, as it reads on paper: dense, slow, and what the kernel must meet."""

import numpy as np
from scipy.special import gammaln

from scr_models.likelihood import bursts
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.detection import log_one_minus_exp
from scr_models.likelihood.encounters import Animal, Encounters, behaviour_flags
from scr_models.likelihood.searches import edge_nodes, edge_terms


def _log_search(
    survey: Encounters, theta: Array, index: int, kinds: np.ndarray, animal: Animal | None, counted: slice, xp: Backend
) -> Array:
    session, history = survey.sessions[index], _history(survey, index, animal)
    assert session.searched is not None
    theta = theta[:, survey.profile(kinds[:, None, None], _flags(history, animal), session.setting)]
    nodes, occasions = edge_nodes(session.searched, survey.typical_sigma / 2), np.arange(history.shape[1])[counted]
    at_nodes = theta[:, :, nodes.trap].transpose(0, 1, 3, 2)[:, :, :, None]  # (3, kind, occasion, cell, node)
    terms = edge_terms(survey.detection, session.searched, nodes, session.cells, at_nodes[1], xp)
    hazard = xp.maximum((session.effort[nodes.trap].T[:, None] * xp.exp(at_nodes[0]) * terms).sum(axis=3), 1e-300)
    result = -hazard[:, occasions].sum(axis=1)
    for trap, k, xy in zip(animal.trap, animal.occasion, animal.xy, strict=True) if animal else ():  # type: ignore[arg-type]
        if k in occasions:
            distance = np.linalg.norm(session.cells - xy, axis=1)
            result += np.log(session.effort[trap, k]) + survey.detection.predictor(
                distance, theta[:, :, trap, k, None], xp
            )
            if survey.detector == "multi":
                result += hazard[:, k] + log_one_minus_exp(hazard[:, k], xp) - xp.log(hazard[:, k])
    return result


def _history(survey: Encounters, index: int, animal: Animal | None) -> np.ndarray:
    return survey.history(animal) if animal else np.zeros(survey.sessions[index].effort.shape)


def _flags(history: np.ndarray, animal: Animal | None) -> np.ndarray:
    return behaviour_flags(history) + (animal.earlier if animal else 0)


def log_history(
    survey: Encounters,
    theta: Array,
    distances: Array,
    index: int,
    kinds: np.ndarray,
    animal: Animal | None,
    xp: Backend,
) -> Array:
    """log P(history | kind, cell) in one session, as (kind, cell). None is an animal that was not detected."""
    session, history = survey.sessions[index], _history(survey, index, animal)
    counted = slice(animal.present) if animal else slice(None)
    if session.searched:
        return _log_search(survey, theta, index, kinds, animal, counted, xp)
    flags, setting = _flags(history, animal)[:, counted], session.setting[:, counted]
    y, effort = history[:, counted, None], session.effort[:, counted, None]
    theta = theta[:, survey.profile(kinds[:, None, None], flags, setting)][..., None]
    distance = survey.cell_distances(index, distances)[:, None, :]
    unit_hazard = xp.maximum(survey.detection.hazard(distance, theta, xp), 1e-300)
    hazard = effort * unit_hazard  # (kind, trap, occasion, cell)
    # Nothing is caught at a trap that is off, so any finite number can stand in there.
    safe = xp.where(effort > 0, hazard, 1.0)

    if survey.bursts:
        terms = bursts.log_probability(y, safe, xp.exp(theta[2]), xp) * (effort > 0)
    elif survey.detector == "count":
        terms = y * xp.log(safe) - hazard - gammaln(y + 1)
    elif survey.detector == "multi":
        total = xp.maximum(hazard.sum(axis=1, keepdims=True), 1e-300)
        terms = y * (xp.log(safe) - xp.log(total) + log_one_minus_exp(total, xp))
        terms -= hazard * (1 - y.sum(axis=0, keepdims=True))
    elif survey.totals:
        ways = gammaln(effort + 1) - gammaln(y + 1) - gammaln(effort - y + 1)
        terms = ways + y * log_one_minus_exp(unit_hazard, xp) - (effort - y) * unit_hazard
    else:
        terms = y * log_one_minus_exp(safe, xp) - (1 - y) * hazard
    return terms.sum(axis=(1, 2))
