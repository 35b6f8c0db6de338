"""The building block for models of the user's own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from scr_models.data.captures import Captures
from scr_models.errors import DataError, listing
from scr_models.models.algebra import UNCOMPILED
from scr_models.models.build import add_population, with_automatic_M, with_priors
from scr_models.models.formulas import LINKS, Predictor
from scr_models.models.parameters import size_name
from scr_models.models.pilot import piloted
from scr_models.models.priors import RANGES, Priors, check_names
from scr_models.models.spatial import Spaces, describe_spatial


def _checked(name: str, value: Any, sizes: list[int], per: str, link: str) -> tuple[Any, int]:
    """The value as a tensor, and its length, or 0 for a scalar."""
    tensor = pt.as_tensor(value if isinstance(value, Variable) else np.asarray(value, dtype=float))
    sample = pm.draw(tensor, mode=UNCOMPILED)
    if sample.shape not in [(), *((size,) for size in sizes)]:
        raise DataError(
            f"{name} has the shape {sample.shape}, but it needs one value, or one for each of {sizes[0]} {per}."
        )
    low, high = RANGES[link]
    if not ((sample >= low) & (sample <= high)).all():
        raise DataError(f"{name} must lie between {low} and {high}: it is on its natural scale, not a link's.")
    return tensor, sample.size * sample.ndim


def _kept(name: str, tensor: Any) -> str:
    """The name under which a fit will hold this tensor's draws, which the maps need."""
    model = pm.modelcontext(None)
    if tensor.name is not None and model.named_vars.get(tensor.name) is tensor and tensor in model.unobserved_RVs:
        return str(tensor.name)
    return str(pm.Deterministic(f"{name}_used" if name in model.named_vars else name, tensor).name)


def observe_captures(
    data: Captures,
    space: Spaces,
    *,
    sigma: Any,
    p0: Any = None,
    lam0: Any = None,
    shape: Any = None,
    log_density: Any = None,
    detection: str | None = None,
    cost: Any = None,
    distances: Any = None,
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
        detection: As for `scr_discrete`; by default half-normal in whichever baseline is given.
        cost: Fixed costs of movement, as for `scr_discrete`.
        distances: Your own distances, as for `scr_discrete`.
        M: The upper bound on N.
        priors: For `psi`, or for `E_N` when M is infinite.

    Examples:
        >>> import pymc as pm
        >>> with pm.Model() as own:
        ...     scr.observe_captures(data, space, p0=pm.Beta("p0", 1, 9), sigma=pm.Gamma("sigma", mu=800, sigma=300))
        >>> [variable.name for variable in own.observed_RVs]
        ['n', 'y']
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None or model.name:
        raise DataError("Call observe_captures inside an unnamed `with pm.Model():`, after your own variables.")
    if taken := {"n", "y", "psi", "E_N", "E_D", "N", "D"} & set(model.named_vars):
        raise DataError(f"observe_captures and fit define {listing(sorted(taken))} themselves. Rename yours.")
    detection = detection or ("halfnormal" if lam0 is None else "halfnormal_hazard")
    plain = describe_spatial("custom", data, space, detection, cost=cost, distances=distances)
    given = {
        name: value
        for name, value in {"p0": p0, "lam0": lam0, "sigma": sigma, "shape": shape}.items()
        if value is not None
    }
    if set(given) != set(plain.predictors) - {"D"}:
        raise DataError(
            f"{detection!r} takes {listing(list(plain.predictors)[:-1])}, but it was given {listing(given)}."
        )
    check_names(priors, ["E_N"] if np.inf == M else ["psi"])
    plain, free = with_priors(plain, M, priors)
    plain = with_automatic_M(piloted(plain))

    starts = np.cumsum([0, *(len(layout.traps) for layout in data.layouts)])
    tensors = {name: _checked(name, value, [starts[-1]], "traps", LINKS[name]) for name, value in given.items()}
    by_trap = any(length for _, length in tensors.values())
    rows = np.arange(starts[-1] if by_trap else 1)
    values, predictors = {name: pt.constant(value) for name, value in plain.fixed.items()}, dict(plain.predictors)
    for name, (tensor, length) in tensors.items():
        anchor = _kept(name, tensor)
        values[anchor] = model[anchor]
        predictors[name] = Predictor(
            name, LINKS[name], anchor, np.zeros((len(rows), 0)), index=rows if length else None
        )
    if log_density is not None:
        sizes = [len(one) for one in plain.spaces]
        tensor, length = _checked(
            "log_density", log_density, [sum(sizes), *sizes[: len(set(sizes)) == 1]], "cells", "identity"
        )
        anchor = _kept("log_density", tensor)
        values[anchor] = model[anchor]
        index = np.arange(sum(sizes)) % length if length else None
        predictors["D"] = Predictor("D", "identity", anchor, np.zeros((sum(sizes), 0)), index=index)
    settings = plain.settings
    if by_trap:
        settings = tuple(
            own + np.arange(start, start + len(own))[:, None] for own, start in zip(settings, starts, strict=False)
        )
    start = {name: plain.start[name] for name in ("p_star", "table_sigma")}
    description = replace(plain, predictors=predictors, settings=settings, start=start)
    add_population(description, values, free.get(size_name(description)))
