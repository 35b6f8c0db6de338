"""psi, summed out of the prior of N and drawn afterwards, on a grid of its logits."""

import numpy as np
from scipy.special import expit, logsumexp

from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.sampling import pick
from scr_models.parameters.covariates import log_density

LOGITS = np.linspace(-14, 14, 5601)
RUN = 50  # values of N that share a window of the grid


class Inclusion:
    """Of `trials` animals, of which at least `fewest` are real."""

    def __init__(self, prior: Tensor, trials: int, fewest: int) -> None:
        psi = expit(LOGITS)
        self._fewest = fewest
        self._weights = np.nan_to_num(log_density(prior)(psi) + np.log(psi * (1 - psi)), nan=-np.inf, neginf=-np.inf)
        self._weights += trials * np.log1p(-psi)
        self._windows = []
        parts = []
        for first in range(fewest, trials + 1, RUN):
            real = np.arange(first, min(first + RUN, trials + 1))[:, None]
            at_ends = self._weights + real[[0, -1]] * LOGITS
            matter = np.flatnonzero((at_ends > at_ends.max(axis=1, keepdims=True) - 40).any(axis=0))
            self._windows.append(window := slice(max(matter[0] - 1, 0), matter[-1] + 2))
            parts.append(logsumexp(self._weights[window] + real * LOGITS[window], axis=1))
        self.log_chances = np.concatenate(parts)  # of any one set of each number of real animals

    def draw(self, real: int, rng: np.random.Generator) -> float:
        window = self._windows[(real - self._fewest) // RUN]
        weights = self._weights[window] + real * LOGITS[window]
        place = pick(np.exp(weights - weights.max()), rng, 1)[0]
        inside = np.isfinite(weights[max(place - 1, 0) : place + 2]).all()
        return expit(LOGITS[window][place] + rng.uniform(-0.5, 0.5) * (LOGITS[1] - LOGITS[0]) * inside)
