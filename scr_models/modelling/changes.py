"""From a `pm.Model` back to its family, with what the user has changed since the factory built it."""

from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import DataError, listening, listing, noting_choices, warn
from scr_models.modelling.family import Family
from scr_models.modelling.observed import OTHER_SURVEY, observed_values
from scr_models.parameters.algebra import UNCOMPILED, require_double_precision, untraced
from scr_models.parameters.priors import fixed_value, minding_priors
from scr_models.progress import shows_progress

UNUSED = {
    "recoveries": "This model is of a closed population, so the recoveries are not used. To use them, fit an open "
    "model.",
    "states": "This model is of a closed population, so the states are not used. To use them, fit cjs or jolly_seber.",
    "unidentified": "This model does not use the unidentified detections. To use them, fit scr0, scr_discrete, "
    "scr_inhomogeneous or mark_resight.",
    "flanks": "This model takes each left flank and each right flank for an animal, so one may be counted twice, which "
    "inflates density. Keep the animals of one flank, or fit scr0, scr_discrete or scr_inhomogeneous.",
}
_AS_BUILT: WeakKeyDictionary[pm.Model, list[object]] = WeakKeyDictionary()


def _parts(model: pm.Model) -> list[object]:
    return [*model.named_vars.values(), *model.rvs_to_transforms.values()]


def note_as_built(model: pm.Model) -> None:
    _AS_BUILT[model] = _parts(model)


def is_as_built(model: pm.Model) -> bool:
    """Whether every graph in it is a factory's own: no user wrote a prior, added a variable or made a copy."""
    return [*map(id, _AS_BUILT.get(model, []))] == [*map(id, _parts(model))]


def refuse_additions(model: pm.Model, family: Family, call: str) -> None:
    """For a call that rebuilds the model from its family, and would lose what the user added."""
    known = {parameter.name for parameter in family.all_parameters}
    known |= {variable.name for variable in model.free_RVs if family.users_variables}
    added = [
        variable
        for variable in (*model.basic_RVs, *model.potentials)
        if variable.name not in {*known, "n", "y", "covariates", *family.support.further_observed()}
    ]
    replaced = set() if family.users_variables else known - set(family.description.fixed)
    added += [variable for variable in model.deterministics if variable.name in replaced]
    if added:
        names = listing(variable.name for variable in added)
        raise DataError(f"{call} takes a model as its factory built it, but this one has its own {names}. Use scr.fit.")


def built_by(model: pm.Model) -> Family:
    """The family as the factory left it."""
    if not isinstance(model, pm.Model):
        raise DataError(f"Expected a model from a factory, such as scr.scr0(data), but got a {type(model).__name__}.")
    y = model.named_vars.get("y")
    if y is not None and y.owner is not None:
        for carrier in (y.owner.op, y.tag):
            if family := getattr(carrier, "family", None):
                return family
    raise DataError("This model has no survey. Build it with a factory such as scr.scr0, or with scr.observe_captures.")


def _point_out_unused_records(arguments: Iterable[object], family: Family) -> None:
    for given in arguments:
        if isinstance(given, Mapping):
            _point_out_unused_records(given.values(), family)
        for name, message in UNUSED.items():
            if isinstance(given, Captures | Histories) and vars(given).get(name) and name not in family.uses_records:
                warn(message)


def factory[**Arguments](build: Callable[Arguments, pm.Model]) -> Callable[Arguments, pm.Model]:
    """Mark a function that builds a model, whose description is to keep the warnings and choices made on the way."""

    @wraps(build)
    def keeping_warnings(*arguments: Arguments.args, **options: Arguments.kwargs) -> pm.Model:
        with listening() as heard, noting_choices() as choices, minding_priors(options.get("priors")), untraced():
            model = build(*arguments, **options)
            _point_out_unused_records([*arguments, *options.values()], built_by(model))
        description = built_by(model).description
        object.__setattr__(description, "warnings", tuple(dict.fromkeys(heard)))
        object.__setattr__(description, "choices", tuple(choices))
        return model

    return shows_progress(keeping_warnings)


def _value_of(model: pm.Model, name: str) -> np.ndarray | None:
    """What `pm.do` or `pm.observe` set a variable to; None if it is still random."""
    variable = model[name]
    if variable in model.observed_RVs:
        variable = model.rvs_to_values[variable]
    elif not set(ancestors([variable])).isdisjoint(model.basic_RVs):
        return None
    return np.asarray(variable.data if isinstance(variable, Constant) else variable.eval(mode=UNCOMPILED))


def _check_survey(model: pm.Model, family: Family) -> None:
    survey = {name: observed.value for name, observed in observed_values(family.support).items()}
    survey |= (
        {"n": np.asarray(family.description.n)} if family.support.has_histories and family.whole_population else {}
    )
    for name, value in survey.items():
        still_observed = model.named_vars.get(name) in model.observed_RVs
        if not (still_observed and np.array_equal(np.asarray(_value_of(model, name)), value, equal_nan=True)):
            raise DataError(f"{name} has been changed. {OTHER_SURVEY}")


def family_of(model: pm.Model) -> Family:
    """The model's family, in which a parameter that was set with `pm.do` or `pm.observe` is fixed."""
    family = built_by(model)
    require_double_precision()
    _check_survey(model, family)
    parameters = {parameter.name: parameter for parameter in family.all_parameters}
    with np.errstate(all="ignore"):
        derived = [] if family.users_variables else family.derived(family.guess(), np)
    for name in {*derived, *({"E_N", "E_D"} - set(parameters))} & set(model.named_vars):
        if model[name] not in model.deterministics:
            raise DataError(
                f"{name} follows from the parameters, so pm.do and pm.observe cannot set it. Fix one of "
                f"{listing(parameters)} with priors=; for a known N, pass it as M with priors={{'psi': 1}}."
            )
    for name in family.sampler.latent if family.sampler else ():
        if name in model.named_vars and model[name] not in model.free_RVs:
            raise DataError(
                f"This model's sampler draws {name} itself, so pm.do and pm.observe cannot set it. For a known N, "
                "pass it as M with priors={'psi': 1}."
            )
    fixed = {}
    for name in parameters.keys() & model.named_vars.keys():
        if model[name] not in model.free_RVs and (value := _value_of(model, name)) is not None:
            if not family.users_variables or name == family.size.name:
                fixed[name] = fixed_value(parameters[name], value)
            elif model[name] not in model.deterministics:
                fixed[name] = value
    if not fixed:
        return family
    automatic_M = family.description.automatic_M and "psi" not in fixed
    return family.but(fixed=family.description.fixed | fixed, automatic_M=automatic_M)
