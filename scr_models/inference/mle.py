"""Maximum likelihood, from the same likelihood with no prior."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy.stats import norm

from scr_models.errors import DataError, FitWarning, listing, warn
from scr_models.inference.observations import Observations, observations_of
from scr_models.inference.optimise import Peak, find_peak
from scr_models.models.algebra import UNCOMPILED, from_link, logsumexp, to_link
from scr_models.models.build import fixed_tensors, likelihood
from scr_models.models.description import Description
from scr_models.models.observed import description_of, recorded_traits
from scr_models.models.parameters import derived, label_coords, parameters
from scr_models.models.priors import Parameter

NO_MLE = {
    "spatial_counts": "its activity centres cannot be summed out, so it has no likelihood to maximise",
    "custom": "it cannot tell your priors from your random effects",
}
# On a link scale, in units of the covariate's sd: an estimate or an error this large is no estimate.
EDGE, VAGUE = 10.0, 10.0


@dataclass(frozen=True, eq=False)
class MLE:
    """A maximum-likelihood fit.

    Attributes:
        table: `estimate`, `se`, and the 95% interval `lower` to `upper`, on each quantity's natural scale.
        loglik: The log-likelihood of all the observed variables.
        n_parameters: How many were estimated.
        converged: Whether the search reached a peak.
        boundary: The parameters that sit on a boundary, or that the data do not determine.

    Examples:
        >>> scr.mle(model).converged
        True
    """

    table: pd.DataFrame
    loglik: float
    n_parameters: int
    converged: bool
    boundary: tuple[str, ...]
    M: float = field(repr=False)
    covariates: tuple[str, ...] = field(repr=False)
    observations: Observations = field(repr=False)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    def __repr__(self) -> str:
        doubts = "" if self.converged else "\nDid not converge."
        doubts += f"\nOn a boundary: {listing(self.boundary)}." if self.boundary else ""
        table = self.table.to_string(float_format="{:.5g}".format)
        return f"{table}\nlog-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}{doubts}"


def _free_start(parameter: Parameter, description: Description) -> np.ndarray:
    start = np.atleast_1d(description.start.get(parameter.name, parameter.start))
    return np.log(start[1:] / start[0]) if parameter.link == "simplex" else to_link(parameter.link, start)


def _natural(free: list[Parameter], edges: list[int], x: Any, xp: Any) -> dict[str, Any]:
    values = {}
    for parameter, low, high in zip(free, edges, edges[1:], strict=False):
        if parameter.link == "simplex":
            logs = xp.concatenate([np.zeros(1), x[low:high]])
            values[parameter.name] = xp.exp(logs - logsumexp(logs, xp))
        else:
            values[parameter.name] = from_link(parameter.link, x[low:high] if parameter.dim else x[low], xp)
    return values


def _table(description: Description, free: list[Parameter], edges: list[int], peak: Peak) -> pd.DataFrame:
    """Errors by the delta method; intervals are symmetric on the link scale."""
    coords = label_coords(description) | {own.dim: list(own.labels) for own in free if own.dim}

    def quantities(x: np.ndarray) -> dict[str, tuple[float, str]]:
        values, rows = _natural(free, edges, x, np), {}
        own = {p.name: (values[p.name], (p.dim,) if p.dim else (), p.link.replace("simplex", "logit")) for p in free}
        for name, (value, dims, link) in (own | derived(description, description.fixed | values, np)).items():
            for labels, entry in zip(itertools.product(*(coords[dim] for dim in dims)), np.ravel(value), strict=True):
                rows[f"{name}[{', '.join(labels)}]" if dims else name] = entry, link
        return rows

    def linked(x: np.ndarray) -> np.ndarray:
        return np.array([to_link(link, value) for value, link in quantities(x).values()])

    steps = np.minimum(np.linalg.norm(peak.root, axis=1), 1) * 1e-4
    slopes = [(linked(peak.x + step) - linked(peak.x - step)) / (2 * step.sum()) for step in np.diag(steps)]
    errors, z, rows = np.linalg.norm(np.array(slopes).T @ peak.root, axis=1), norm.ppf(0.975), {}
    for (name, (value, link)), error in zip(quantities(peak.x).items(), errors, strict=True):
        slope = {"logit": value * (1 - value), "log": value, "identity": 1}[link]
        rows[name] = [value, slope * error, *from_link(link, to_link(link, value) + np.array([-z, z]) * error)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "lower", "upper"])


def _units(description: Description, parameter: Parameter, start: np.ndarray) -> np.ndarray:
    """The size of a telling change in each of a parameter's coordinates."""
    predictor = description.predictors.get(parameter.name.removesuffix("_coef"))
    if predictor is not None and parameter.name == predictor.slopes:
        return 1 / predictor.spread
    spread = (
        description.start.get(parameter.name.removesuffix("_mu") + "_sd", 1.0) if parameter.link == "identity" else 1.0
    )
    return np.full(len(start), spread)


def mle(model: pm.Model) -> MLE:
    """Maximum-likelihood estimates for any factory's model. Priors are ignored; fixed values stay fixed.

    A model built with no `M` is fitted in the Poisson limit, as secr fits it. `E_D` is density per km².
    It warns if the search did not converge or an estimate sits on a boundary.

    Examples:
        >>> list(scr.mle(model).table.index)
        ['p0', 'sigma', 'E_N', 'E_D']
    """
    description = description_of(model)
    if description.model in NO_MLE:
        raise DataError(f"mle has no meaning for this model: {NO_MLE[description.model]}. Use scr.fit.")
    known = {own.name for own in parameters(description)} | {"n", "y", "covariates"}
    if added := [variable.name for variable in (*model.basic_RVs, *model.potentials) if variable.name not in known]:
        raise DataError(
            f"mle fits a model as its factory built it, but this one also has {listing(added)}. Use scr.fit."
        )
    description = description.but(M=math.inf) if description.automatic_M else description
    free = [own for own in parameters(description) if own.name not in description.fixed]
    if not free:
        raise DataError("Every parameter is fixed, so there is nothing to estimate. Leave at least one free.")
    starts = [_free_start(own, description) for own in free]
    units = np.concatenate([_units(description, own, start) for own, start in zip(free, starts, strict=True)])
    edges, x = np.cumsum([0, *map(len, starts)]).tolist(), pt.dvector()
    _, log_p, detected = likelihood(description, fixed_tensors(description) | _natural(free, edges, x, pt))
    total = sum(part.sum() for part in log_p.values()) + pm.logp(detected, np.int64(description.data.n))
    function = pm.pytensorf.compile([x], [total, pytensor.grad(total, x)], mode=UNCOMPILED)
    peak = find_peak(lambda point: tuple(function(point)), np.concatenate(starts), units)

    with np.errstate(all="ignore"):
        table = _table(description, free, edges, peak)
    vague = (
        peak.flat
        | (np.linalg.norm(peak.root, axis=1) > VAGUE * units)
        | (np.abs(peak.x - np.concatenate(starts)) > EDGE * units)
    )
    boundary = tuple(own.name for own, low, high in zip(free, edges, edges[1:], strict=False) if vague[low:high].any())
    if not peak.converged:
        warn(
            "mle did not converge, so its estimates cannot be trusted. Simplify the model, or use scr.fit.", FitWarning
        )
    if boundary:
        warn(
            f"The estimate of {listing(boundary)} sits on a boundary, or the data do not determine it, "
            "so standard errors "
            f"and intervals mislead. {'Raise M' if 'psi' in boundary else 'Simplify the model'}, or use scr.fit.",
            FitWarning,
        )
    covariates = tuple(recorded_traits(description))
    return MLE(
        table, peak.value, edges[-1], peak.converged, boundary, description.M, covariates, observations_of(description)
    )
