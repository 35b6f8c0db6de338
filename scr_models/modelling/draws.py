"""A posterior's draws beside the model that they are of."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from scr_models.errors import DataError, listing
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.engine import Evaluation
from scr_models.modelling.support import Support
from scr_models.parameters.priors import Parameter

SCORES = "scores"  # the group in which a sampler hands over the pointwise log-likelihoods that it computed anyway


class Completion(NamedTuple):
    """What a fit holds beside its sampler's draws."""

    posterior: xr.Dataset
    latent: xr.Dataset
    observed: xr.Dataset
    log_likelihood: xr.Dataset | None


class KernelDraw(NamedTuple):
    """What one pass of the kernel gives a fit; or, `stacked`, what every draw's does."""

    histories: np.ndarray  # each animal's log-likelihood
    log_p_star: np.ndarray
    kind: np.ndarray  # of each animal
    cell: np.ndarray  # of each animal, in each session that it spans
    session_shares: np.ndarray  # of the population, as (session, kind)
    log_kinds: np.ndarray
    detectable: np.ndarray  # P(in a session and detected | kind), for each session in turn; and what follows it

    @classmethod
    def of_scores(cls, histories: np.ndarray) -> "KernelDraw":
        """For a likelihood that is not the kernel's, and draws no animals."""
        return cls(histories, *[np.zeros(0, dtype=int)] * (len(cls._fields) - 1))


class Population(NamedTuple):
    """Draws of the animals that were there."""

    posterior: dict[str, xr.DataArray]
    undetected: np.ndarray  # (draw, session, kind)
    left: np.ndarray | None = None  # those alive after the last session, as (draw, kind, place), if no cells show it


class Detected(NamedTuple):
    """The population's size and its chances of detection, in each draw."""

    N: np.ndarray  # over all sessions
    chance: np.ndarray  # (draw, record): that one of its kind is detected
    p_star: np.ndarray  # that any animal is


class Draws:
    """Draws are numbered along the chains, one chain after another."""

    def __init__(self, idata: xr.DataTree, support: Support, parameters: Sequence[Parameter]) -> None:
        self.idata, self.support, self.description, self._parameters = idata, support, support.description, parameters
        self.posterior = idata["posterior"].to_dataset()
        if not {"chain", "draw"} <= set(self.posterior.dims):
            raise DataError(
                "The posterior needs its chain and draw dimensions. Select with lists, as in idata.sel(chain=[0])."
            )
        self.shape = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        self.size = self.shape[0] * self.shape[1]
        self._latent: dict[str, np.ndarray] = {}

    def flat(self, variable: xr.DataArray) -> np.ndarray:
        values = variable.transpose("chain", "draw", ...).to_numpy()
        return values.reshape(self.size, *values.shape[2:])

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
        if name not in self._latent:
            stored = self.idata["latent"].to_dataset()[name]
            self._latent[name] = self.flat(stored.sel(chain=self.posterior["chain"], draw=self.posterior["draw"]))
            if "record" in stored.dims:
                self._latent[name] = self.support.for_each_animal(self._latent[name])
        return self._latent[name]

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        return {parameter.name: parameter.inside(self.draws(parameter.name)) for parameter in self._parameters}

    def values(self, draw: int) -> dict[str, np.ndarray]:
        return {name: draws[draw] for name, draws in self.parameters.items()}

    def inputs(self, draw: int) -> Inputs:
        return self.support.inputs(self.values(draw))

    def typical(self) -> dict[str, np.ndarray]:
        """The posterior medians."""
        return {name: np.median(draws, axis=0) for name, draws in self.parameters.items()}

    @cached_property
    def expected_total(self) -> np.ndarray:
        return self.description.expected_total(self.parameters)

    def log_likelihood(self, of_y: xr.DataArray) -> xr.Dataset:
        """The scores of `y`, and then those of each animal, trial or transect that another variable observes.

        They are one variable, since ArviZ's LOO takes one at a time.
        """
        units = self.support.further_animals()
        if not units:
            return xr.Dataset({"y": of_y})
        if SCORES in self.idata.children:
            scores = [self.idata[SCORES][name].to_numpy() for name in units]
        else:
            each = [self.support.further_log_p(self.values(draw), np) for draw in range(self.size)]
            scores = [np.array([log_p[name] for log_p in each]) for name in units]
        labels = [*of_y[of_y.dims[-1]].to_numpy(), *itertools.chain(*units.values())]
        return xr.Dataset({"y": self.labelled(np.hstack([self.flat(of_y), *scores]), "unit", unit=labels)})

    def thinned(self, most: int) -> np.ndarray:
        return np.unique(np.linspace(0, self.size - 1, min(most, self.size)).round().astype(int))

    def rng(self, draw: int) -> np.random.Generator:
        """The draw's own random numbers, the same in every call and after saving."""
        chain, place = divmod(draw, self.shape[1])
        labels = (int(self.posterior.indexes[dim][at]) for dim, at in (("chain", chain), ("draw", place)))
        return np.random.default_rng([int(self.idata["latent"].attrs["seed"]), *labels])

    def labelled(self, values: ArrayLike, *dims: str, **coords: Any) -> xr.DataArray:
        """An array with a row for each draw, as (chain, draw, ...)."""
        values, dims = np.asarray(values), ("chain", "draw", *dims)
        known = {dim: self.posterior[dim] for dim in dims if dim in self.posterior.coords and dim not in coords}
        return xr.DataArray(values.reshape(*self.shape, *values.shape[1:]), dims=dims, coords=coords | known)


class Draw:
    """One draw, with what several tests of it share."""

    def __init__(self, draws: Draws, number: int) -> None:
        self.draws, self.number, self.values = draws, number, draws.values(number)

    @cached_property
    def inputs(self) -> Inputs:
        return self.draws.support.inputs(self.values)

    @cached_property
    def evaluation(self) -> Evaluation:
        return self.draws.support.engine.fields(self.inputs)

    @cached_property
    def detectable(self) -> np.ndarray:
        support = self.draws.support
        return support.engine.detectable(self.evaluation) if support.uses_kernel else support.detectable(self.values)

    @property
    def kinds(self) -> np.ndarray:
        """Each detected animal's."""
        return self.draws.latent("kind")[self.number]

    @property
    def cells(self) -> np.ndarray:
        return self.draws.latent("cell")[self.number]
