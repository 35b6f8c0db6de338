"""The likelihood with no prior, as a function of one vector."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from scr_models.errors import DataError
from scr_models.formulas.predictors import Pool
from scr_models.likelihood.arrays import Array, Backend, Tensor, as_data
from scr_models.model.graph import fixed_tensors, total_log_likelihood
from scr_models.model.notes import Mass, Quantity
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import UNCOMPILED, from_link, logsumexp, to_link, untraced
from scr_models.parameters.covariates import Trait
from scr_models.parameters.priors import Parameter, prior_draws
from scr_models.samplers.peaks import Density, Peak
from scr_models.sampling.machine import Machine
from scr_models.sampling.translate import Translator

# On a link scale, in units of the covariate's sd: an estimate or an error this large is no estimate.
EDGE, VAGUE = 10.0, 10.0
LARGEST_LOG = 100.0  # a likelihood that rises for ever is climbed no further, so that its estimates stay numbers


def _own(spec: Specification, of_model: Mapping[str, Array]) -> dict[str, Array]:
    free = (parameter.name for parameter in spec.all_parameters if parameter.name not in spec.fixed)
    return {name: of_model[spec.in_model(name)] for name in free}


def pools_in(spec: Specification) -> list[Pool]:
    return [pool for predictor in spec.predictors.values() for pool in predictor.pools]


class Coordinates:
    """The free parameters as one vector, each on its link scale, and slopes on their orthogonal design."""

    def __init__(self, specs: Sequence[Specification], of_user: Sequence[Parameter] = ()) -> None:
        """The parameters have their names in the whole model. Those `of_user` are the user's own free variables."""
        self.specs = specs
        self.free = list(of_user)
        guess = {one.name: np.asarray(one.start) for one in of_user}
        scales: dict[str, Any] = {}
        for spec in specs:
            own = spec.guess()
            guess |= {spec.in_model(name): value for name, value in own.items() if name not in spec.borrowed}
            free = (one for one in spec.all_parameters if one.name not in (*spec.fixed, *spec.borrowed))
            self.free += [replace(one, name=spec.in_model(one.name)) for one in free]
            plain = (one for one in spec.predictors.values() if one.basis is None)
            scales |= {spec.in_model(one.slopes): 1 / one.spread for one in plain}
            scales |= {
                spec.in_model(one.sampled("mu")): own.get(one.sampled("sd")) for one in spec.states.classes.traits
            }
        if not self.free:
            raise DataError("Every parameter is fixed, so there is nothing to estimate. Leave at least one free.")
        starts = [self._linked(parameter, np.atleast_1d(guess[parameter.name])) for parameter in self.free]
        edges = np.cumsum([0, *map(len, starts)]).tolist()
        self.spans = {parameter.name: slice(*edges[k : k + 2]) for k, parameter in enumerate(self.free)}
        self.start = np.concatenate(starts)
        self.units = np.repeat([one.step for one in self.free], np.diff(edges))  # a telling change in each
        for name in scales.keys() & self.spans.keys():
            self.units[self.spans[name]] = scales[name]

    @staticmethod
    def _linked(parameter: Parameter, value: np.ndarray) -> np.ndarray:
        if parameter.basis is not None:
            return np.linalg.solve(parameter.basis, value)
        if parameter.link == "simplex":
            return np.log(value[..., 1:] / value[..., :1]).ravel()
        with np.errstate(divide="ignore"):  # a second search starts where the first ended, which may be a boundary
            return np.nan_to_num(to_link(parameter.link, value), nan=np.nan, posinf=30, neginf=-30)

    def place(self, natural: Mapping[str, np.ndarray]) -> np.ndarray:
        """The coordinates of these values of the free parameters."""
        return np.concatenate([self._linked(one, np.atleast_1d(natural[one.name])) for one in self.free])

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
        for spec in self.specs:
            values |= self._with_effects(spec, x, values, xp)
        return values

    def _with_effects(self, spec: Specification, x: Array, values: dict[str, Array], xp: Backend) -> dict[str, Array]:
        """The size's coordinate is that with no effect on density, as the intercept of a mixed model is."""
        name = spec.in_model(spec.size.name)
        pools = spec.predictors["D"].pools if "D" in spec.predictors else []
        for mass in spec.notes(Mass) if pools and name in self.spans else ():
            fixed = spec.fixed if xp is np else fixed_tensors(spec)
            own: dict[str, Any] = fixed | {
                one.name: values.get(spec.in_model(one.name)) for one in spec.parameters if one.name not in fixed
            }
            without = own | {pool.z: 0 * own[pool.z] for pool in pools}
            shift = logsumexp(mass.logs(own, xp), xp) - logsumexp(mass.logs(without, xp), xp)
            return {
                name: from_link("logit" if spec.size.name == "psi" else "log", x[self.spans[name].start] + shift, xp)
            }
        return {}

    def places_of(self, names: Iterable[str]) -> np.ndarray:
        """Those of the coordinates of any of these parameters that are free."""
        everywhere = np.arange(len(self.start))
        return np.concatenate([everywhere[:0], *(everywhere[self.spans[name]] for name in names if name in self.spans)])

    @cached_property
    def effects(self) -> np.ndarray:
        """The places of the smooths' and random effects' standard normals, which are integrated out."""
        return self.places_of(spec.in_model(pool.z) for spec in self.specs for pool in pools_in(spec))

    def _of_model(self, x: Array, xp: Backend) -> dict[str, Array]:
        """The model's variables that the populations take."""
        return self.natural(x, xp)

    def tensors(self, x: Tensor) -> list[dict[str, Tensor]]:
        """Each population's parameters, for the likelihood."""
        of_model = self._of_model(x, pt)
        return [_own(spec, of_model) | fixed_tensors(spec) for spec in self.specs]

    def values(self, x: np.ndarray) -> list[dict[str, np.ndarray]]:
        """The values of each population's parameters, the fixed too."""
        of_model = self._of_model(x, np)
        each = ((spec, _own(spec, of_model) | spec.fixed) for spec in self.specs)
        return [{one.name: one.inside(values[one.name]) for one in spec.all_parameters} for spec, values in each]

    @cached_property
    def _shown(self) -> list[Parameter]:
        return [one for one in self.free if not one.inner and self.spans[one.name].start not in self.effects]

    def rows(self, x: np.ndarray) -> dict[str, Quantity]:
        """Each single number of the table."""
        natural = self.natural(x, np)
        rows: dict[str, Quantity] = {}
        for parameter in self._shown:
            link = parameter.link.replace("simplex", "logit")
            entries = np.ravel(parameter.inside(natural[parameter.name]))
            rows |= {name: Quantity(entry, link=link) for name, entry in zip(parameter.entries, entries, strict=True)}
        for spec, values in zip(self.specs, self.values(x), strict=True):
            for name, (value, dims, link) in spec.derived(values, np).items():
                places = itertools.product(*(spec.coords[dim] for dim in dims))
                for labels, entry in zip(places, np.ravel(value), strict=True):
                    rows[spec.in_model(name) + f"[{', '.join(labels)}]" * bool(dims)] = Quantity(entry, link=link)
        return rows

    def undetermined(self, peak: Peak) -> tuple[str, ...]:
        vague = np.linalg.norm(peak.root, axis=1) > VAGUE * self.units
        at_edge = np.abs(peak.x - self.start) > EDGE * self.units
        return tuple(one.name for one in self._shown if (peak.flat | vague | at_edge)[self.spans[one.name]].any())

    def penalty(self, x: Array) -> Array:
        """What the priors that `mle` keeps take from the log-likelihood."""
        kept = (one for one in self.free if one.from_elsewhere or one.ridge)
        steps = ((x[self.spans[one.name]] - to_link(one.link, one.start)) / one.spread for one in kept)
        return sum((step**2).sum() / 2 for step in steps)


class OwnCoordinates(Coordinates):
    """For a user's own model, whose free variables are searched over too, and whose graph gives what they set."""

    def __init__(self, specs: Sequence[Specification], model: pm.Model) -> None:
        ours = {
            spec.in_model(name)
            for spec in specs
            for name in {"psi", *(one.name for one in spec.all_parameters)} - set(spec.borrowed)
        }
        self._variables = [variable for variable in model.free_RVs if variable.name not in ours]
        levels = {trait.n_nodes: trait.levels for spec in specs for trait in _classes_given(spec)}
        super().__init__(specs, [_own_parameter(model, variable, levels) for variable in self._variables])
        borrowed = (full for spec in specs for name, full in spec.borrowed.items() if name not in spec.fixed)
        self._graphs = {name: model.named_vars[name] for name in borrowed if name not in self.spans}
        x = pt.dvector()
        tensors = self._of_model(x, pt)
        self._names = list(tensors)
        self._evaluate = pytensor.function([x], list(tensors.values()), mode=UNCOMPILED)

    def _of_model(self, x: Array, xp: Backend) -> dict[str, Array]:
        if xp is np:
            return dict(zip(self._names, self._evaluate(x), strict=True))
        free = self.natural(x, pt)
        chosen = {variable: variable.type.filter_variable(free[variable.name]) for variable in self._variables}
        graphs = graph_replace(list(self._graphs.values()), chosen, strict=False) if self._graphs else []
        return free | dict(zip(self._graphs, graphs, strict=True))


def _classes_given(spec: Specification) -> list[Trait]:
    """The covariates that the user gave a parameter for each level of."""
    names = {name for one in spec.predictors.values() if one.anchor in spec.borrowed for name in one.classes}
    return [trait for part in spec.parts for trait in part.states.classes.traits if trait.name in names]


def _own_parameter(model: pm.Model, variable: Tensor, levels: Mapping[int, Sequence[str]]) -> Parameter:
    """One of the user's variables, with the link that its prior's range implies.

    It may be a vector only as the `levels` of a class are, which are given by their number.
    """
    shape = tuple(variable.shape.eval(mode=UNCOMPILED)) if variable.ndim else ()
    if (shape and (len(shape) > 1 or shape[0] not in levels)) or set(ancestors(variable.owner.inputs)) & set(
        model.free_RVs
    ):
        raise DataError(
            f"mle ignores priors, but your {variable.name} is a vector or follows other variables, so it may be a "
            "random effect, which is nothing without its prior. Use scr.fit, or write each coefficient as a scalar."
        )
    transform = model.rvs_to_transforms[variable]
    link = "identity" if transform is None else {"log": "log", "logodds": "logit"}.get(transform.name)
    if isinstance(variable.owner.op, pm.Uniform):
        bounds = [np.unique(bound.eval(mode=UNCOMPILED)).tolist() for bound in variable.owner.inputs[2:]]
        link = "logit" if bounds == [[0], [1]] else None
    if link is None or variable.dtype != "float64":
        raise DataError(f"mle ignores priors, but the range of your {variable.name} comes from its prior. Use scr.fit.")
    draws = (
        np.ones(1) * (link == "log")
        if isinstance(variable.owner.op, pm.Flat | pm.HalfFlat)
        else prior_draws(variable, 500)
    )
    if not shape:
        return Parameter(variable.name, link, pm.Flat.dist, float(np.median(draws)))
    (dim,) = model.named_vars_to_dims.get(variable.name, [f"{variable.name}_dim_0"])
    labels = list(map(str, model.coords.get(dim) or range(shape[0])))
    return Parameter(variable.name, link, pm.Flat.dist, np.median(draws, axis=0) * np.ones(shape), dim, labels)


@untraced()
def log_likelihood(coordinates: Coordinates, c_hat: float = 1.0) -> Density:
    x = pt.dvector()
    total = sum(map(total_log_likelihood, coordinates.specs, coordinates.tensors(x)))
    total = (total - coordinates.penalty(x)) / c_hat
    total -= (x[coordinates.effects] ** 2).sum() / 2 if len(coordinates.effects) else 0
    translate = Translator(coordinates.start)
    translate.bind(x, translate.argument)
    result = int(translate(total).index)
    unbounded = Machine(translate.program, result).density
    logs = coordinates.places_of(one.name for one in coordinates.free if one.link == "log")

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = unbounded(point)
        return (value if point[logs].max(initial=0) < LARGEST_LOG else -np.inf), gradient

    return density
