"""Coordinates in which smooths and random effects have no funnel, however much or little the data say of them.

Given its sd s, a block's standard normals z are close to normal too. Along each eigenvector of the likelihood's
curvature, of strength h and slope g, their mean is s g / (1 + h s²) and their variance 1 / (1 + h s²). The sampler
moves in z less that mean, over that sd. It is only a change of variables, so a poor h costs time and not accuracy.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from scr_models.likelihood.arrays import Tensor
from scr_models.samplers.peaks import Density, find_peak


class Pooled(NamedTuple):
    """One smooth or random effect, among the coordinates."""

    sd: int
    z: np.ndarray
    natural: Callable[[Tensor], Tensor]  # from its sd's coordinate to the sd


class _Directions(NamedTuple):
    vectors: np.ndarray
    strengths: np.ndarray
    slopes: np.ndarray


def _times(matrix: np.ndarray, vector: Tensor) -> Tensor:
    return (matrix * vector).sum(axis=1)


class Unfunnel:
    """Learnt at the peak of `density` with the sds held where they are in `x`, at the values `sds`."""

    def __init__(self, blocks: Sequence[Pooled], density: Density, x: np.ndarray, sds: np.ndarray, cores: int) -> None:
        self.blocks = blocks
        self.x = x.copy()
        self.z = np.concatenate([block.z for block in blocks])
        self.rest = np.setdiff1d(np.arange(len(x)), [*self.z, *(block.sd for block in blocks)])
        moving = np.concatenate([self.z, self.rest])

        def given_sds(point: np.ndarray) -> tuple[float, np.ndarray]:
            whole = x.copy()
            whole[moving] = point
            value, gradient = density(whole)
            return value, gradient[moving]

        peak = find_peak(given_sds, x[moving], cores=cores)
        self.x[moving], n = peak.x, len(self.z)
        covariance = peak.root @ peak.root.T
        precision = np.linalg.pinv(covariance[:n, :n])
        sd_of_z = np.repeat(sds, [len(block.z) for block in blocks])
        # The other parameters follow the effects, as a baseline follows the mean of its levels.
        self.following = covariance[n:, :n] @ precision / sd_of_z
        self.effects = sd_of_z * self.x[self.z]
        self.directions = []
        for block, sd in zip(blocks, sds, strict=True):
            rows = np.isin(self.z, block.z)
            strengths, vectors = np.linalg.eigh(precision[np.ix_(rows, rows)])
            strengths = np.maximum(strengths, 1)
            slopes = strengths * (self.x[block.z] @ vectors) / sd
            self.directions.append(_Directions(vectors, (strengths - 1) / sd**2, slopes))

    @property
    def start(self) -> np.ndarray:
        start = self.x.copy()
        start[self.z], start[[block.sd for block in self.blocks]] = 0, 3
        return start

    def applied(self, w: Tensor) -> tuple[Tensor, Tensor]:
        """The usual coordinates at `w`, and the log of the Jacobian."""
        sd_places = np.array([block.sd for block in self.blocks])
        # On the log scale an sd's posterior ends in a steep wall, where trajectories diverge.
        log_sds = pt.log(pt.softplus(w[sd_places]))
        sds = self.x[sd_places] + log_sds - np.log(3)
        log_jacobian = (-pt.softplus(-w[sd_places]) - log_sds).sum()
        normals = []
        effects = []
        for number, (block, (vectors, strengths, slopes)) in enumerate(zip(self.blocks, self.directions, strict=True)):
            sd = block.natural(sds[number])
            precision = 1 + strengths * sd**2
            normals.append(_times(vectors, sd * slopes / precision + w[block.z] / pt.sqrt(precision)))
            effects.append(sd * normals[-1])
            log_jacobian -= pt.log(precision).sum() / 2
        rest = w[self.rest] + _times(self.following, pt.concatenate(effects) - self.effects)
        return pt.concatenate([sds, *normals, rest])[np.argsort([*sd_places, *self.z, *self.rest])], log_jacobian
