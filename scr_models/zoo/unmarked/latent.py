"""Every detector as a counter of visits, by drawing the visits that its records hide.

A record of presence hides any after the first. A trap that holds its animal hides when in the occasion it did.
"""

import itertools
from typing import NamedTuple

import numpy as np

from scr_models.zoo.unmarked.support import Counted


class Held(NamedTuple):
    """The parts of occasions that marked animals spent in multi-catch traps, out of reach of the others."""

    animal: np.ndarray
    occasion: np.ndarray
    share: np.ndarray


class Visits(NamedTuple):
    """Over the sighting detectors and then the marking's. A row is a marked animal's; the last is the unmarked's."""

    counts: np.ndarray  # (row, detector)
    by_setting: np.ndarray  # the same counts, for each row of lam0's design
    held: dict[int, Held]  # by set of detectors


def at_least_one(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts, given that each is above 0: the first visit, and those in the time that it leaves."""
    return 1 + rng.poisson(np.maximum(mean + np.log1p(rng.random(len(mean)) * np.expm1(-mean)), 0))


class Records:
    def __init__(self, support: Counted) -> None:
        self.support, self.stages, self.n_marked = support, support.stages, support.description.n
        self.sets = [support.cameras, *(stage.at for stage in self.stages[1:])]
        edges = np.cumsum([0, *(len(at.xy) for at in self.sets)])
        self.columns = [slice(low, high) for low, high in itertools.pairwise(edges)]
        self.counted, self.rows = (
            np.nonzero(support.observed()),
            [stage.marked.rows.to_numpy(dtype=int).T for stage in self.stages],
        )
        self.hides_visits = {support.counts.detector, *(stage.marked.detector for stage in self.stages)} != {"count"}

    def visits(self, rates: list[np.ndarray], near: np.ndarray, rng: np.random.Generator) -> Visits:
        """`rates` are of each set of detectors, and `near` has the rows of `Visits`."""
        support, (trap, occasion) = self.support, self.counted
        numbers = support.observed()[trap, occasion]
        if support.counts.detector == "presence":
            numbers = at_least_one(rates[0][trap, occasion] * near[-1, trap], rng)
        counts, by_setting, held = np.zeros(near.shape), np.zeros(support.n_settings), {}
        np.add.at(counts[-1], trap, numbers)
        np.add.at(by_setting, support.settings[trap, occasion], numbers)
        for number, (stage, (animal, trap, occasion, numbers)) in enumerate(zip(self.stages, self.rows, strict=True)):
            here = near[:, self.columns[number]]
            if stage.marked.detector == "proximity":
                numbers = at_least_one(rates[number][trap, occasion] * here[animal, trap], rng)
            elif stage.marked.detector == "multi":
                total = np.maximum((here[animal] * rates[number][:, occasion].T).sum(axis=1), 1e-300)
                held[number] = Held(animal, occasion, 1 + np.log1p(rng.random(len(total)) * np.expm1(-total)) / total)
            np.add.at(counts[:, self.columns[number]], (animal, trap), numbers)
            if not number:
                np.add.at(by_setting, support.settings[trap, occasion], numbers)
        return Visits(counts, by_setting, held)

    def effort(self, rates: list[np.ndarray], visits: Visits) -> np.ndarray:
        """The rates summed over the time that each row was at large."""
        effort = np.tile(np.concatenate([part.sum(axis=1) for part in rates]), (self.n_marked + 1, 1))
        for number, (animal, occasion, share) in visits.held.items():
            np.subtract.at(effort[:, self.columns[number]], animal, share[:, None] * rates[number][:, occasion].T)
        return np.maximum(effort, 0)

    def exposure(self, near: np.ndarray, visits: Visits) -> np.ndarray:
        """Effort times nearness, for each row of lam0's design."""
        support, near = self.support, near[:, self.columns[0]]
        nearness = np.tile(near.sum(axis=0), (support.cameras.effort.shape[1], 1))
        if held := visits.held.get(0):
            np.subtract.at(nearness, held.occasion, held.share[:, None] * near[held.animal])
        return np.bincount(support.settings.ravel(), (nearness.T * support.cameras.effort).ravel(), support.n_settings)
