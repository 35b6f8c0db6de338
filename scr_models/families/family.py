"""A family: an open model as one object. `adapter` shows it to all other code as a specification."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from scr_models.families.description import Description
from scr_models.families.support import Support
from scr_models.likelihood.arrays import Backend
from scr_models.model.defaults import Default
from scr_models.model.draws import Draws
from scr_models.model.notes import Note, Quantity
from scr_models.model.protocols import Sampled
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Parameter


class Everyone(NamedTuple):
    """Draws of the animals that were there."""

    posterior: dict[str, xr.DataArray]
    undetected: np.ndarray  # (draw, session, kind)
    left: np.ndarray | None = None  # those alive after the last session, as (draw, kind, place), if no cells show it


class Family:
    """A kind of open model, bound to the description of one."""

    support_type: ClassVar[type[Support]]
    whole_population: str | None = "N_super"  # the variable that M bounds; None where there is no abundance
    vital_rates: ClassVar[tuple[str, ...]] = ("phi", "f")  # the parameters that a report leads with, beside N

    def __init__(self, description: Description) -> None:
        self.description = description
        self.data = description.data

    def __reduce__(self) -> tuple[type[Self], tuple[Description]]:
        return type(self), (replace(self.description),)

    @cached_property
    def support(self) -> Any:
        return self.support_type(self.description)

    def but(self, **changes: Any) -> Self:
        """A copy that keeps the engine, for changes that leave the survey and the design as they are."""
        copy = type(self)(replace(self.description, **changes))
        copy.support.share_engine(self.support)
        return copy

    def defaults(self) -> dict[str, Default]:
        """Each parameter's link and default prior."""
        raise NotImplementedError

    def further_parameters(self) -> list[Parameter]:
        return []

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        """What follows from the parameters alone."""
        raise NotImplementedError

    def coords(self) -> dict[str, list[str]]:
        """The labels of the dimensions of those."""
        return {"interval": self.data.sessions[:-1]}

    def population(self, draws: Draws, sampled: Sampled, rng: np.random.Generator) -> Everyone:
        raise NotImplementedError

    def chances_alive(self, draws: Draws, numbers: np.ndarray) -> np.ndarray:
        """Each animal's chance of being alive in each session, as a mean over these draws."""
        return np.mean(draws.latent("cell")[numbers] >= 0, axis=0)

    def notes(self) -> Iterator[Note]:
        raise NotImplementedError
