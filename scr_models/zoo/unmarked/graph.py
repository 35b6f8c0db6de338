"""The `pm.Model` of a population with unmarked animals: the readable statement of what `CountsStep` samples."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.detection import log_one_minus_exp
from scr_models.modelling.build import add_derived, add_parameters
from scr_models.modelling.family import Family
from scr_models.parameters.algebra import Values
from scr_models.zoo.unmarked.support import Counted

POTENTIALS = ("sightings", "marking", "marks")


def _log_histories(detector: str, y: np.ndarray, hazard: Tensor) -> Tensor:
    """Up to a constant. Both are (animal, trap, occasion)."""
    hazard += 1e-300
    if detector == "count":
        return (y * pt.log(hazard) - hazard).sum()
    if detector == "proximity":
        return (y * log_one_minus_exp(hazard, pt) - (1 - y) * hazard).sum()
    total, caught = hazard.sum(axis=1), y.sum(axis=1)
    return (y * pt.log(hazard)).sum() + (
        caught * (log_one_minus_exp(total, pt) - pt.log(total)) - (1 - caught) * total
    ).sum()


def _add_marked(
    support: Counted, values: Values, unmarked: Tensor, centres: Tensor, sessions: Tensor, real: Tensor
) -> None:
    n, starts = support.description.n, support.habitat.starts
    session = np.array([support.sessions.index(name) for name in support.data.animals["session"]])
    cell = pm.DiscreteUniform("marked_cell", starts[session], starts[session + 1] - 1)
    own_centres = support.centres(cell, pm.Uniform("marked_offset", -0.5, 0.5, shape=(n, 2)), pt)
    for stage in support.stages:
        rates = support.rates(values, pt, stage)
        hazard = stage.at.nearness(own_centres, session, values["sigma"], pt)[:, :, None] * rates
        log_p = _log_histories(stage.marked.detector, stage.histories(n), hazard)
        if stage.name == "marking":  # which missed the unmarked
            log_p -= (
                real[:, None] * stage.at.nearness(centres, sessions, values["sigma"], pt) * rates.sum(axis=1)
            ).sum()
        pm.Potential(stage.name, log_p)
    # The marked are n of the N animals, in any order; and where they are a random sample, of their session's.
    ways = pt.switch(unmarked >= 0, pt.gammaln(unmarked + n + 1) - pt.gammaln(unmarked + 1), -np.inf)
    for number in range(len(support.sessions)) if support.description.options.n_certain else ():
        here = (real * pt.eq(sessions, number)).sum()
        ways += pt.gammaln(here + 1) - pt.gammaln(here + np.sum(session == number) + 1)
    pm.Potential("marks", ways + support.habitat.cell_weights(values, pt)[cell].sum())


def augmented_model(family: Family, support: Counted, priors: Mapping[str, Tensor]) -> pm.Model:
    description = family.description
    slots = int(description.M) - description.n
    with pm.Model(coords=support.coords(), model=None) as model:
        values = add_parameters(family, family.all_parameters, priors)
        add_derived(family, values)
        if description.options.n_certain:
            unmarked = pm.Binomial("N_unmarked", slots, values["psi"])
        else:
            unmarked = pm.Binomial("N", int(description.M), values["psi"]) - description.n
        # The first of the centres are real. Each is a cell, and a place within it.
        cell = pm.Categorical("cell", pt.exp(support.habitat.cell_weights(values, pt)), shape=slots)
        centres = support.centres(cell, pm.Uniform("offset", -0.5, 0.5, shape=(slots, 2)), pt)
        sessions, real = pt.constant(support.cell_session)[cell], pt.arange(slots) < unmarked
        nearness = (support.cameras.nearness(centres, sessions, values["sigma"], pt) * real[:, None]).sum(axis=0)
        mean, observed = (
            (nearness[:, None] + 1e-300) * support.rates(values, pt),
            {"observed": support.observed(), "dims": support.y_dims},
        )
        y = (
            pm.Poisson("y", mean, **observed)
            if support.counts.detector == "count"
            else pm.Bernoulli("y", -pt.expm1(-mean), **observed)
        )
        y.tag.family = family
        if support.stages:
            _add_marked(support, values, unmarked, centres, sessions, real)
    return model
