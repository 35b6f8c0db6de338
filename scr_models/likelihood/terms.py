"""An animal's log-likelihood as shared fields plus a few terms of its own.

Every animal starts from the hazard of an animal never caught. Behaviour and removal add a
difference to it, shared by all with the same sequence of states. What happens at single traps,
the detections and a trap-specific response, is a short list of terms.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from scr_models.likelihood.encounters import AT_ONE_TRAP, Animal, Encounters, behaviour_flags
from scr_models.likelihood.kernel.hazards import BURSTS, EXPOSURE, RATE, TRIAL, adds_hazard


class TrapEffort(NamedTuple):
    """Effort at traps under profiles of the first kind. Negative effort takes hazard away."""

    trap: np.ndarray
    profile: np.ndarray
    effort: np.ndarray


class TrapTerm(NamedTuple):
    rule: int
    trap: int
    profile: int
    effort: float
    times: float
    xy: tuple[float, ...] = ()  # in a search, where the detection was
    exposure: float = 0.0  # the `times` of an EXPOSURE term that was merged into it


class AnimalTerms(NamedTuple):
    constant: float
    at_traps: tuple[TrapTerm, ...]
    difference: TrapEffort | None
    competing: list[list[TrapEffort]]  # multi-catch: the hazard of all traps at each capture, in parts


def exposure(profile: np.ndarray, effort: np.ndarray) -> TrapEffort:
    """Collapse (trap, occasion) arrays over the occasions that share a profile."""
    trap, occasion = np.nonzero(effort)
    keys, place = np.unique(profile[trap, occasion] * len(effort) + trap, return_inverse=True)
    summed = np.bincount(place, effort[trap, occasion], len(keys))
    keys, summed = keys[summed != 0], summed[summed != 0]
    return TrapEffort(keys % len(effort), keys // len(effort), summed)


def _change(before: np.ndarray, after: np.ndarray, effort: np.ndarray, effort_after: np.ndarray) -> TrapEffort:
    changed = (before != after) | (effort != effort_after)
    return exposure(np.hstack([before, after]), np.hstack([-effort * changed, effort_after * changed]))


def _merged(terms: list[TrapTerm], scale: int) -> list[TrapTerm]:
    """Two terms that add multiples of one hazard cost less as one."""
    exposures = {(term.trap, term.profile): term for term in terms if term.rule == EXPOSURE}
    others = [term for term in terms if term.rule != EXPOSURE]
    for number, term in enumerate(others):
        if (term.trap, term.profile) in exposures and adds_hazard.py_func(term.rule, scale, term.effort):
            others[number] = term._replace(exposure=exposures.pop((term.trap, term.profile)).times)
    return [*others, *exposures.values()]


def animal_terms(survey: Encounters, animal: Animal) -> AnimalTerms:
    session = survey.sessions[animal.session]
    effort, traps, occasions = session.effort, animal.trap, animal.occasion
    where = traps, occasions
    at_traps: Counter[tuple[int, int, int, float, tuple[float, ...]]] = Counter()
    general = actual = session.setting
    difference = None
    if survey.behaviours or animal.present < effort.shape[1]:
        flags = behaviour_flags(survey.history(animal)) + animal.earlier
        # A plot's hazard is an integral, which only a field can hold.
        general = survey.profile(0, flags if session.searched else flags & ~AT_ONE_TRAP, session.setting)
        actual = survey.profile(0, flags, session.setting)
        while_present = effort * (np.arange(effort.shape[1]) < animal.present)
        difference = _change(session.setting, general, effort, while_present)
        for trap, profile, amount in zip(*_change(general, actual, while_present, while_present), strict=True):
            at_traps[EXPOSURE, trap, profile, 0.0, ()] -= amount

    y, used = animal.count, effort[where]
    bursts = []
    if survey.bursts:  # each record is at least one visit, and its term of bursts holds the rest
        records = zip(traps.tolist(), actual[where].tolist(), used.tolist(), y.tolist(), strict=True)
        constant, y, bursts = np.sum(np.log(used / y)), np.ones(len(y)), [TrapTerm(BURSTS, *one) for one in records]
    elif survey.detector == "proximity" and survey.totals:
        constant = np.sum(gammaln(used + 1) - gammaln(y + 1) - gammaln(used - y + 1))
        used = np.ones(len(y))
    else:
        constant = np.sum(y * np.log(used) - gammaln(y + 1))
    places = [()] * len(y) if animal.xy is None else map(tuple, animal.xy)
    for trap, profile, amount, count, xy in zip(traps, actual[where], used, y, places, strict=True):
        rule = TRIAL if survey.detector == "proximity" else RATE
        at_traps[rule, trap, profile, amount * (rule == TRIAL), xy] += count
    competing = []
    for k in occasions if survey.detector == "multi" else ():
        now = effort[:, [k]]
        competing.append([exposure(general[:, [k]], now), _change(general[:, [k]], actual[:, [k]], now, now)])
    terms = [TrapTerm(*key[:4], float(count), key[4]) for key, count in at_traps.items()]
    listed = tuple(sorted([*bursts, *_merged(terms, survey.detection.scale)]))
    return AnimalTerms(float(constant), listed, difference, competing)
