"""One Hamiltonian move, for a density that changes between moves, as a conditional one does."""

import numpy as np

from scr_models.samplers.peaks import Density


def moved(density: Density, x: np.ndarray, root: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`root` is that of a guess at the covariance. The step varies widely, as the curvature may have changed."""
    step, momentum = 1.3 * len(x) ** -0.25 * 0.2 ** rng.random() ** 2, rng.standard_normal(len(x))
    (value, gradient), end = density(x), x
    before = value - momentum @ momentum / 2
    with np.errstate(all="ignore"):
        for _ in range(round(1.6 * len(x) ** 0.33)):
            momentum = momentum + step / 2 * gradient @ root
            value, gradient = density(end := end + step * root @ momentum)
            momentum = momentum + step / 2 * gradient @ root
        return end if value - momentum @ momentum / 2 - before > -rng.standard_exponential() else x
