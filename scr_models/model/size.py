"""The number of animals: its bound, and the parameter that sets it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scr_models.errors import DataError, whole
from scr_models.likelihood.arrays import Array, Backend, Tensor, as_data
from scr_models.model.defaults import Default, beta, log_normal
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter

LARGEST_M = 1e12


@dataclass(frozen=True)
class Size:
    """N ~ Binomial(M, psi); or with no bound, N is Poisson."""

    n: int  # the animals that were identified
    unbounded: str = "E_N"  # the parameter's name where there is no bound
    M: float = math.inf
    automatic: bool = False  # whether the user left M to the model
    n_certain: int = 0  # the animals that are certain to be there, and so are not among psi's trials
    spread: float = 2.5  # of the default prior on the scale of log N, unless the user stated M

    @property
    def name(self) -> str:
        if math.isfinite(self.M):
            return "psi"
        return "E_N_unmarked" if self.n_certain else self.unbounded

    def bounded(self, M: float | None) -> Self:
        """With the user's M. Until the pilot fit settles an automatic one, the largest stands in."""
        if M is None:
            return replace(self, M=LARGEST_M, automatic=True)
        if isinstance(M, float) and math.inf == M:
            return replace(self, M=M, automatic=False)
        M = whole("M", M)
        if self.n > M:
            raise DataError(
                f"M is {M}, below the {self.n} animals seen. M is an upper bound on N: raise it, or leave it out."
            )
        if M > LARGEST_M:
            raise DataError(f"M is {M}, more than any population. For no bound at all, use M=math.inf.")
        return replace(self, M=M, automatic=False)

    def parameter(self, start: Mapping[str, np.ndarray]) -> Parameter:
        """`start` has what a pilot fit found: `p_star`, and the `usual_N` at which the prior is centred."""
        plausible = max(self.n, 1) / float(start.get("p_star", 0.5))
        if math.isinf(self.M):
            return log_normal(plausible, self.spread).parameter(self.name)
        first = min(plausible / self.M, 0.9)
        if not self.automatic:
            return beta(1, 1, start=first).parameter("psi")
        share = min(float(start.get("usual_N", plausible)) / self.M, 0.5)
        prior = partial(pm.LogitNormal.dist, round(math.log(share / (1 - share)), 1), self.spread)
        return Default("logit", prior, first if "p_star" in start else share, self.spread).parameter("psi")

    def expected(self, values: Values, xp: Backend = np) -> Array:
        """The expected number over all sessions."""
        size = values[self.name]
        if math.isfinite(self.M):
            size = size * as_data(float(self.M - self.n_certain), xp)
        return self.n_certain + size if self.n_certain else size

    def detected(self, values: Values, log_p_star: Tensor, *, poisson: bool = False) -> Tensor:
        """The distribution of the number of animals detected."""
        if poisson or math.isinf(self.M):
            return pm.Poisson.dist(self.expected(values, pt) * pt.exp(log_p_star))
        return pm.Binomial.dist(np.int64(self.M), values["psi"] * pt.exp(log_p_star))
