"""The peak of a log density and its curvature there, whatever the parameters' units."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from scr_models.threads import in_threads

PAIRS = 4  # of dispersed starts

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


def _scales(density: Density, x: np.ndarray) -> np.ndarray:
    """Each coordinate's rough standard deviation, the others held still."""
    gradient, scales = density(x)[1], np.ones(len(x))
    for index, step in enumerate(1e-6 * np.eye(len(x))):
        curvature = abs(density(x + step)[1][index] - gradient[index]) / 1e-6
        scales[index] = 1 / np.sqrt(curvature) if 1e-14 < curvature < np.inf else 1.0
    return scales


def _curvature(density: Density, x: np.ndarray, scales: np.ndarray) -> np.ndarray:
    # Steps this long see past the kinks of a least-cost likelihood.
    rows = [(density(x - step)[1] - density(x + step)[1]) * scales / 0.1 for step in 0.05 * np.diag(scales)]
    return np.nan_to_num((np.array(rows) + np.array(rows).T) / 2, posinf=0, neginf=0)


def local_root(density: Density, x: np.ndarray) -> np.ndarray:
    """A root of the covariance that the curvature at `x` suggests, which need not be a peak."""
    scales = _scales(density, x)
    strengths, directions = np.linalg.eigh(_curvature(density, x, scales))
    return scales[:, None] * directions / np.sqrt(np.maximum(np.abs(strengths), 0.01))


def find_peak(density: Density, x: np.ndarray, widest: np.ndarray | float = np.inf) -> Peak:
    """Climb from `x`. No coordinate's step is scaled beyond `widest`."""

    def descend(z: np.ndarray, start: np.ndarray, scales: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(start + scales * z)
        return (-value, -gradient * scales) if np.isfinite([value, *gradient]).all() else (1e20, 0 * z)

    with np.errstate(all="ignore"):
        for _ in range(3):
            scales = np.minimum(_scales(density, x), widest)
            result = minimize(
                descend, 0 * x, args=(x, scales), jac=True, method="BFGS", options={"gtol": 2e-4, "maxiter": 300}
            )
            x = x + scales * result.x
            scales = np.minimum(_scales(density, x), widest)
            strengths, directions = np.linalg.eigh(_curvature(density, x, scales))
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
) -> list[Peak]:
    """The peak nearest `start`, and then the others that climbs from dispersed starts reach.

    The starts come in opposite pairs, so that every slope sets out with either sign.
    """
    first, steps = find_peak(density, start, widest), np.random.default_rng(0).choice([-1, 1], (PAIRS, len(start)))
    steps = steps * units * np.linspace(0.5, 1, PAIRS)[:, None]
    starts = [x for x in start + np.concatenate([steps, -steps]) if np.isfinite(density(x)[0])]
    peaks = [first]
    # SciPy hushes its line search by a filter that all threads share, so one thread's can end while another needs it.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        others = list(in_threads(lambda x: find_peak(density, x, widest), starts, cores, run=1))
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
