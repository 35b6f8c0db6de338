"""The likelihood with no prior, as a function of one vector."""

import itertools
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Backend, Tensor, as_data
from scr_models.modelling.build import fixed_tensors, likelihood
from scr_models.modelling.family import Family
from scr_models.modelling.quantities import Quantity
from scr_models.parameters.algebra import UNCOMPILED, from_link, logsumexp, to_link, untraced
from scr_models.parameters.priors import Parameter, prior_draws
from scr_models.samplers.peaks import Density, Peak
from scr_models.sampling.machine import Machine
from scr_models.sampling.translate import Translator

# On a link scale, in units of the covariate's sd: an estimate or an error this large is no estimate.
EDGE, VAGUE = 10.0, 10.0


class Coordinates:
    """The free parameters as one vector, each on its link scale, and slopes on their orthogonal design."""

    def __init__(self, family: Family, free: list[Parameter] | None = None) -> None:
        self.free = free or [one for one in family.all_parameters if one.name not in family.description.fixed]
        self.family, guess = family, family.guess() | {one.name: np.asarray(one.start) for one in free or ()}
        if not self.free:
            raise DataError("Every parameter is fixed, so there is nothing to estimate. Leave at least one free.")
        starts = [self._linked(parameter, np.atleast_1d(guess[parameter.name])) for parameter in self.free]
        edges = np.cumsum([0, *map(len, starts)]).tolist()
        self.spans = {parameter.name: slice(*edges[k : k + 2]) for k, parameter in enumerate(self.free)}
        self.start = np.concatenate(starts)
        self.units = np.repeat([one.unit for one in self.free], np.diff(edges))  # a telling change in each
        scales = {
            predictor.slopes: 1 / predictor.spread
            for predictor in family.description.predictors.values()
            if predictor.basis is None
        }
        scales |= {trait.sampled("mu"): guess.get(trait.sampled("sd")) for trait in family.description.traits}
        for name in scales.keys() & self.spans.keys():
            self.units[self.spans[name]] = scales[name]

    @staticmethod
    def _linked(parameter: Parameter, value: np.ndarray) -> np.ndarray:
        if parameter.basis is not None:
            return np.linalg.solve(parameter.basis, value)
        if parameter.link == "simplex":
            return np.log(value[..., 1:] / value[..., :1]).ravel()
        return to_link(parameter.link, value)

    def natural(self, x: Array, xp: Backend) -> dict[str, Array]:
        values = {}
        for parameter in self.free:
            span = self.spans[parameter.name]
            if parameter.link == "simplex":
                width = len(parameter.labels) - 1
                rows = [xp.concatenate([np.zeros(1), x[at : at + width]]) for at in range(span.start, span.stop, width)]
                shares = [xp.exp(logs - logsumexp(logs, xp)) for logs in rows]
                values[parameter.name] = xp.stack(shares) if parameter.row_dim else shares[0]
            elif parameter.basis is not None:
                values[parameter.name] = (as_data(parameter.basis, xp) * x[span]).sum(axis=1)
            else:
                values[parameter.name] = from_link(parameter.link, x[span] if parameter.dim else x[span.start], xp)
        return values

    def tensors(self, x: Tensor) -> dict[str, Tensor]:
        """The family's parameters, for the likelihood."""
        return fixed_tensors(self.family) | self.natural(x, pt)

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The values of all the parameters, the fixed too."""
        values = self.family.description.fixed | self.natural(x, np)
        return {parameter.name: parameter.inside(values[parameter.name]) for parameter in self.family.all_parameters}

    def rows(self, x: np.ndarray) -> dict[str, Quantity]:
        """Each single number of the table."""
        values, coords, quantities = self.natural(x, np) | self.values(x), self.family.coords(), {}
        for parameter in (one for one in self.free if not one.inner):
            coords |= {dim: list(parameter.labels) for dim in parameter.dims}
            link = parameter.link.replace("simplex", "logit")
            quantities[parameter.name] = Quantity(values[parameter.name], parameter.dims, link)
        rows = {}
        for name, (value, dims, link) in (quantities | self.family.derived(values, np)).items():
            for labels, entry in zip(itertools.product(*(coords[dim] for dim in dims)), np.ravel(value), strict=True):
                rows[f"{name}[{', '.join(labels)}]" if dims else name] = Quantity(entry, link=link)
        return rows

    def undetermined(self, peak: Peak) -> tuple[str, ...]:
        vague = np.linalg.norm(peak.root, axis=1) > VAGUE * self.units
        at_edge = np.abs(peak.x - self.start) > EDGE * self.units
        return tuple(
            one.name for one in self.free if not one.inner and (peak.flat | vague | at_edge)[self.spans[one.name]].any()
        )

    def penalty(self, x: Array) -> Array:
        """What the priors that `mle` keeps take from the log-likelihood."""
        kept = (one for one in self.free if one.from_elsewhere or one.ridge)
        steps = ((x[self.spans[one.name]] - to_link(one.link, one.start)) / one.spread for one in kept)
        return sum((step**2).sum() / 2 for step in steps)


class OwnCoordinates(Coordinates):
    """For a user's own model, whose free variables are searched over, and whose graph gives the family's parameters."""

    def __init__(self, family: Family, model: pm.Model) -> None:
        ours, description = {parameter.name: parameter for parameter in family.all_parameters}, family.description
        # The pilot fit gave a start to each parameter that the user left to its default.
        usual = {name: replace(ours[name], start=start) for name, start in description.start.items() if name in ours}
        variables = [variable for variable in model.free_RVs if variable.name not in ("psi", description.size_name)]
        free = [usual.get(variable.name) or _own_parameter(model, variable) for variable in variables]
        free += [] if description.size_name in description.fixed else [family.size]
        super().__init__(family, free)
        self._graphs = {name: model[name] for name in ours if name not in {*self.spans, *family.description.fixed}}
        self._variables = {model[name]: name for name in self.spans if model.named_vars.get(name) in model.free_RVs}
        x = pt.dvector()
        tensors = self.tensors(x)
        self._names, self._evaluate = list(tensors), pytensor.function([x], list(tensors.values()), mode=UNCOMPILED)

    def tensors(self, x: Tensor) -> dict[str, Tensor]:
        free = super().tensors(x)
        chosen = {variable: variable.type.filter_variable(free[name]) for variable, name in self._variables.items()}
        return free | dict(
            zip(self._graphs, graph_replace(list(self._graphs.values()), chosen, strict=False), strict=True)
        )

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        values = dict(zip(self._names, self._evaluate(x), strict=True))
        return {parameter.name: parameter.inside(values[parameter.name]) for parameter in self.family.all_parameters}


def _own_parameter(model: pm.Model, variable: Tensor) -> Parameter:
    """One of the user's variables, with the link that its prior's range implies."""
    if variable.ndim or set(ancestors(variable.owner.inputs)) & set(model.free_RVs):
        raise DataError(
            f"mle ignores priors, but your {variable.name} is a vector or follows other variables, so it may be a "
            "random effect, which is nothing without its prior. Use scr.fit, or write each coefficient as a scalar."
        )
    transform = model.rvs_to_transforms[variable]
    link = "identity" if transform is None else {"log": "log", "logodds": "logit"}.get(transform.name)
    if link is None or variable.dtype != "float64":
        raise DataError(f"mle ignores priors, but the range of your {variable.name} comes from its prior. Use scr.fit.")
    draws = (
        np.ones(1) * (link == "log")
        if isinstance(variable.owner.op, pm.Flat | pm.HalfFlat)
        else prior_draws(variable, 500)
    )
    return Parameter(variable.name, link, pm.Flat.dist, float(np.median(draws)))


@untraced()
def log_likelihood(coordinates: Coordinates) -> Density:
    family, x = coordinates.family, pt.dvector()
    terms = likelihood(family, coordinates.tensors(x))
    total = sum(part.sum() for part in terms.log_p.values())
    if terms.detected is not None:
        total += pm.logp(terms.detected, np.int64(family.description.n))
    total -= coordinates.penalty(x)
    translate = Translator(coordinates.start)
    translate.bind(x, translate.argument)
    result = int(translate(total).index)
    return Machine(translate.program, result).density
