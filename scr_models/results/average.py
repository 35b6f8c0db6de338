"""Carry the doubt between models into N, density and the maps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.errors import DataError, FitWarning, listing, positive, warn
from scr_models.modelling.observations import require_same
from scr_models.results.compare import compare
from scr_models.results.fitted import Fitted
from scr_models.storage.archive import MEMBERS


def _weights(
    fits: Mapping[Any, xr.DataTree], given: Mapping[Any, float] | pd.Series | Sequence[float] | None
) -> pd.Series:
    given = compare(fits)["weight"].clip(lower=0) if given is None else given
    if isinstance(given, Mapping | pd.Series):
        named = dict(given.items())
    else:
        named = dict(zip(fits, given, strict=True)) if np.shape(given) == (len(fits),) else {}
    if set(named) != set(fits):
        raise DataError(f"weights needs one number for each of {listing(map(repr, fits))}.")
    weights = pd.Series([positive(f"The weight of {name!r}", named[name], zero=True) for name in fits])
    if not weights.sum():
        raise DataError("Every weight is 0. Give at least one model some.")
    return weights / weights.sum()


def _meaning(fitted: Fitted, name: str) -> object:
    """What must agree between fits, for a variable to be the same thing in all."""
    description, variable, areas = fitted.description, fitted.posterior[name], fitted.support.areas
    labels = [variable[dim].to_numpy().tolist() for dim in variable.dims if dim not in ("chain", "draw")]
    times = np.diff(getattr(description.data, "times", [])).tolist()
    first_word = name.removeprefix("E_").split("_")[0]
    if first_word in ("N", "recruits"):
        return labels, None if areas is None else [f"{area:.4g}" for area in areas]
    if first_word == "D" and not name.startswith(("D_coef", "D_smooth", "D_sd", "D_z", "D_effect")):
        return labels
    if predictor := description.predictors.get("D" if name == "D0" else first_word):
        return (
            labels,
            predictor.formula,
            description.detection,
            description.mixture,
            description.straight,
            description.adjustments,
            description.movement,
            times,
        )
    return (
        (labels, description.M)
        if name == "psi"
        else (labels, description.mixture, description.adjustments and description.detection)
    )


def _shared(members: Sequence[Fitted]) -> list[str]:
    first, *others = members
    names = [str(name) for name in first.posterior if all(name in other.posterior for other in others)]
    shared = [name for name in names if all(_meaning(other, name) == _meaning(first, name) for other in others)]
    if "N" in names and "N" not in shared:
        warn(
            "These models have state-spaces of different areas, so their N are of different land, and only density is "
            "averaged. For N and for maps, give all of them one state-space or buffer.",
            FitWarning,
        )
    return shared


def average(
    fits: Mapping[Any, xr.DataTree], weights: Mapping[Any, float] | pd.Series | Sequence[float] | None = None
) -> xr.DataTree:
    """Mix the models' draws. `summary`, `predict`, `trend`, the density maps, `report` and `save` take the result.

    Its posterior has the abundances and densities, and each parameter that means the same in every model.

    Args:
        fits: `{name: fit}`, all of the same observations.
        weights: One for each model, in any scale; by default the stacking weights of `compare`.

    Examples:
        >>> forest = scr.fit(scr.scr_inhomogeneous(data, space, "D ~ forest"), random_seed=1, progressbar=False)
        >>> list(scr.summary(scr.average({"flat": idata, "forest": forest})).index[:2])
        ['D', 'N']
    """
    if not isinstance(fits, Mapping) or not fits:
        raise DataError("average takes a dict of named fits, as in {'flat': flat, 'hilly': hilly}.")
    require_same({name: Fitted(idata).support.observations() for name, idata in fits.items()})
    shares, names = _weights(fits, weights).sort_values(ascending=False, kind="stable"), list(fits)
    chains, draws = np.min([Fitted(idata).shape for idata in fits.values()], axis=0)
    trees = [fits[names[place]].isel(chain=slice(chains), draw=slice(draws)) for place in shares.index]
    members, size = [Fitted(tree) for tree in trees], chains * draws
    # Each model gets its share exactly, at places that are scattered so that the chains stay alike.
    source = np.random.default_rng(0).permutation(np.searchsorted(shares.cumsum(), (np.arange(size) + 0.5) / size))

    posterior = members[0].posterior[_shared(members)].drop_attrs(deep=False)
    for name, variable in list(posterior.items()):
        mixed = np.array([member.draws(str(name)) for member in members])[source, np.arange(size)]
        posterior[name] = variable.transpose("chain", "draw", ...).copy(
            data=mixed.reshape(chains, draws, *mixed.shape[1:])
        )
    groups = {"posterior": posterior, "latent": xr.Dataset({"member": members[0].labelled(source)})}
    for number, (tree, (place, share)) in enumerate(zip(trees, shares.items(), strict=True)):
        groups[f"{MEMBERS}/{number}"] = xr.Dataset(attrs={"name": str(names[place]), "weight": share})
        groups |= {f"{MEMBERS}/{number}/{name}": group.to_dataset() for name, group in tree.children.items()}
    return xr.DataTree.from_dict(groups)
