"""From a `pm.Model` back to its specifications, with what the user has changed since the factory built it."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import wraps
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors

from scr_models.errors import DataError, a_kind, listening, listing, noting_choices
from scr_models.model.graph import OTHER_SURVEY, observed_data
from scr_models.model.notes import Approximation
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import UNCOMPILED, require_double_precision, untraced
from scr_models.parameters.priors import fixed_value, minding_priors
from scr_models.progress import shows_progress
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import natural

_AS_BUILT: WeakKeyDictionary[pm.Model, list[object]] = WeakKeyDictionary()


def _parts(model: pm.Model) -> list[object]:
    return [*model.named_vars.values(), *model.rvs_to_transforms.values()]


def note_as_built(model: pm.Model) -> None:
    _AS_BUILT[model] = _parts(model)


def is_as_built(model: pm.Model) -> bool:
    """Whether every graph in it is a factory's own: no user wrote a prior, added a variable or made a copy."""
    return [*map(id, _AS_BUILT.get(model, []))] == [*map(id, _parts(model))]


def refuse_additions(model: pm.Model, specs: Sequence[Specification], call: str) -> None:
    """For a call that rebuilds the model from its specifications, and would lose what the user added."""
    own = {spec.in_model(one.name) for spec in specs for one in spec.all_parameters if one.name not in spec.fixed}
    known = {spec.in_model(one.name) for spec in specs for one in spec.all_parameters}
    known |= {spec.in_model(str(name)) for spec in specs for name in observed_data(spec)}
    known |= {name for spec in specs for note in spec.notes(Approximation) for name in note.replaces}
    is_users = any(spec.borrowed for spec in specs)
    known |= {variable.name for variable in model.free_RVs if is_users}
    added = [variable for variable in (*model.basic_RVs, *model.potentials) if variable.name not in known]
    added += [variable for variable in model.deterministics if variable.name in own and not is_users]
    if added:
        names = listing(variable.name for variable in added)
        raise DataError(f"{call} takes a model as its factory built it, but this one has its own {names}. Use scr.fit.")


def built_in(model: pm.Model) -> list[Specification]:
    """The specification of each population, as it was built."""
    if not isinstance(model, pm.Model):
        raise DataError(f"Expected a model from a factory, such as scr.scr0(data), but got {a_kind(model)}")
    by_scope = {}
    for variable in model.named_vars.values():
        for carrier in (variable.owner.op, variable.tag) if variable.owner else ():
            if spec := getattr(carrier, "specification", None):
                by_scope[spec.scope] = spec
    if not by_scope:
        raise DataError("This model has no survey. Build it with a factory such as scr.scr0, or with scr.Population.")
    return [by_scope[scope] for scope in sorted(by_scope, key=natural)]


@contextmanager
def building(priors: object) -> Iterator[dict[str, tuple[str, ...]]]:
    """While a model is built, gather the warnings and the choices that its specification is to keep."""
    kept: dict[str, tuple[str, ...]] = {}
    with listening() as heard, noting_choices() as choices, minding_priors(priors), untraced():
        yield kept
    kept.update(warnings=tuple(dict.fromkeys(heard)), choices=tuple(dict.fromkeys(choices)))


def _refuse_slips(build: Callable[..., pm.Model], arguments: Sequence[object], options: Mapping[str, object]) -> None:
    """Python's own words for these would not say what to write instead."""
    name = build.__name__
    parameters = inspect.signature(build).parameters
    has_space = "space" in options or any(isinstance(one, StateSpace) for one in (*arguments[1:], *options.values()))
    if has_space and "space" not in parameters:
        raise DataError(f"{name} takes no state-space. To fit on your own, write scr.scr_discrete(data, space).")
    named = [f"{key}=" for key, one in parameters.items() if one.kind == one.KEYWORD_ONLY]
    in_order = [key for key, one in parameters.items() if one.kind == one.POSITIONAL_OR_KEYWORD]
    if len(arguments) > len(in_order):
        raise DataError(f"{name} takes only {listing(in_order)} by position. Name the rest: {listing(named)}.")


def factory[**Arguments](build: Callable[Arguments, pm.Model]) -> Callable[Arguments, pm.Model]:
    """Mark a function that builds a model, whose specification is to keep its name and all that it warned of."""

    @wraps(build)
    def named(*arguments: Arguments.args, **options: Arguments.kwargs) -> pm.Model:
        _refuse_slips(build, arguments, options)
        with building(options.get("priors")) as kept:
            model = build(*arguments, **options)
        (spec,) = built_in(model)
        vars(spec).update(
            name=build.__name__,
            warnings=tuple(dict.fromkeys([*kept["warnings"], *spec.warnings])),
            choices=tuple(dict.fromkeys([*kept["choices"], *spec.choices])),
        )
        return model

    return shows_progress(named)


def _value_of(model: pm.Model, name: str) -> np.ndarray | None:
    """What `pm.do` or `pm.observe` set a variable to; None if it is still random."""
    variable = model.named_vars[name]
    if variable in model.observed_RVs:
        variable = model.rvs_to_values[variable]
    elif not set(ancestors([variable])).isdisjoint(model.basic_RVs):
        return None
    return np.asarray(variable.data if isinstance(variable, Constant) else variable.eval(mode=UNCOMPILED))


def _check_surveys(model: pm.Model, spec: Specification) -> None:
    for name, observed in observed_data(spec).items():
        in_model = spec.in_model(str(name))
        is_observed = model.named_vars.get(in_model) in model.observed_RVs
        if not (is_observed and np.array_equal(np.asarray(_value_of(model, in_model)), observed, equal_nan=True)):
            raise DataError(f"{in_model} has been changed. {OTHER_SURVEY}")


def _refuse_what_cannot_be_set(model: pm.Model, spec: Specification) -> None:
    parameters = [parameter.name for parameter in spec.all_parameters]
    derived = [] if spec.borrowed else spec.derived(spec.guess(), np)
    for name in map(spec.in_model, {*derived, "E_N", "E_D"} - set(parameters)):
        if name in model.named_vars and model.named_vars[name] not in model.deterministics:
            raise DataError(
                f"{name} follows from the parameters, so pm.do and pm.observe cannot set it. Fix one of "
                f"{listing(parameters)} with priors=; for a known N, pass it as M with priors={{'psi': 1}}."
            )
    sampler = spec.engines.lead.sampler
    for name in sampler.latent if sampler else ():
        if name in model.named_vars and model[name] not in model.free_RVs:
            raise DataError(
                f"This model's sampler draws {name} itself, so pm.do and pm.observe cannot set it. For a known N, "
                "pass it as M with priors={'psi': 1}."
            )


def _as_changed(model: pm.Model, spec: Specification) -> Specification:
    _check_surveys(model, spec)
    _refuse_what_cannot_be_set(model, spec)
    fixed = {}
    for parameter in spec.all_parameters:
        variable = model.named_vars.get(spec.in_model(parameter.name))
        if variable is None or variable in model.free_RVs or (value := _value_of(model, variable.name)) is None:
            continue
        if parameter.name not in spec.borrowed:
            fixed[parameter.name] = fixed_value(parameter, value)
        elif variable not in model.deterministics:
            fixed[parameter.name] = value
    if not fixed:
        return spec
    size = replace(spec.size, automatic=spec.size.automatic and "psi" not in fixed)
    return replace(spec, fixed=spec.fixed | fixed, size=size)


def specifications_of(model: pm.Model) -> list[Specification]:
    """Those of the model's populations, in which a parameter that was set with `pm.do` or `pm.observe` is fixed."""
    specs = built_in(model)
    require_double_precision()
    return specs if is_as_built(model) else [_as_changed(model, spec) for spec in specs]


def specification_of(model: pm.Model) -> Specification:
    """That of a model with one population."""
    first, *others = specifications_of(model)
    if others:
        raise DataError("This model has several populations, and this call takes a model of one.")
    return first
