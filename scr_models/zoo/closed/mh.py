"""Mh: animals differ in ways that nobody recorded."""

from collections.abc import Iterator

import pymc as pm

from scr_models import papers
from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import choose
from scr_models.formulas.parsing import Formulas
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, beta, half_normal
from scr_models.papers import Paper
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.zoo.closed.family import Closed
from scr_models.zoo.closed.options import ClosedOptions
from scr_models.zoo.closed.support import MIXTURES


class Mh(Closed):
    names = ("mh",)

    def defaults(self) -> dict[str, Default]:
        defaults = {"p0": beta(1, 1, start=self.typical_p, slope_sd=2.5), "sigma_p": half_normal(2)}
        return defaults | ({"share": beta(1, 1)} if ClosedOptions.of(self.description).mixture == "finite" else {})

    def papers(self) -> Iterator[Paper]:
        yield from super().papers()
        yield papers.PLEDGER if ClosedOptions.of(self.description).mixture == "finite" else papers.DORAZIO_ROYLE

    def methods(self) -> Iterator[str]:
        mixture = str(ClosedOptions.of(self.description).mixture).replace("_", "-")
        yield f"Capture probability varied between animals as a {mixture} mixture."


@factory
def mh(
    data: Histories | Captures,
    *,
    mixture: str = "logit_normal",
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Animals differ in capture probability. `p0` is its middle, and `sigma_p` its spread on the logit scale.

        N ~ Binomial(M, psi)
        y[i, k] ~ Bernoulli(p[i, k]), for animal i on occasion k
        logit p[i, k] = logit p0 + e[i] + (the formula's terms) @ p0_coef
        e[i] ~ Normal(0, sigma_p), or another mixture

    Args:
        data: The capture histories.
        mixture: `"logit_normal"`, with median `p0`; `"beta"`, with mean `p0` and `sigma_p**2 = 1/a + 1/b`; or
            `"finite"`, two classes at `logit(p0) ± sigma_p`, of which `share` is the higher one's.
        formula: Such as `"p0 ~ t"`; its terms add to each animal's logit.
        covariates: For each covariate of the animals, its distribution: `"categorical"`, `"normal"`, `"lognormal"` or a
            `pm.X.dist(...)`.
        M: The upper bound on N, which Mh's long tail may reach.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> [variable.name for variable in scr.mh(data, mixture="finite").free_RVs]
        ['p0', 'sigma_p', 'share', 'psi']
    """
    return build(Mh.of("mh", data, "p0", formula, covariates, choose("mixture", mixture, MIXTURES)), M, priors)
