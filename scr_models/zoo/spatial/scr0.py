"""SCR on a continuous state-space."""

from dataclasses import replace

import numpy as np
import pymc as pm

from scr_models.data.captures import Captures
from scr_models.errors import expect, positive
from scr_models.formulas.parsing import Formulas
from scr_models.likelihood.arrays import Tensor
from scr_models.modelling.build import to_model, with_automatic_M, with_priors
from scr_models.modelling.changes import factory
from scr_models.modelling.pilot import piloted
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.zoo.spatial.discrete import SCR
from scr_models.zoo.spatial.family import Spaces
from scr_models.zoo.spatial.quadrature import choose_grid
from scr_models.zoo.spatial.support import ContinuousSupport


class SCR0(SCR):
    """Its parameters and priors are those of `scr_discrete`."""

    names = ("scr0",)
    continuous = True
    support_type = ContinuousSupport


@factory
def scr0(
    data: Captures,
    *,
    buffer: float | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Activity centres are uniform over the traps' bounding box plus a buffer. `D` is per km².

        N ~ Binomial(M, psi), and s[i] ~ Uniform(the box)
        p[i, j, k] = p0 * exp(-distance(s[i], trap j)² / 2 sigma²), or another detection function
        y[i, j, k] ~ Bernoulli(1 - (1 - p[i, j, k]) ** effort[j, k]), at a proximity detector

    The integral over centres is refined until density is right to 0.1%. Each session has its own box. Where
    arrays stand so far apart that the box is nearly all empty, it keeps only the land around the traps, and warns.

    Args:
        data: The survey.
        buffer: In the data's units; by default, wide enough to hold nearly every animal that could be caught.
        detection: As for `scr_discrete`.
        formula: As for `scr_discrete`; `"D ~ session"` gives each session its own density.
        covariates: As for `scr_discrete`.
        M: The upper bound on N; by default about 100 times the plausible N. `math.inf` is the Poisson limit.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> [variable.name for variable in scr.scr0(data).free_RVs]
        ['p0', 'sigma', 'psi']
    """
    expect("The data", data, Captures, "read_captures or another reader of captures")
    free: dict[str, Tensor] = {}

    def fit_on(spaces: Spaces, start: dict[str, np.ndarray]) -> SCR0:
        draft, chosen = with_priors(SCR0.of("scr0", data, spaces, detection, formula, covariates), M, priors)
        free.update(chosen)
        return piloted(SCR0(replace(draft.description, start=start)))

    family = choose_grid(data, None if buffer is None else positive("buffer", buffer), fit_on)
    return to_model(with_automatic_M(family), free)
