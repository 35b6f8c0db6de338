"""What a sampler is given, and what it gives back."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from scr_models.compiled.routines import Reals
from scr_models.compiled.views import viewer

if TYPE_CHECKING:
    import xarray as xr

GRADIENT, RECORD = range(2)  # what an evaluation leaves, beside the log density


class Run(NamedTuple):
    """How long to sample, and how."""

    draws: int
    tune: int | None
    chains: int
    cores: int
    progressbar: bool


class Evaluator(NamedTuple):
    """A log density for compiled code, in one thread. `function(context, mode)` reads and fills the arrays."""

    function: int  # its address
    context: int
    n_uniforms: int
    n_kept: int
    x: Reals
    uniforms: Reals  # the random numbers that a record uses
    log_density: Reals
    gradient: Reals
    kept: Reals


view_evaluator = viewer(Evaluator)


class Target(Protocol):
    """A log density, with whatever is to be recorded at each draw."""

    @property
    def n_uniforms(self) -> int:
        """How many random numbers a record uses."""

    @property
    def cost(self) -> int:
        """A rough measure of the work in one evaluation."""

    def density(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""

    def record(self, points: np.ndarray, rng: np.random.Generator, cores: int = 1) -> np.ndarray:
        """A row for each point."""

    def evaluator(self) -> AbstractContextManager[int]:
        """The address of an `Evaluator` for this thread."""


class Trace(NamedTuple):
    """The records of the draws, one chain after another, and the sampler's statistics."""

    rows: np.ndarray
    stats: "xr.Dataset"
    discarded: tuple[str, ...] = ()  # the runs that came before it, and why each was thrown away


class Unsuited(Exception):
    """A sampler gives up on this density. The message says why."""
