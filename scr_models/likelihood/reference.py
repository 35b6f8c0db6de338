"""The likelihood as it reads on paper: dense, slow, and the standard that the kernel must meet."""

import numpy as np
import pytensor.tensor as pt
from scipy.special import gammaln

from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.detection import log_one_minus_exp
from scr_models.likelihood.encounters import Encounters, Inputs, behaviour_flags


def log_history(
    survey: Encounters, inputs: Inputs, index: int, kinds: np.ndarray, history: np.ndarray, present: int
) -> Tensor:
    """log P(history | kind, cell) in one session, as (kind, cell)."""
    session = survey.sessions[index]
    flags, setting = behaviour_flags(history)[:, :present], session.setting[:, :present]
    y, effort = history[:, :present, None], session.effort[:, :present, None]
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


def reference_likelihood(survey: Encounters, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
    """Each animal's log P(history | covariates, detected) and log P(covariates | detected), and log p*."""
    all_kinds = np.arange(len(survey.in_population))
    starts = survey.cell_starts
    by_kind = inputs.cell_weights.reshape((survey.n_layers, -1))[survey.layer_of_kind]
    detectable = 0
    for index, session in enumerate(survey.sessions):
        nothing = np.zeros(session.effort.shape)
        missed = log_history(survey, inputs, index, all_kinds, nothing, nothing.shape[1])
        weights = pt.exp(by_kind[:, starts[index] : starts[index + 1]])
        detectable += (weights * -pt.expm1(missed))[:, : session.population_cells].sum(axis=1)
    detected_as = inputs.kind_weights + pt.log(detectable)
    log_p_star = pt.logsumexp(detected_as[np.flatnonzero(survey.in_population)])

    histories, covariates = [], []
    for animal in survey.animals:
        low, high = animal.cells or (0, survey.sessions[animal.session].population_cells)
        given = log_history(survey, inputs, animal.session, animal.kinds, survey.history(animal), animal.present)
        weights = inputs.kind_weights[animal.kinds, None] + by_kind[animal.kinds, starts[animal.session] :][:, low:high]
        recorded = pt.logsumexp(detected_as[animal.kinds])
        histories.append(pt.logsumexp(weights + given[:, low:high]) + animal.log_unit - recorded)
        covariates.append(recorded - log_p_star)
    return pt.stack(histories), pt.stack(covariates), log_p_star
