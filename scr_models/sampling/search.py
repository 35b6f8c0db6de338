"""The search for the likelihood's highest peak."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm

from scr_models.limits import within_limit
from scr_models.model.facts import ways_to_peak
from scr_models.model.notes import Approximation
from scr_models.model.specification import Specification
from scr_models.samplers.laplace import integrated_peak
from scr_models.samplers.peaks import Density, Peak, find_peak, find_peaks
from scr_models.sampling.coordinates import Coordinates, OwnCoordinates, log_likelihood, pools_in

MANY_EFFECTS = 30  # whose differences are worth a second thread
FEW = 8  # parameters, whose slopes are not worth a second thread
CLOSE = 1.92  # in log-likelihood: a peak so near the highest is within a 95% profile interval


def highest_peak(coordinates: Coordinates, density: Density) -> tuple[Peak, int]:
    """The highest peak, and how many others the data cannot rule out."""
    start = coordinates.start
    units = coordinates.units
    ways = max(map(ways_to_peak, coordinates.specs))
    if not ways:
        peak = find_peak(density, start, units, cores=None if len(start) > FEW else 1)
        if peak.converged and not coordinates.undetermined(peak):
            return peak, 0
        # A likelihood is flat near a boundary, so a climb can stall there below the peak.
        others = find_peaks(density, start, units, units, pairs=1)[1:]
        higher = [other for other in others if other.value > peak.value + 0.01]
        return max([peak, *higher], key=lambda one: one.value), 0
    peaks = find_peaks(density, start, units, units, pairs=ways)
    # A climb that ran off to a boundary is no rival to one that found a peak.
    peaks = [peak for peak in peaks if peak.converged and not coordinates.undetermined(peak)] or peaks[:1]
    best = max(peaks, key=lambda peak: peak.value)
    return best, sum(peak.value > best.value - CLOSE for peak in peaks) - 1


def _with_effects_integrated(coordinates: Coordinates, joint: Density) -> tuple[Peak, int]:
    """The search starts from the highest peak at which the effects' sds are held."""
    effects = coordinates.effects
    within_limit("effects for mle", len(effects), "Use scr.fit, or fewer levels.")
    pools = [(spec, pool) for spec in coordinates.specs for pool in pools_in(spec)]
    held = coordinates.places_of(spec.in_model(name) for spec, pool in pools for name in (pool.sd, pool.rho or ""))
    moving = np.setdiff1d(np.arange(len(coordinates.start)), held)
    start = coordinates.start.copy()

    def given_sds(point: np.ndarray) -> tuple[float, np.ndarray]:
        x = coordinates.start.copy()
        x[moving] = point
        value, gradient = joint(x)
        return value, gradient[moving]

    ways = max(map(ways_to_peak, coordinates.specs))
    units = coordinates.units[moving]
    first = (
        max(find_peaks(given_sds, start[moving], units, units, pairs=ways), key=lambda one: one.value)
        if ways
        else find_peak(given_sds, start[moving], units, cores=None)
    )
    start[moving] = first.x
    covariance = 0.25 * np.eye(len(start))
    covariance[np.ix_(moving, moving)] = first.root @ first.root.T
    rest = np.setdiff1d(np.arange(len(start)), effects)
    scales = coordinates.units[rest]
    strengths, directions = np.linalg.eigh(covariance[np.ix_(rest, rest)] / np.outer(scales, scales))
    root = scales[:, None] * directions * np.sqrt(np.clip(strengths, 1e-12, 1))
    return integrated_peak(joint, start, effects, root, None if len(effects) > MANY_EFFECTS else 1), 0


class Search(NamedTuple):
    coordinates: Coordinates
    density: Density
    peak: Peak
    rivals: int


def searched(model: pm.Model, specs: Sequence[Specification], c_hat: float) -> Search:
    """`c_hat` divides the whole log-likelihood; or where that is an approximation, the part that is of its counts."""
    approximated = [
        replace(spec, engines=spec.engines._replace(lead=note.observable(c_hat, spec.guess())))
        for spec in specs
        for note in spec.notes(Approximation)
    ]
    own = approximated or specs
    coordinates = OwnCoordinates(own, model) if any(spec.borrowed for spec in own) else Coordinates(own)
    density = log_likelihood(coordinates, 1.0 if approximated else c_hat)
    search = _with_effects_integrated if len(coordinates.effects) else highest_peak
    peak, rivals = search(coordinates, density)
    for spec in approximated:
        (values,) = coordinates.values(peak.x)
        if not spec.engines.lead.holds_at(values):  # type: ignore[attr-defined]
            return searched(model, [replace(specs[0], start=specs[0].start | values)], c_hat)
    return Search(coordinates, density, peak, rivals)


def plain_loglik(search: Search, c_hat: float) -> tuple[float, float | None]:
    """With no regard to `c_hat`; and the part of it that c_hat divides, if not all."""
    coordinates, _, peak, _ = search
    for spec, values in zip(coordinates.specs, coordinates.values(peak.x), strict=True):
        for note in spec.notes(Approximation):
            of_counts = float(note.observable(1.0, values).terms(spec.total(values), values, np).log_p["counts"].sum())
            return peak.value + coordinates.penalty(peak.x) + of_counts * (1 - 1 / c_hat), of_counts
    return c_hat * peak.value + coordinates.penalty(peak.x), None
