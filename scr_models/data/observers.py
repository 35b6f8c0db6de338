"""Who saw each group, where two observers searched the same transects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

DESIGNS = ("independent", "removal", "trial")


@dataclass(frozen=True, eq=False)
class Observers:
    """Independent observers both count. In trials only the first counts, and the second's groups test the first.

    Under removal the second adds what the first missed, so no group counts as seen by both.
    """

    design: str
    names: tuple[str, str]
    saw: np.ndarray  # (group that counts, observer)
    trials: pd.DataFrame  # the second's groups: distance, transect (its row), seen (by the first), then covariates

    @property
    def are_trials(self) -> bool:
        return self.design == "trial"

    @property
    def are_removing(self) -> bool:
        return self.design == "removal"

    @property
    def n_counting(self) -> int:
        return 1 if self.are_trials else 2

    @property
    def outcome(self) -> np.ndarray:
        """For each group, 0 if only the first saw it, 1 if only the second did, and 2 if both did."""
        return self.saw[:, 0] + 2 * self.saw[:, 1] - 1

    def __str__(self) -> str:
        first, second = self.names
        if self.are_trials:
            return (
                f"observer {second} set {len(self.trials)} trials for observer {first}, who saw "
                f"{self.trials['seen'].sum()} of them; only the groups that {first} saw are counted"
            )
        alone, other, both = np.bincount(self.outcome, minlength=3)
        if self.are_removing:
            return f"observer {first} saw {alone} groups, and observer {second} added {other}"
        return (
            f"two independent observers: {alone} groups seen only by {first}, {other} only by {second}, {both} by both"
        )
