"""Maximum likelihood, from the same likelihood with no prior."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.stats import norm

from scr_models.errors import DataError, listing
from scr_models.likelihood.arrays import Array, Backend
from scr_models.modelling.algebra import Values, as_data, from_link, logsumexp, to_link
from scr_models.modelling.build import fixed_tensors, likelihood
from scr_models.modelling.changes import family_of
from scr_models.modelling.family import Family
from scr_models.modelling.findings import Finding, Findings, covariate_tails
from scr_models.modelling.observations import Observations
from scr_models.modelling.priors import Parameter
from scr_models.modelling.quantities import Quantity, quantity_coords
from scr_models.sampling.machine import Machine
from scr_models.sampling.optimise import Density, Peak, find_peak
from scr_models.sampling.translate import Translator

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
        findings: What is doubtful, from those of `check`'s tests that need no draws.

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
    findings: Findings = field(default_factory=Findings, repr=False)
    measured: tuple[str, ...] = field(default=(), repr=False)  # the covariates that have a density

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    def __repr__(self) -> str:
        doubts = f"\n{self.findings!r}" if self.findings else ""
        table = self.table.to_string(float_format="{:.5g}".format)
        return f"{table}\nlog-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}{doubts}"


class _Coordinates:
    """The free parameters as one vector, each on its link scale, and slopes on their orthogonal design."""

    def __init__(self, family: Family) -> None:
        self.family, guess = family, family.guess()
        self.free = [parameter for parameter in family.all_parameters if parameter.name not in family.description.fixed]
        if not self.free:
            raise DataError("Every parameter is fixed, so there is nothing to estimate. Leave at least one free.")
        starts = [self._linked(parameter, np.atleast_1d(guess[parameter.name])) for parameter in self.free]
        edges = np.cumsum([0, *map(len, starts)]).tolist()
        self.spans = {parameter.name: slice(*edges[k : k + 2]) for k, parameter in enumerate(self.free)}
        self.start = np.concatenate(starts)
        self.units = np.ones(len(self.start))  # the size of a telling change in each
        scales = {
            predictor.slopes: 1 / predictor.spread
            for predictor in family.description.predictors.values()
            if predictor.basis is None
        }
        scales |= {trait.parameter("mu"): guess.get(trait.parameter("sd")) for trait in family.description.traits}
        for name in scales.keys() & self.spans.keys():
            self.units[self.spans[name]] = scales[name]

    @staticmethod
    def _linked(parameter: Parameter, value: np.ndarray) -> np.ndarray:
        if parameter.basis is not None:
            return np.linalg.solve(parameter.basis, value)
        return np.log(value[1:] / value[0]) if parameter.link == "simplex" else to_link(parameter.link, value)

    def natural(self, x: Array, xp: Backend) -> dict[str, Array]:
        values = {}
        for parameter in self.free:
            span = self.spans[parameter.name]
            if parameter.link == "simplex":
                logs = xp.concatenate([np.zeros(1), x[span]])
                values[parameter.name] = xp.exp(logs - logsumexp(logs, xp))
            elif parameter.basis is not None:
                values[parameter.name] = (as_data(parameter.basis, xp) * x[span]).sum(axis=1)
            else:
                values[parameter.name] = from_link(parameter.link, x[span] if parameter.dim else x[span.start], xp)
        return values

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Of all the parameters, the fixed too."""
        values = self.family.description.fixed | self.natural(x, np)
        return {parameter.name: parameter.inside(values[parameter.name]) for parameter in self.family.all_parameters}

    def rows(self, x: np.ndarray) -> dict[str, Quantity]:
        """Each single number of the table."""
        values, coords, quantities = self.values(x), quantity_coords(self.family.support), {}
        for parameter in self.free:
            dims: tuple[str, ...] = (parameter.dim,) if parameter.dim else ()
            coords |= {dim: list(parameter.labels) for dim in dims}
            quantities[parameter.name] = Quantity(
                values[parameter.name], dims, parameter.link.replace("simplex", "logit")
            )
        rows = {}
        for name, (value, dims, link) in (quantities | self.family.derived(values, np)).items():
            for labels, entry in zip(itertools.product(*(coords[dim] for dim in dims)), np.ravel(value), strict=True):
                rows[f"{name}[{', '.join(labels)}]" if dims else name] = Quantity(entry, link=link)
        return rows

    def undetermined(self, peak: Peak) -> tuple[str, ...]:
        vague = np.linalg.norm(peak.root, axis=1) > VAGUE * self.units
        at_edge = np.abs(peak.x - self.start) > EDGE * self.units
        return tuple(name for name, span in self.spans.items() if (peak.flat | vague | at_edge)[span].any())


def _table(coordinates: _Coordinates, peak: Peak) -> pd.DataFrame:
    """Errors by the delta method; intervals are symmetric on the link scale."""

    def linked(x: np.ndarray) -> np.ndarray:
        return np.array([to_link(row.link, row.value) for row in coordinates.rows(x).values()])

    steps = np.minimum(np.linalg.norm(peak.root, axis=1), 1) * 1e-4
    slopes = [(linked(peak.x + step) - linked(peak.x - step)) / (2 * step.sum()) for step in np.diag(steps)]
    errors, z, rows = np.linalg.norm(np.array(slopes).T @ peak.root, axis=1), norm.ppf(0.975), {}
    for (name, (value, _, link)), error in zip(coordinates.rows(peak.x).items(), errors, strict=True):
        slope = {"logit": value * (1 - value), "log": value, "identity": 1}[link]
        rows[name] = [value, slope * error, *from_link(link, to_link(link, value) + np.array([-z, z]) * error)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "lower", "upper"])


def _log_likelihood(coordinates: _Coordinates) -> Density:
    family, x = coordinates.family, pt.dvector()
    terms = likelihood(family, fixed_tensors(family) | coordinates.natural(x, pt))
    total = sum(part.sum() for part in terms.log_p.values()) + pm.logp(terms.detected, np.int64(family.description.n))
    translate = Translator(coordinates.start)
    translate.bind(x, translate.argument)
    result = int(translate(total).index)
    return Machine(translate.program, result).density


def _refuse_additions(model: pm.Model, family: Family) -> None:
    known = {parameter.name for parameter in family.all_parameters}
    added = [
        variable
        for variable in (*model.basic_RVs, *model.potentials)
        if variable.name not in {*known, "n", "y", "covariates"}
    ]
    added += [variable for variable in model.deterministics if variable.name in known - set(family.description.fixed)]
    if added:
        names = listing(variable.name for variable in added)
        raise DataError(f"mle fits a model as its factory built it, but this one has its own {names}. Use scr.fit.")


def _findings(family: Family, values: Values, converged: bool, boundary: tuple[str, ...]) -> Findings:
    findings = Findings()
    if not converged:
        problem = "mle did not converge, so its estimates cannot be trusted."
        findings.append(Finding("convergence", problem, "Simplify the model, or use scr.fit."))
    if boundary:
        problem = (
            f"The estimate of {listing(boundary)} sits on a boundary, or the data do not determine it, "
            "so standard errors and intervals mislead."
        )
        remedy = "Raise M" if "psi" in boundary else "Simplify the model"
        findings.append(Finding("boundary", problem, f"{remedy}, or use scr.fit."))
    return Findings([*findings, *family.check_estimate(values), *covariate_tails(family.description, [values])])


def mle(model: pm.Model) -> MLE:
    """Maximum-likelihood estimates for any factory's model. Priors are ignored; fixed values stay fixed.

    A model built with no `M` is fitted in the Poisson limit, as secr fits it. `E_D` is density per km².
    It warns if the search did not converge or an estimate sits on a boundary, and runs every check that needs no
    draws, such as those of the buffer and the cells.

    Examples:
        >>> list(scr.mle(model).table.index)
        ['p0', 'sigma', 'E_N', 'E_D']
    """
    family = family_of(model)
    family.require("mle")
    _refuse_additions(model, family)
    family = family.but(M=math.inf) if family.description.automatic_M else family
    coordinates = _Coordinates(family)
    peak = find_peak(_log_likelihood(coordinates), coordinates.start, coordinates.units)
    boundary = coordinates.undetermined(peak)
    with np.errstate(all="ignore"):
        table = _table(coordinates, peak)
        findings = _findings(family, coordinates.values(peak.x), peak.converged, boundary)
    findings.warn()
    covariates = tuple(trait.name for trait in family.description.recorded_traits)
    measured = tuple(trait.name for trait in family.description.recorded_traits if trait.has_density)
    observations = family.support.observations()
    return MLE(
        table,
        peak.value,
        len(peak.x),
        peak.converged,
        boundary,
        family.description.M,
        covariates,
        observations,
        findings,
        measured,
    )
