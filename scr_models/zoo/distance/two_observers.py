"""Distance sampling by two observers, with one density over the covered area."""

import numpy as np

from scr_models.modelling.draws import Detected, Draws, KernelDraw, Population
from scr_models.sampling.exact import realised, undetected_numbers
from scr_models.zoo.distance.family import DistanceSampling
from scr_models.zoo.distance.support import SeenByTwo


class MarkRecaptureDistanceSampling(DistanceSampling):
    names = ("distance_observers",)
    support_type = SeenByTwo
    title = "mark-recapture distance sampling"
    likelihood_name = "DistancesAndObservers"

    def population(self, draws: Draws, passes: KernelDraw, rng: np.random.Generator) -> Population:
        support, description, n_kinds = self.support, self.description, len(self.description.kinds.table)

        def one(draw: int) -> tuple[np.ndarray, ...]:
            seen, shares = support.seen(values := draws.values(draw)), description.kind_shares(values)
            detected = np.bincount(support.drawn_profiles(seen, rng), minlength=n_kinds)
            return shares * np.maximum(1 - seen.by_profile, 1e-300), seen.chance, detected

        missed, chance, detected = map(np.array, zip(*map(one, range(draws.size)), strict=True))
        undetected = undetected_numbers(draws, missed, rng)
        N = description.n + undetected.sum(axis=1)
        posterior = realised(draws, N[:, None])
        if description.classes.labels:
            posterior |= realised(
                draws, ((detected + undetected) @ description.classes.members).astype(int)[:, None], "class"
            )
        posterior |= self.extra_quantities(draws, Detected(N, chance, 1 - missed.sum(axis=1)), rng)
        return Population(posterior, undetected[:, None, description.kinds.in_population])
