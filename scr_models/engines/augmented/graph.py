"""The `pm.Model` of a population with anonymous animals: the readable statement of what `CountsStep` samples."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scr_models.data.counts import Counts
from scr_models.data.resightings import KnownRecords
from scr_models.likelihood import bursts
from scr_models.likelihood.arrays import Array, Backend, Tensor
from scr_models.likelihood.detection import log_one_minus_exp
from scr_models.model.protocols import ended
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.surveys.counts.survey import CountSurvey, pooled_surveys
from scr_models.surveys.counts.visits import UNIDENTIFIED, Centres

LATENT = ("N", "N_unmarked", "cell", "offset", "kind", "has_marks", "marked_cell", "marked_offset", "marked_kind")
RECORDS = ("y", "unidentified", "sightings", "marking", "marks", "linked_fixes")


def added_by_records(
    detector: str, count: np.ndarray, visits: Array, at_any: Array, shape: Array, xp: Backend
) -> Array:
    """What each adds to the log probability of no record, but for a Poisson count's factorial.

    `visits` are those expected at its trap, and `at_any` at all the multi-catch traps of its occasion.
    """
    if detector == "proximity":
        return log_one_minus_exp(visits, xp) + visits
    if detector == "multi":
        return xp.log(visits / at_any) + log_one_minus_exp(at_any, xp) + at_any
    return count * xp.log(visits) if shape is None else bursts.log_probability(count, visits, shape, xp) + visits


def _log_histories(marked: KnownRecords, hazard: Tensor, shape: Tensor) -> Tensor:
    """Up to a constant. The hazard is (animal, trap, occasion)."""
    animal, trap, occasion, count = marked.rows.to_numpy(dtype=int).T
    visits = hazard[animal, trap, occasion] + 1e-300
    at_any = hazard.sum(axis=1)[animal, occasion] + 1e-300
    return added_by_records(marked.detector, count, visits, at_any, shape, pt).sum() - hazard.sum()


def _anonymous(survey: CountSurvey, values: Values, slots: int) -> Centres:
    """A class, a cell and a place within it, for each animal that there may be."""
    weights = pt.exp(survey.visiting.log_weights(values, pt))[np.flatnonzero(survey.states.classes.kinds.in_population)]
    kind = np.zeros(slots, dtype=int)
    if survey.states.classes.traits:
        kind = pm.Categorical("kind", weights.sum(axis=1), shape=slots)
        weights = weights[kind] / weights[kind].sum(axis=1, keepdims=True)
    cell = pm.Categorical("cell", weights if survey.states.classes.traits else weights[0], shape=slots)
    return survey.visiting.placed(cell, pm.Uniform("offset", -0.5, 0.5, shape=(slots, 2)), kind, pt)


def _add_fixes(survey: CountSurvey, values: Values, known: Centres, ending: str = "") -> None:
    if not (tracks := survey.tracks):
        return
    rule = survey.array.rule
    log_sigmas = survey.visiting.curves(values, pt)[1]
    log_p = []
    for track in tracks.linked:
        log_sigma = log_sigmas[known.kind[track.caught], survey.visiting.usual_settings[track.session]]
        distance = pt.sqrt(((known.xy[track.caught] - track.fixes) ** 2).sum(axis=1))
        log_p.append((rule.predictor(distance, (0, log_sigma), pt) - rule.log_volume(log_sigma, 2)).sum())
    if tracks.linked:
        pm.Potential("linked_fixes", pt.stack(log_p))
    if tracks.apart:
        pm.Potential(ended("fixes", ending), tracks.log_apart(values, pt))


def _add_known(
    survey: CountSurvey, values: Values, n_anonymous: Tensor, others: Centres, real: Tensor, has_marks: Tensor
) -> Centres:
    classes = survey.states.classes
    starts = survey.states.starts
    session = survey.marked_session
    n = survey.data.n
    kind = np.zeros(survey.data.n, dtype=int)
    if classes.traits:
        allowed = np.array([np.isin(range(len(classes.kinds.table)), own) for own in classes.kinds.of_animal])
        kind = pm.Categorical("marked_kind", allowed / allowed.sum(axis=1, keepdims=True))
    cell = pm.DiscreteUniform("marked_cell", starts[session], starts[session + 1] - 1)
    known = survey.visiting.placed(cell, pm.Uniform("marked_offset", -0.5, 0.5, shape=(n, 2)), kind, pt)
    sighting, *markings = survey.stages
    identified = survey.p_identified(values, pt)
    hazard = survey.visiting.hazard(values, known, pt) * identified
    shape = survey.visiting.burst_shape(values, pt)
    # No anonymous animal with marks was ever identified.
    missed = (survey.visiting.summed_hazard(values, others, real * has_marks, pt) * identified).sum()
    pm.Potential("sightings", _log_histories(sighting.marked, hazard, shape) - missed)
    for stage in markings:  # which missed the anonymous
        log_p = _log_histories(stage.marked, survey.visiting.hazard(values, known, pt, stage.at), None)
        pm.Potential(
            "marking", log_p - (real[:, None, None] * survey.visiting.hazard(values, others, pt, stage.at)).sum()
        )

    # The known are n of the N animals, in any order; and where they are a random sample, of their session's.
    ways = pt.switch(n_anonymous >= 0, pt.gammaln(n_anonymous + n + 1) - pt.gammaln(n_anonymous + 1), -np.inf)
    for number in range(len(survey.states.sessions)) if survey.n_certain else ():
        here = (real * pt.eq(others.session, number)).sum()
        ways += pt.gammaln(here + 1) - pt.gammaln(here + np.sum(session == number) + 1)
    if survey.natural:
        ways += n * pt.log(values["marked_share"])
    pm.Potential("marks", ways + survey.visiting.log_weights(values, pt)[kind, cell].sum())
    return known


def _observe(name: str, counts: Counts, visits: Tensor, shape: Tensor, ending: str = "") -> None:
    visits = visits + 1e-300
    observed = {"observed": counts.matrix, "dims": (ended("trap", ending), ended("occasion", ending))}
    if counts.detector == "presence":
        pm.Bernoulli(name, -pt.expm1(-visits), **observed)
    elif shape is None:
        pm.Poisson(name, visits, **observed)
    else:
        pm.NegativeBinomial(name, n=shape * visits, p=pt.exp(-1 / shape), **observed)


def add_augmented(spec: Specification, values: Values) -> None:
    """Add the animals, and the surveys' records of them, to the current model."""
    survey, *further = pooled_surveys(spec)
    model = pm.modelcontext(None)
    model.add_coords(spec.engines.lead.coords)
    n = survey.data.n
    slots = int(spec.size.M) - n
    if survey.n_certain:
        n_anonymous = pm.Binomial("N_unmarked", slots, values["psi"])
    else:
        n_anonymous = pm.Binomial("N", int(spec.size.M), values["psi"]) - n
    others = _anonymous(survey, values, slots)
    real = pt.arange(slots) < n_anonymous  # the first are real
    has_marks = survey.marked_share(values)
    if survey.natural:
        has_marks = pm.Bernoulli("has_marks", has_marks, shape=slots)
    known = _add_known(survey, values, n_anonymous, others, real, has_marks) if n else others
    _add_fixes(survey, values, known)
    for name, (pool, counts) in zip(("y", "unidentified"), survey.pools.items(), strict=False):
        if pool == UNIDENTIFIED:
            visits = survey.visiting.summed_hazard(values, others, real * has_marks, pt)
            visits += survey.visiting.summed_hazard(values, known, np.ones(n), pt)
        else:
            visits = survey.visiting.summed_hazard(values, others, real * (1 - has_marks), pt)
        _observe(name, counts, visits * survey.share_in(pool, values, pt), survey.visiting.burst_shape(values, pt))
    for other in further:
        visits = other.visiting.summed_hazard(values, others, real, pt)
        visits += other.visiting.summed_hazard(values, known, np.ones(n), pt) if n else 0
        _observe(ended("y", other.name), other.counts, visits, other.visiting.burst_shape(values, pt), other.name)
        _add_fixes(other, values, known, other.name)
    model["y"].tag.specification = spec
