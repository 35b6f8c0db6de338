"""A posterior's draws beside the model that they are of."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from scr_models.errors import DataError, listing
from scr_models.model.protocols import Exposure, Observable, Sampled, SumsOut
from scr_models.model.records import for_each_animal
from scr_models.model.specification import Specification
from scr_models.model.states import Animals

SCORES = "scores"  # the group in which a sampler hands over the pointwise log-likelihoods that it computed anyway


class Draws:
    """Draws are numbered along the chains, one chain after another."""

    is_posterior = True  # and not an estimate with the points around it

    def __init__(self, idata: xr.DataTree, specification: Specification) -> None:
        self.idata = idata
        self.specification = specification
        self.states = specification.states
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
        if name in self.specification.fixed:
            return np.broadcast_to(self.specification.fixed[name], (self.size, *self.specification.fixed[name].shape))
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
                self._latent[name] = for_each_animal(self._latent[name], self.specification.engines.lead.records)
        return self._latent[name]

    @cached_property
    def parameters(self) -> dict[str, np.ndarray]:
        return {
            parameter.name: parameter.inside(self.draws(parameter.name))
            for parameter in self.specification.all_parameters
        }

    def values(self, draw: int) -> dict[str, np.ndarray]:
        return {name: draws[draw] for name, draws in self.parameters.items()}

    def typical(self) -> dict[str, np.ndarray]:
        """The posterior medians."""
        return {name: np.median(draws, axis=0) for name, draws in self.parameters.items()}

    @cached_property
    def expected_total(self) -> np.ndarray:
        return self.specification.total(self.parameters)

    def thinned(self, most: int) -> np.ndarray:
        return np.unique(np.linspace(0, self.size - 1, min(most, self.size)).round().astype(int))

    def rng(self, draw: int) -> np.random.Generator:
        """The draw's own random numbers, the same in every call and after saving."""
        chain, place = divmod(draw, self.shape[1])
        labels = (int(self.posterior.indexes[dim][at]) for dim, at in (("chain", chain), ("draw", place)))
        return np.random.default_rng([int(self.idata["latent"].attrs["seed"]), *labels])

    def labelled(self, values: ArrayLike, *dims: str, **coords: Any) -> xr.DataArray:
        """An array with a row for each draw, as (chain, draw, ...)."""
        values = np.asarray(values)
        dims = ("chain", "draw", *dims)
        known = {dim: self.posterior[dim] for dim in dims if dim in self.posterior.coords and dim not in coords}
        return xr.DataArray(values.reshape(*self.shape, *values.shape[1:]), dims=dims, coords=coords | known)

    @property
    def members(self) -> list[Any]:
        """The fits that its draws come from."""
        return [self]

    @cached_property
    def source(self) -> np.ndarray:
        """Each draw's place among the members."""
        return np.zeros(self.size, dtype=int)

    @property
    def weights(self) -> np.ndarray:
        """Each draw's weight in the point estimate."""
        return np.full(self.size, 1 / self.size)

    def gathered(self, compute: Callable[[Any, np.ndarray], np.ndarray], most: int | None = None) -> np.ndarray:
        """A row for each draw, or for `most` of them, from a function of a member and the numbers of its draws."""
        chosen = self.thinned(most or self.size)
        numbers = [chosen[self.source[chosen] == place] for place in range(len(self.members))]
        parts = [compute(member, draws) for member, draws in zip(self.members, numbers, strict=True) if len(draws)]
        return np.concatenate(parts)[np.argsort(np.concatenate(numbers))]

    def uncertain(self, values: np.ndarray, link: str, *dims: str, **coords: Any) -> xr.DataArray:
        """The draws to report of a quantity that has these values, one row for each draw."""
        return self.labelled(values, *dims, **coords)

    def summarised(self, values: np.ndarray, link: str, prob: float) -> np.ndarray:
        """The estimate, its error and the ends of its interval, for each column of the draws' values."""
        ends = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        return np.column_stack([np.median(values, axis=0), values.std(axis=0, ddof=1), *ends])


class Draw:
    """One draw, with what several tests of it share.

    Its animals' kinds and cells are the fit's own; or, given an `engine` and `rng`, are drawn from that one's records.
    """

    def __init__(
        self, draws: Draws, number: int, engine: Observable | None = None, rng: np.random.Generator | None = None
    ) -> None:
        self.draws = draws
        self.number = number
        self.values = draws.values(number)
        self._engine = engine or draws.specification.engines.lead
        self._rng = rng

    @property
    def total(self) -> float:
        return self.draws.specification.total(self.values)

    @cached_property
    def exposure(self) -> Exposure:
        return cast(SumsOut, self._engine).exposure(self.values)

    @cached_property
    def _states(self) -> Sampled:
        assert self._rng is not None
        uniforms = self._rng.random((len(self._engine.units["y"]), 2))
        return cast(SumsOut, self._engine).drawn_states(self.values, uniforms)

    @property
    def kinds(self) -> np.ndarray:
        """Each detected animal's."""
        return self._states["kind"] if self._rng else self.draws.latent("kind")[self.number]

    @property
    def cells(self) -> np.ndarray:
        """Each detected animal's, among those of all sessions."""
        return self._states["cell"][:, 0] if self._rng else self.draws.latent("cell")[self.number]

    def animals(self, sessions: np.ndarray) -> Animals:
        """The detected animals, which are of these sessions."""
        return Animals(sessions, self.kinds, self.cells - self.draws.states.starts[sessions])


AT_ESTIMATE = "the normal approximation"  # the sampler of the draws that stand for a result of mle
