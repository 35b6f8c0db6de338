"""How each animal's records end."""

from typing import NamedTuple

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.likelihood.kernel.lives import DIED, FOUND, OUTLIVED, REMOVED, UNSEEN


class Ends(NamedTuple):
    known: np.ndarray  # the last session in which it is known to have been alive
    ending: np.ndarray  # what is known after that, as the kernel numbers the ways


def ends_of(data: Seasons) -> Ends:
    """A collar shows a death for certain, so whether its animal was found too says nothing."""
    survived = data.survived
    alive = data.caught | data.found | np.pad(survived[:, :-1] > 0, [(0, 0), (1, 0)])
    known = alive.shape[1] - 1 - alive[:, ::-1].argmax(axis=1)
    ways = {
        REMOVED: data.removed.any(axis=1),
        DIED: (survived == 0).any(axis=1),
        FOUND: data.found.any(axis=1),
        OUTLIVED: survived[:, -1] > 0,
    }
    return Ends(known, np.select(list(ways.values()), list(ways), UNSEEN))


def classified_in(data: Seasons) -> np.ndarray:
    """As (animal, session, 2): its captures with a state recorded, and those with none. 0 where all have one."""
    if data.classified is None:
        return np.zeros((*data.records.shape, 2), dtype=int)
    return np.pad(data.classified, [(0, 1), (0, 0)])[data.records]
