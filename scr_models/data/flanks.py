"""Photographs that show one side of an animal."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scr_models.limits import within_limit
from scr_models.tables.roles import key
from scr_models.tables.signs import LEFT, RIGHT

SIDES = ("left", "right", "both")


@dataclass(frozen=True, eq=False)
class Flanks:
    """A survey's detections, with the side that each showed."""

    rows: pd.DataFrame  # animal, trap, occasion, side (a place in SIDES), count
    side: np.ndarray  # that each ID is known by; BOTH for a whole animal

    def may_be_one(self, animals: pd.DataFrame) -> np.ndarray:
        """For each left-only and each right-only ID, whether they share a session and their sexes do not differ."""
        left, right = (animals[self.side == side] for side in (LEFT, RIGHT))
        within_limit("pairs of flanks", len(left) * len(right), "Check the IDs, or keep the photographs of one flank.")
        possible = left["session"].to_numpy()[:, None] == right["session"].to_numpy()
        for name in (name for name in animals if key(name) == "sex"):
            codes = pd.factorize(animals[name])[0]
            ours, theirs = codes[self.side == LEFT, None], codes[self.side == RIGHT]
            possible &= (ours == theirs) | (ours < 0) | (theirs < 0)
        return possible

    def of_animals(self, keep: np.ndarray, animals: pd.DataFrame) -> "Flanks | None":
        """Of some IDs alone; None if no two of those could be one animal."""
        rows = self.rows[keep[self.rows["animal"]]].reset_index(drop=True)
        flanks = Flanks(rows.assign(animal=(np.cumsum(keep) - 1)[rows["animal"]]), self.side[keep])
        return flanks if flanks.may_be_one(animals).any() else None

    def __str__(self) -> str:
        left, right, whole = np.bincount(self.side, minlength=3)
        return f"flanks: {whole} whole animals, {left} IDs known only by the left, and {right} only by the right"
