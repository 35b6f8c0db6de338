"""The peak of a density some of whose coordinates, the *effects*, are integrated out by Laplace's method.

Only gradients are at hand. Along axes that whiten the effects' curvature, their first differences give that curvature,
and their second differences the exact slope of its log determinant.
"""

from typing import NamedTuple

import numpy as np

from scr_models.samplers.peaks import Density, Peak, find_peak, gradients_at

SMALL, LARGE = 1e-3, 0.02  # steps, in standard deviations
MOST_STEPS = 60
LEAST_CURVATURE = 1e-3  # relative to that last found


class _Inner(NamedTuple):
    """The effects' peak, given the other coordinates."""

    x: np.ndarray
    axes: np.ndarray  # axes @ axes.T is the effects' covariance
    following: np.ndarray  # the slope of each effect's peak in each other coordinate


class _Integrated:
    """As a density of the other coordinates. Each call starts from the best so far, so none may run beside another."""

    def __init__(self, joint: Density, x: np.ndarray, effects: np.ndarray, cores: int | None) -> None:
        self._joint = joint
        self._cores = cores
        self.effects = effects
        self.rest = np.setdiff1d(np.arange(len(x)), effects)
        self.last = self._best = _Inner(x, np.eye(len(effects)), np.zeros((len(effects), len(self.rest))))
        self._highest = -np.inf

    def _along(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The gradients at a step of the effects along each column."""
        points = np.tile(x, (steps.shape[1], 1))
        points[:, self.effects] += steps.T
        return gradients_at(self._joint, points, self._cores)

    def _climbed(self, x: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, float, np.ndarray, bool]:
        """By Newton's steps under these axes. The last result is whether they reached the peak."""
        value, gradient = self._joint(x)
        length = 1.0
        for _ in range(MOST_STEPS):
            if (distance := np.linalg.norm(slopes := gradient[self.effects] @ axes)) < 1e-6:
                break
            trial = x.copy()
            trial[self.effects] += length * axes @ slopes
            there, new_gradient = self._joint(trial)
            is_nearer = np.linalg.norm(new_gradient[self.effects] @ axes) < distance
            if there > value or (distance < 1e-2 and is_nearer):
                x, value, gradient = trial, there, new_gradient
            else:
                length /= 2
        return x, value, gradient, bool(distance < 1e-3)

    def _whitening(self, x: np.ndarray, gradient: np.ndarray, axes: np.ndarray) -> np.ndarray:
        curvature = np.nan_to_num((gradient - self._along(x, SMALL * axes))[:, self.effects] @ axes / SMALL)
        strengths, directions = np.linalg.eigh((curvature + curvature.T) / 2)
        return axes @ directions / np.sqrt(np.maximum(np.abs(strengths), LEAST_CURVATURE))

    def __call__(self, others: np.ndarray) -> tuple[float, np.ndarray]:
        x = self._best.x.copy()
        axes = self._best.axes
        x[self.rest] = others
        guess = x.copy()
        guess[self.effects] += self._best.following @ (others - self._best.x[self.rest])
        x = guess if self._joint(guess)[0] > self._joint(x)[0] else x
        for _ in range(5):
            x, value, gradient, is_there = self._climbed(x, axes)
            if not np.isfinite([value, *gradient]).all():
                return -np.inf, 0 * others
            axes = self._whitening(x, gradient, axes)
            if is_there:
                break
        ahead, behind = np.split(self._along(x, LARGE * np.hstack([axes, -axes])), 2)
        first = (ahead - behind) / (2 * LARGE)
        third = (ahead + behind - 2 * gradient).sum(axis=0) / LARGE**2
        sign, log_curvature = np.linalg.slogdet(-first[:, self.effects] @ axes)
        if not (is_there and sign > 0):
            return -np.inf, 0 * others
        self.last = _Inner(x, axes, axes @ first[:, self.rest])
        value += np.linalg.slogdet(axes).logabsdet - log_curvature / 2
        if value > self._highest:
            self._best, self._highest = self.last, value
        return value, gradient[self.rest] + (third[self.rest] + third[self.effects] @ self.last.following) / 2


def integrated_peak(
    joint: Density, start: np.ndarray, effects: np.ndarray, root: np.ndarray, cores: int | None
) -> Peak:
    """With the effects at their own peak, and the covariance of all the coordinates.

    `joint` has the effects' standard normal prior, but for its constant. `root` roughly whitens the others.
    """
    density = _Integrated(joint, start, effects, cores)
    rest = density.rest

    def whitened(w: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(start[rest] + root @ w)
        return value, gradient @ root

    outer = find_peak(whitened, np.zeros(len(rest)), scales=np.ones(len(rest)))
    with np.errstate(all="ignore"):
        whitened(outer.x)
    x, axes, following = density.last
    whole = np.zeros((len(x), len(x)))
    whole[rest, : len(rest)] = root @ outer.root
    whole[effects] = np.hstack([following @ root @ outer.root, axes])
    flat = np.zeros(len(x), dtype=bool)
    flat[rest] = (root[:, outer.flat] ** 2).sum(axis=1) > 0.05 * (root**2).sum(axis=1)
    return Peak(x, outer.value, whole, flat, outer.converged)
