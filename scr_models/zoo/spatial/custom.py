"""The building block for models of the user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable, graph_replace

from scr_models.data.captures import Captures
from scr_models.errors import DataError, listing
from scr_models.formulas.predictors import LINKS, Predictor
from scr_models.internals import initial_values
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.modelling.build import add_parameters, add_survey, with_automatic_M, with_priors
from scr_models.modelling.pilot import piloted
from scr_models.parameters.algebra import UNCOMPILED
from scr_models.parameters.priors import RANGES, Priors, check_names
from scr_models.space.statespace import StateSpace
from scr_models.zoo.spatial.discrete import SCR
from scr_models.zoo.spatial.family import Spaces


class Custom(SCR):
    names = ("custom",)
    users_variables = True


class _Given(NamedTuple):
    tensor: Tensor
    length: int  # 0 for a scalar


def _sample_of(tensor: Tensor) -> np.ndarray:
    """A draw from its prior; or its value at the model's start, where it has a part such as `pm.ICAR` with no draws."""
    try:
        return pm.draw(tensor, random_seed=0, mode=UNCOMPILED)
    except NotImplementedError:
        model = pm.modelcontext(None)
        starts = dict(zip(model.value_vars, initial_values(model, {}), strict=True))
        (value,) = model.replace_rvs_by_values([tensor])
        return pm.draw(graph_replace(value, starts, strict=False), random_seed=0, mode=UNCOMPILED)


def checked_tensor(name: str, value: Array, sizes: list[int], per: str, link: str) -> _Given:
    tensor = pt.as_tensor(value if isinstance(value, Variable) else np.asarray(value, dtype=float))
    sample = _sample_of(tensor)
    if sample.shape not in [(), *((size,) for size in sizes)]:
        raise DataError(
            f"{name} has the shape {sample.shape}, but it needs one value, or one for each of {sizes[0]} {per}."
        )
    low, high = RANGES[link]
    if not ((sample >= low) & (sample <= high)).all():
        raise DataError(f"{name} must lie between {low} and {high}: it is on its natural scale, not a link's.")
    return _Given(tensor, sample.size * sample.ndim)


def kept_name(name: str, tensor: Tensor) -> str:
    """The name under which a fit will hold this tensor's draws, which the maps need."""
    model = pm.modelcontext(None)
    if tensor.name is not None and model.named_vars.get(tensor.name) is tensor and tensor in model.unobserved_RVs:
        return str(tensor.name)
    return str(pm.Deterministic(f"{name}_used" if name in model.named_vars else name, tensor).name)


def users_density(log_density: Array, spaces: Sequence[StateSpace]) -> Predictor:
    """The predictor of density that is the user's own expression over the cells."""
    sizes = [len(space) for space in spaces]
    shared = [sizes[0]] if len(set(sizes)) == 1 else []
    tensor, length = checked_tensor("log_density", log_density, [sum(sizes), *shared], "cells", "identity")
    index = np.arange(sum(sizes)) % length if length else None
    return Predictor("D", "identity", kept_name("log_density", tensor), np.zeros((sum(sizes), 0)), index=index)


def _with_users_variables(plain: Custom, detection: Mapping[str, Array], log_density: Array) -> Custom:
    """The family whose predictors are the user's variables, which are added to the current model."""
    description = plain.description
    starts = np.cumsum([0, *(len(layout.traps) for layout in plain.support.layouts)])
    given = {name: checked_tensor(name, value, [starts[-1]], "traps", LINKS[name]) for name, value in detection.items()}
    by_trap = any(value.length for value in given.values())
    rows, predictors = np.arange(starts[-1] if by_trap else 1), dict(description.predictors)
    for name, (tensor, length) in given.items():
        index = rows if length else None
        predictors[name] = Predictor(name, LINKS[name], kept_name(name, tensor), np.zeros((len(rows), 0)), index=index)
    if log_density is not None:
        predictors["D"] = users_density(log_density, description.spaces)
    settings = description.settings
    if by_trap:
        pairs = zip(settings, starts, strict=False)
        settings = tuple(setting + np.arange(start, start + len(setting))[:, None] for setting, start in pairs)
    start = {name: description.start[name] for name in ("p_star", "table_sigma")}
    return Custom(replace(description, predictors=predictors, settings=settings, start=start))


def observe_captures(
    data: Captures,
    space: Spaces,
    *,
    sigma: Array,
    p0: Array = None,
    lam0: Array = None,
    shape: Array = None,
    log_density: Array = None,
    detection: str | None = None,
    cost: object = None,
    distances: object = None,
    M: float | None = None,
    priors: Priors = None,
) -> None:
    """Add the SCR likelihood, with `psi`, `E_N`, `E_D`, `n` and `y`, to your own `with pm.Model():`.

    Each detection parameter is a number or any PyTensor expression on its natural scale: a scalar, or
    a vector with a value for each row of `data.traps`. `fit`, `compare` and the maps work on the result.

    Args:
        data: The survey.
        space: The habitat, or a dict with one for each session.
        sigma: In the data's units.
        p0: The baseline probability; or give `lam0`.
        lam0: The baseline hazard, for a unit of effort.
        shape: For `"hazard_rate"`.
        log_density: A value for each cell, up to a constant; for several sessions, each one's cells in turn.
        detection: One of `"halfnormal"`, `"exponential"`, `"hazard_rate"`, `"logistic"`, `"halfnormal_hazard"` or
            `"exponential_hazard"`. By default it is half-normal in whichever baseline is given.
        cost: Fixed costs of movement: a covariate's name, or anything that `with_covariates` takes.
        distances: Your own distances, as (cell, trap); `inf` where there is no path.
        M: The upper bound on N.
        priors: For `psi`, or for `E_N` when M is infinite.

    Examples:
        >>> import pymc as pm
        >>> with pm.Model() as mine:
        ...     scr.observe_captures(data, space, p0=pm.Beta("p0", 1, 9), sigma=pm.Gamma("sigma", mu=800, sigma=300))
        >>> [variable.name for variable in mine.observed_RVs]
        ['n', 'y']
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None or model.name:
        raise DataError("Call observe_captures inside an unnamed `with pm.Model():`, after your own variables.")
    if taken := {"n", "y", "psi", "E_N", "E_D", "N", "D"} & set(model.named_vars):
        raise DataError(f"observe_captures and fit define {listing(sorted(taken))} themselves. Rename yours.")
    detection = detection or ("halfnormal" if lam0 is None else "halfnormal_hazard")
    plain = Custom.of("custom", data, space, detection, cost=cost, distances=distances, counts="poisson")
    offered = {"p0": p0, "lam0": lam0, "sigma": sigma, "shape": shape}
    given = {name: value for name, value in offered.items() if value is not None}
    wanted = [name for name in plain.description.predictors if name != "D"]
    if set(given) != set(wanted):
        raise DataError(f"{detection!r} takes {listing(wanted)}, but it was given {listing(given)}.")
    check_names(priors, ["E_N"] if np.inf == M else ["psi"])
    plain, free = with_priors(plain, M, priors)
    family = _with_users_variables(with_automatic_M(piloted(plain)), given, log_density)
    variables = {parameter.name: model[parameter.name] for parameter in family.parameters}
    add_survey(family, variables | add_parameters(family, [family.size], free))
