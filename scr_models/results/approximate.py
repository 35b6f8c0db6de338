"""Draws for a maximum-likelihood fit, so that what needs draws of the animals can take one."""

from typing import cast

import numpy as np
import xarray as xr

from scr_models.errors import FitWarning, listing, warn
from scr_models.model.draws import AT_ESTIMATE
from scr_models.model.notes import Quantity
from scr_models.parameters.algebra import from_link, to_link
from scr_models.results.completion import model_groups
from scr_models.results.fitted import Estimated, Fitted, is_mle, single_result
from scr_models.results.populations import Result, only_population

DRAWS = 400
UNDETERMINED = 8.0  # a standard error, on the scale of a log or a logit


def _parameters(estimated: Estimated, normals: np.ndarray) -> dict[str, np.ndarray]:
    """Each is normal on its link scale. A direction that the data do not determine is held at the estimate."""
    parameters = estimated.specification.all_parameters
    links = {one.name: one.link.replace("simplex", "log") for one in parameters}
    parts = {name: estimated.linearised(estimated.parameters[name], link) for name, link in links.items()}
    sizes = {
        one.name: np.abs(parts[one.name].slopes / (one.spread if one.link == "identity" else 1)) for one in parameters
    }
    wild = {name: size.reshape(len(size), -1).max(axis=1, initial=0) > UNDETERMINED for name, size in sizes.items()}
    if normals.any() and (names := [name for name, axes in wild.items() if axes.any()]):
        warn(
            f"The data do not determine {listing(names)}, and these intervals leave that doubt out. Use scr.fit.",
            FitWarning,
        )
    normals = normals * ~np.any(list(wild.values()), axis=0)
    draws = {}
    for one in parameters:
        estimate, slopes = parts[one.name]
        link = links[one.name]
        with np.errstate(divide="ignore"):
            values = from_link(link, to_link(link, estimate) + np.tensordot(normals, slopes, 1))
        draws[one.name] = values / values.sum(axis=-1, keepdims=True) if one.link == "simplex" else values
    return draws


def with_draws(result: Result, *, at_estimate: bool = False, draws: int = DRAWS) -> xr.DataTree:
    """A fit as it is; and for one from `mle`, draws from its normal approximation, each with its own animals."""
    if not is_mle(result):
        return only_population(cast(xr.DataTree, result))
    estimated = single_result(result)
    rng = np.random.default_rng(0)
    assert isinstance(estimated, Estimated)
    spec = estimated.specification
    half = rng.standard_normal((-(-draws // 2), estimated.size // 2))
    values = _parameters(estimated, np.concatenate([half, -half]) * (not at_estimate))
    each = [spec.derived({name: one[draw] for name, one in values.items()}, np) for draw in range(2 * len(half))]
    quantities = {one.name: Quantity(values[one.name], one.dims) for one in spec.all_parameters}
    quantities |= {
        name: Quantity(np.array([row[name].value for row in each]), one.dims) for name, one in each[0].items()
    }
    variables = {}
    for name, (value, dims, _) in quantities.items():
        unnamed = (f"{name}_dim_{axis}" for axis in range(len(dims), value.ndim - 1))
        variables[name] = (("chain", "draw", *dims, *unnamed), value[None])
    posterior = xr.Dataset(
        variables, {"chain": [0], "draw": range(2 * len(half))} | spec.coords, {"sampler": AT_ESTIMATE}
    )

    fitted = Fitted(xr.DataTree.from_dict({"posterior": posterior}), spec)
    posterior, latent, _ = spec.engines.lead.complete(fitted, None, rng, None)
    return xr.DataTree.from_dict({"posterior": posterior, "latent": latent.assign_attrs(seed=0)} | model_groups(spec))
