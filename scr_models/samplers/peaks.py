"""The peak of a log density and its curvature there, whatever the parameters' units."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import softmax

from scr_models.threads import in_threads

PAIRS = 4  # of dispersed starts
MOST_FOR_BFGS = 60  # coordinates; its steps cost the cube of their number

type Density = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Peak(NamedTuple):
    x: np.ndarray
    value: float
    root: np.ndarray  # root @ root.T is the covariance
    flat: np.ndarray  # the coordinates along which the density does not fall away
    converged: bool

    def distance(self, points: np.ndarray) -> np.ndarray:
        """In standard errors."""
        return np.linalg.norm(np.linalg.lstsq(self.root, (points - self.x).T, rcond=0)[0], axis=0)

    def is_same_as(self, other: "Peak") -> bool:
        """Two that are just as high are mirror images, as when classes swap their labels, or lie on one ridge."""
        return bool(abs(self.value - other.value) < 0.01 or self.distance(other.x) < 0.5)

    def has_on_its_slope(self, x: np.ndarray, value: float) -> bool:
        """Whether a point is near, and as high as the peak's own curvature would have it."""
        distance = float(self.distance(x))
        return (
            self.converged and not self.flat.any() and distance < 2 and abs(self.value - distance**2 / 2 - value) < 0.3
        )


def gradients_at(density: Density, points: np.ndarray, cores: int | None) -> np.ndarray:
    def gradient(x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return density(x)[1]

    return np.array(list(in_threads(gradient, points, cores, run=len(points) // (cores or 2) + 1)))


def _scales(density: Density, x: np.ndarray, cores: int | None = 1) -> np.ndarray:
    """Each coordinate's rough standard deviation, the others held still."""
    *ahead, here = gradients_at(density, x + 1e-6 * np.eye(len(x) + 1, len(x)), cores)
    curvature = np.abs(np.diag(ahead) - here) / 1e-6
    return 1 / np.sqrt(np.where((curvature > 1e-14) & (curvature < np.inf), curvature, 1.0))


def _curvature(density: Density, x: np.ndarray, scales: np.ndarray, cores: int | None = 1) -> np.ndarray:
    # Steps this long see past the kinks of a least-cost likelihood.
    steps = 0.05 * np.diag(scales)
    behind, ahead = np.split(gradients_at(density, np.concatenate([x - steps, x + steps]), cores), 2)
    rows = (behind - ahead) * scales / 0.1
    return np.nan_to_num((rows + rows.T) / 2, posinf=0, neginf=0)


def local_root(density: Density, x: np.ndarray) -> np.ndarray:
    """A root of the covariance that the curvature at `x` suggests, which need not be a peak."""
    scales = _scales(density, x)
    strengths, directions = np.linalg.eigh(_curvature(density, x, scales))
    return scales[:, None] * directions / np.sqrt(np.maximum(np.abs(strengths), 0.01))


def _climb(density: Density, x: np.ndarray, scales: np.ndarray, known: Peak | None = None) -> tuple[np.ndarray, float]:
    """Where it ends, and the density there."""

    def descend(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(x + scales * z)
        return (-value, -gradient * scales) if np.isfinite([value, *gradient]).all() else (1e20, 0 * z)

    def watch(intermediate_result: OptimizeResult) -> None:
        if known and known.has_on_its_slope(x + scales * intermediate_result.x, -intermediate_result.fun):
            raise StopIteration

    method, more = ("BFGS", {}) if len(x) <= MOST_FOR_BFGS else ("L-BFGS-B", {"ftol": 0, "maxcor": 30})
    options = {"gtol": 2e-4, "maxiter": 300} | more
    result = minimize(descend, 0 * x, jac=True, method=method, callback=watch, options=options)
    return x + scales * result.x, -result.fun


def near_peak(density: Density, x: np.ndarray, cores: int | None = 1) -> np.ndarray:
    """The end of one climb, without the curvature, which costs far more in many dimensions."""
    with np.errstate(all="ignore"):
        return _climb(density, x, _scales(density, x, cores))[0]


def find_peak(
    density: Density,
    x: np.ndarray,
    widest: np.ndarray | float = np.inf,
    cores: int | None = 1,
    known: Peak | None = None,
    scales: np.ndarray | None = None,
) -> Peak:
    """Climb from `x`. No coordinate's step is scaled beyond `widest`. A climb ends on the slope of the `known` peak.

    A density whose gradient is too rough for tiny steps must come with its coordinates' `scales`.
    """
    given = scales

    def scales_at(x: np.ndarray) -> np.ndarray:
        return np.minimum(_scales(density, x, cores), widest) if given is None else given

    with np.errstate(all="ignore"):
        scales = scales_at(x)
        for _ in range(3):
            x, value = _climb(density, x, scales, known)
            if known and known.has_on_its_slope(x, value):
                return known
            scales = scales_at(x)
            strengths, directions = np.linalg.eigh(_curvature(density, x, scales, cores))
            root = scales[:, None] * directions / np.sqrt(np.maximum(np.abs(strengths), 1e-10))
            value, gradient = density(x)
            # The distance left to the peak, in standard errors.
            converged = bool(np.isfinite(value) and np.linalg.norm((gradient @ root)[strengths > 1e-6]) < 0.03)
            if converged:
                break
    return Peak(x, float(value), root, (directions[:, strengths <= 1e-6] ** 2).sum(axis=1) > 0.05, converged)


def find_peaks(
    density: Density,
    start: np.ndarray,
    units: np.ndarray,
    widest: np.ndarray | float = np.inf,
    cores: int | None = None,
    pairs: float = PAIRS,
) -> list[Peak]:
    """The peak nearest `start`, and then the others that climbs from dispersed starts reach.

    The starts come in opposite `pairs`, at most PAIRS, so that every slope sets out with either sign.
    """
    first = find_peak(density, start, widest, cores)
    steps = np.random.default_rng(0).choice([-1, 1], (PAIRS, len(start)))
    steps = (steps * units * np.linspace(0.5, 1, PAIRS)[:, None])[-int(min(pairs, PAIRS)) :]
    starts, peaks = start + np.concatenate([steps, -steps]), [first]

    def climb(x: np.ndarray) -> Peak:
        return find_peak(density, x, widest, known=first) if np.isfinite(density(x)[0]) else first

    # SciPy hushes its line search by a filter that all threads share, so one thread's can end while another needs it.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        others = list(in_threads(climb, starts, cores, run=1))
    for peak in others:
        if peak.converged and not any(known.converged and known.is_same_as(peak) for known in peaks):
            peaks.append(peak)
    return peaks


def shares_of_mass(peaks: Sequence[Peak]) -> np.ndarray:
    """Each peak's share of a posterior that is normal around each."""
    return softmax([peak.value + np.linalg.slogdet(peak.root).logabsdet for peak in peaks])


def shares_of_draws(peaks: Sequence[Peak], points: np.ndarray) -> np.ndarray:
    """Each draw belongs to the peak whose normal is the highest there."""
    heights = [peak.value - peak.distance(points) ** 2 / 2 for peak in peaks]
    return np.bincount(np.argmax(heights, axis=0), minlength=len(peaks)) / len(points)
