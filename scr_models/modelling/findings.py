"""Doubts about a fit, and those that any family's estimates can raise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from scr_models.errors import FitWarning, warn
from scr_models.modelling.description import Description
from scr_models.parameters.algebra import Values


@dataclass(frozen=True)
class Finding:
    """One doubt about a fit. `fit` and `mle` warn of those that are `serious`."""

    topic: str
    problem: str
    remedy: str
    serious: bool = True

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}"


class Findings(list[Finding]):
    def __repr__(self) -> str:
        return "\n".join(f"- {finding}" for finding in self) or "Nothing doubtful was found."

    def warn(self) -> None:
        for finding in self:
            if finding.serious:
                warn(str(finding), FitWarning)


def covariate_tails(description: Description, estimates: Sequence[Values]) -> Iterator[Finding]:
    for trait, codes in zip(description.traits, description.kinds.table.T if description.traits else (), strict=True):
        if trait.is_normal:
            ends = [description.kind_shares(values) @ np.isin(codes, [0, trait.n_nodes - 1]) for values in estimates]
            if np.mean(ends) > 0.01:
                problem = (
                    f"The estimated distribution of {trait.name} reaches 10 standard deviations past the animals "
                    "seen, so N is an extrapolation."
                )
                remedy = "Give the distribution from other knowledge, or group the covariate into classes."
                yield Finding("covariate", problem, remedy)
