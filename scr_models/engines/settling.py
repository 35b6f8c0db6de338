"""A specification takes its bound, its fixed values and its start."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import pymc as pm

from scr_models.errors import DataError
from scr_models.likelihood.arrays import Tensor
from scr_models.model.changes import note_as_built
from scr_models.model.size import LARGEST_M
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import require_double_precision
from scr_models.parameters.priors import Priors, check_names, fixed_value, is_fixed

ROOM = 1000  # an automatic M over the plausible N


def with_priors(spec: Specification, M: float | None, priors: Priors) -> tuple[Specification, dict[str, Tensor]]:
    """The specification with its M and its fixed values, and the user's priors on its free parameters."""
    require_double_precision()
    spec = spec.resized(spec.size.bounded(M))
    parameters = {parameter.name: parameter for parameter in spec.all_parameters}
    centred = [name for name, one in spec.predictors.items() if one.anchor == f"{name}_centred"]
    priors = check_names(priors, [*centred, *parameters])
    if M is None and "psi" in priors:
        raise DataError("A prior on psi has meaning only for a stated M, since N is about M x psi. Pass M= too.")
    fixed = {name: fixed_value(parameters[name], prior) for name, prior in priors.items() if is_fixed(prior)}
    return replace(spec, fixed=fixed), {name: prior for name, prior in priors.items() if name not in fixed}


def with_automatic_M(spec: Specification) -> Specification:
    """With so many times the plausible N that its prior leaves none near it, to one significant figure."""
    if not spec.size.automatic:
        return spec
    plausible = max(spec.size.n / float(spec.start["p_star"]), float(spec.start["usual_N"]))
    wanted = min(ROOM * plausible, LARGEST_M)
    return spec.resized(replace(spec.size, M=int(float(f"{wanted:.0e}"))))


def as_model(add: Callable[[], Mapping[str, object]]) -> pm.Model:
    """A new model, to which `add` adds the variables. It returns those of the user's that it took."""
    with pm.Model(model=None) as model:
        of_user = add()
    if not of_user:
        note_as_built(model)
    return model
