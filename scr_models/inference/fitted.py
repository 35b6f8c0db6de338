"""A fit and its description together, for everything that is computed from the draws."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from scr_models.errors import DataError, listing
from scr_models.inference.archive import FORMAT_VERSION, GROUP, from_group
from scr_models.likelihood.encounters import Inputs
from scr_models.models.description import Description
from scr_models.models.parameters import expected_total, parameters

# The last few descriptions, by checksum: a large survey's engine takes seconds to rebuild.
_recent: dict[str, Description] = {}


def remember(group: xr.Dataset, description: Description) -> None:
    for old in list(_recent)[:-1]:
        _recent.pop(old, None)
    _recent[group.attrs["checksum"]] = description


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads[T](
    work: Callable[[Any], T], items: Iterable[Any], cores: int | None = None, run: int = 16
) -> Iterator[T]:
    """Results in order, with only a few held at a time. Compiled code releases the GIL."""
    items, cores = list(items), cores or available_cores()
    with ThreadPoolExecutor(cores) as pool:
        for start in range(0, len(items), run * cores):
            runs = [items[at : at + run] for at in range(start, min(start + run * cores, len(items)), run)]
            for results in pool.map(lambda part: [work(item) for item in part], runs):
                yield from results


class Fitted:
    """Draws are numbered along the chains, one chain after another."""

    def __init__(self, idata: Any, description: Description | None = None) -> None:
        if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
            raise DataError(f"Expected a fit from scr.fit, scr.complete or scr.load, but got a {type(idata).__name__}.")
        if description is None:
            if GROUP not in idata.children:
                raise DataError(
                    "This fit does not carry its survey. After your own pm.sample, call scr.complete(idata, model)."
                )
            group = idata[GROUP].to_dataset()
            description = (
                _recent.get(group.attrs.get("checksum", ""))
                if group.attrs.get("format_version") == FORMAT_VERSION
                else None
            )
            description = description or from_group(group)
            remember(group, description)
        self.idata, self.description = idata, description
        self.posterior = idata["posterior"].to_dataset()
        if not {"chain", "draw"} <= set(self.posterior.dims):
            raise DataError(
                "The posterior needs its chain and draw dimensions. Select with lists, as in idata.sel(chain=[0])."
            )
        self.shape = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        self.size = self.shape[0] * self.shape[1]

    def flat(self, variable: xr.DataArray) -> np.ndarray:
        return (
            variable.transpose("chain", "draw", ...)
            .to_numpy()
            .reshape(self.size, *[n for dim, n in variable.sizes.items() if dim not in ("chain", "draw")])
        )

    def draws(self, name: str) -> np.ndarray:
        if name in self.description.fixed:
            return np.broadcast_to(self.description.fixed[name], (self.size, *self.description.fixed[name].shape))
        if name not in self.posterior:
            raise DataError(
                f"The posterior has no {name}; it has {listing(self.posterior)}. "
                "Sample this very model, and keep all its variables."
            )
        return self.flat(self.posterior[name])

    def latent(self, name: str) -> np.ndarray:
        """Draws of what was summed out, for the draws that the posterior has now."""
        return self.flat(
            self.idata["latent"].to_dataset()[name].sel(chain=self.posterior["chain"], draw=self.posterior["draw"])
        )

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        found = {own.name: (self.draws(own.name), own.link) for own in parameters(self.description)}
        # Just inside 1, a probability keeps a finite logit.
        return {
            name: np.minimum(draws, 1 - 1e-15) if link == "logit" and name != "psi" else draws
            for name, (draws, link) in found.items()
        }

    def values(self, draw: int) -> dict[str, np.ndarray]:
        return {name: draws[draw] for name, draws in self.parameters.items()}

    def inputs(self, draw: int) -> Inputs:
        return self.description.inputs(self.values(draw))

    def typical(self) -> dict[str, np.ndarray]:
        """The posterior medians."""
        return {name: np.median(draws, axis=0) for name, draws in self.parameters.items()}

    @cached_property
    def expected_total(self) -> np.ndarray:
        return expected_total(self.description, self.parameters)

    def thinned(self, most: int) -> np.ndarray:
        return np.unique(np.linspace(0, self.size - 1, min(most, self.size)).round().astype(int))

    def rng(self, draw: int) -> np.random.Generator:
        """The draw's own random numbers, the same in every call and after saving."""
        chain, place = divmod(draw, self.shape[1])
        labels = (int(self.posterior.indexes[dim][at]) for dim, at in (("chain", chain), ("draw", place)))
        return np.random.default_rng([int(self.idata["latent"].attrs["seed"]), *labels])

    def labelled(self, values: Any, *dims: str, **coords: Any) -> xr.DataArray:
        """An array with a row for each draw, as (chain, draw, ...)."""
        values = np.asarray(values)
        coords |= {
            dim: self.posterior[dim]
            for dim in ("chain", "draw", *dims)
            if dim in self.posterior.coords and dim not in coords
        }
        return xr.DataArray(
            values.reshape(*self.shape, *values.shape[1:]), dims=("chain", "draw", *dims), coords=coords
        )
