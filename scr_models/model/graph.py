"""From a specification to the variables of a `pm.Model`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from scr_models.errors import DataError
from scr_models.internals import register_logp
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.likelihood.op import Labelled
from scr_models.model.classes import Classes
from scr_models.model.facts import wording
from scr_models.model.protocols import Mark, Observable, Observed, Terms, ended
from scr_models.model.specification import Specification
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import add_parameter

ONE_AT_A_TIME = "A survey is drawn one at a time; use pm.sample_posterior_predictive."
OTHER_SURVEY = "This model is built for its own survey. For other observations, call the factory with them."


class Recorded(RandomVariable):
    """What a survey recorded. Its parameters are its log-probability, and then those of the model that it depends on.

    Each observed variable has a subclass that holds its specification, which so survives any copy of the graph.
    """

    specification: Specification
    redraw: Callable[[Array, Values, np.random.Generator], np.ndarray]
    parameters: list[str]
    value: np.ndarray

    def _supp_shape_from_params(self, dist_params: object, param_shapes: object = None) -> tuple[int, ...]:
        return self.value.shape

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, log_p: np.ndarray, *rest: Array) -> np.ndarray:
        *given, size = rest
        if size or log_p.ndim > 1:
            raise NotImplementedError(ONE_AT_A_TIME)
        spec = cls.specification
        values = spec.guess() | dict(zip(cls.parameters, given, strict=True))
        return cls.redraw(spec.total(values), values, rng).astype(cls.value.dtype)


@register_logp(Recorded)
def _recorded_logp(
    op: Recorded, values: list[Tensor], rng: Tensor, size: Tensor, log_p: Tensor, *inputs: Tensor, **kwargs: object
) -> Tensor:
    if not (isinstance(values[0], Constant) and np.array_equal(values[0].data, op.value, equal_nan=True)):
        raise DataError(OTHER_SURVEY)
    return log_p


def covariate_values(classes: Classes, codes: np.ndarray) -> np.ndarray:
    """Recorded covariates as numbers: a measurement, or a level's number from 0; NaN where unknown."""
    columns = []
    for trait, code in zip(classes.traits, codes.T, strict=True):
        if trait in classes.recorded_traits:
            values = code if trait.distribution == "categorical" else trait.values[code]
            columns.append(np.where(trait.code < 0, np.nan, values))
    return np.column_stack(columns).astype(float)


def observed_covariates(classes: Classes) -> dict[str, Observed]:
    """The variable `covariates`, if any were recorded."""
    if not classes.recorded_traits:
        return {}
    codes = np.column_stack([trait.code for trait in classes.traits])
    return {"covariates": Observed(("individual", "covariate"), covariate_values(classes, codes))}


def animal_coords(states: States, animals: pd.DataFrame) -> dict[str, ArrayLike]:
    """The names of some animals, and of their recorded covariates."""
    names = animals["session"] + "/" + animals["individual"] if len(states.sessions) > 1 else animals["individual"]
    traits = [trait.name for trait in states.classes.recorded_traits]
    return {"individual": list(names)} | ({"covariate": traits} if traits else {})  # type: ignore[return-value]


def observables(spec: Specification) -> list[tuple[str, Observable]]:
    """Everything that is observed, each with the ending of its names."""
    return [("", spec.engines.lead), *spec.engines.others]


def observed_data(spec: Specification) -> xr.Dataset:
    variables = {}
    coords: dict[str, ArrayLike] = {}
    for ending, observable in observables(spec):
        coords |= {ended(dim, ending): labels for dim, labels in observable.coords.items()}
        for name, (dims, value) in observable.observed.items():
            variables[ended(name, ending)] = (tuple(ended(dim, ending) for dim in dims), value)
    return xr.Dataset(variables, coords)


def further_units(spec: Specification) -> dict[str, list[str]]:
    """The names of what LOO leaves out, for each variable that scores any but `y`."""
    units = {}
    for ending, observable in observables(spec):
        for name, labels in observable.units.items():
            units[ended(name, ending)] = [f"{ending}/{label}" for label in labels] if ending else labels
    return {name: labels for name, labels in units.items() if name != "y"}


def label_of(spec: Specification, name: str, ending: str = "") -> str:
    """The label in a graph of an array that an engine marked."""
    return f"{spec.scope}/{ending}/{name}"


def marked_in(labelled: Mapping[str, Tensor], spec: Specification, ending: str = "") -> dict[str, Tensor]:
    """Among the labelled arrays of a graph, those that one engine marked, by its own names."""
    prefix = label_of(spec, "", ending)
    return {label.removeprefix(prefix): array for label, array in labelled.items() if label.startswith(prefix)}


def marker(spec: Specification, ending: str) -> Mark:
    return lambda name, array: Labelled(label_of(spec, name, ending))(array)


def fixed_tensors(spec: Specification) -> dict[str, Tensor]:
    fixed = (parameter for parameter in spec.all_parameters if parameter.name in spec.fixed)
    return {parameter.name: pt.constant(parameter.inside(spec.fixed[parameter.name])) for parameter in fixed}


def parameter_tensors(model: pm.Model, spec: Specification) -> dict[str, Tensor]:
    """Every parameter as the model has it, which may be as a user's own expression."""
    free = (parameter.name for parameter in spec.all_parameters if parameter.name not in spec.fixed)
    return fixed_tensors(spec) | {name: model.root.named_vars[spec.in_model(name)] for name in free}


def _number_detected(spec: Specification, values: Values, log_p_star: Tensor) -> Tensor:
    # A sampler that keeps a centre for each of M animals has a small M, which no other survey should feel.
    return spec.size.detected(values, log_p_star, poisson=spec.engines.lead.sampler is not None)


def total_log_likelihood(spec: Specification, values: Values) -> Tensor:
    """The sum over everything observed, in a model whose animals are all summed out."""
    result = 0.0
    total = spec.total(values, pt)
    for _, observable in observables(spec):
        log_p, log_p_star = observable.terms(total, values, pt)
        result += sum(part.sum() for part in log_p.values())
        if log_p_star is not None:
            result += pm.logp(_number_detected(spec, values, log_p_star), np.int64(observable.observed["n"].value))
    return result


def _recorded(spec: Specification, observable: Observable, name: str, log_p: Tensor, values: Values) -> Tensor:
    """An observed variable that depends only on the parameters of its own likelihood."""
    needed = set(ancestors([log_p]))
    parameters = {one.name: pt.as_tensor(values[one.name]) for one in spec.all_parameters if values[one.name] in needed}
    value = observable.observed[name].value
    inputs = [log_p, *parameters.values()]
    cores = [",".join(f"a{place}_{axis}" for axis in range(one.ndim)) for place, one in enumerate(inputs)]
    signature = f"({'),('.join(cores)})->({','.join('ij'[: value.ndim])})"
    shown = "CovariatesOfDetected" if name == "covariates" else name.title()
    shown = wording(spec).distribution if name == "y" and observable is spec.engines.lead else shown
    contents = {
        "specification": spec,
        "redraw": staticmethod(partial(observable.redraw, name)),
        "parameters": list(parameters),
        "value": value,
        "_print_name": (shown, rf"\operatorname{{{shown}}}"),
    }
    op = type("Recorded", (Recorded,), contents)(name, signature=signature, dtype=str(value.dtype))
    return op(*inputs, rng=pytensor.shared(np.random.default_rng()), return_next_rng=True)[1]


def add_observed(spec: Specification, observable: Observable, ending: str, terms: Terms, values: Values) -> None:
    """Add some observed variables to the current model."""
    model = pm.modelcontext(None)
    model.add_coords({spec.in_model(ended(dim, ending)): labels for dim, labels in observable.coords.items()})
    for name, (dims, value) in observable.observed.items():
        if name == "n":
            model.register_rv(
                _number_detected(spec, values, terms.log_p_star), ended(name, ending), observed=np.int64(value)
            )
            continue
        variable = _recorded(spec, observable, name, terms.log_p[name], values)
        in_model = tuple(spec.in_model(ended(dim, ending)) for dim in dims)
        # As a constant, a missing covariate is not taken for a value to impute.
        model.register_rv(variable, ended(name, ending), observed=pt.constant(value), dims=in_model)


def add_to_model(spec: Specification, priors: Mapping[str, Tensor]) -> None:
    """Add the parameters that the user did not write, what follows from them, and all that was observed."""
    model = pm.modelcontext(None)
    for parameter in spec.all_parameters:
        if parameter.name not in (*spec.fixed, *spec.borrowed):
            dim, row_dim = (one and spec.in_model(one) for one in (parameter.dim, parameter.row_dim))
            add_parameter(replace(parameter, dim=dim, row_dim=row_dim), priors.get(parameter.name))
    values = parameter_tensors(model, spec)
    for name, quantity in spec.derived(values, pt).items():
        model.add_coords({spec.in_model(dim): spec.coords[dim] for dim in quantity.dims})
        pm.Deterministic(name, quantity.value, dims=tuple(map(spec.in_model, quantity.dims)) or None)
    total = spec.total(values, pt)
    if sampler := spec.engines.lead.sampler:
        sampler.add_to_model(spec, values)
    for ending, observable in spec.engines.others if sampler else observables(spec):
        add_observed(spec, observable, ending, observable.terms(total, values, pt, marker(spec, ending)), values)
