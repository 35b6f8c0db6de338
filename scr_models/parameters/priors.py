"""Parameters, and the priors that users give them."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions import transforms
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Transform
from pytensor.graph import Variable

from scr_models.errors import DataError, quoted, unknown
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.parameters.algebra import AS_WRITTEN, UNCOMPILED, untraced

type Prior = Tensor | ArrayLike  # a distribution, or a value to fix it at
type Priors = Mapping[str, Prior] | None

RANGES = {"logit": (0, 1), "simplex": (0, 1), "log": (0, np.inf), "identity": (-np.inf, np.inf), "arctanh": (-1, 1)}


@dataclass(frozen=True)
class Parameter:
    name: str
    link: str  # a key of RANGES
    default: Callable[[], Tensor]
    start: Array
    dim: str | None = None
    labels: Sequence[str] = ()
    spread: Array = 1.0  # about the default prior's sd, on the link scale
    basis: np.ndarray | None = None  # for slopes: the steps along which that prior is a standard normal
    standardised: bool = False  # whether it is the standard normals behind a smooth or a random effect
    from_elsewhere: bool = False  # whether it is known only by its prior, with `spread` for its error, even to `mle`
    freedom: float = math.inf  # the degrees of freedom of that error
    may_vanish: bool = False  # whether it is an sd that may well be 0, and so is judged on its natural scale
    may_be_zero: bool = False  # whether it is a rate that a user may fix at 0
    step: float = 1.0  # the size of a telling change, on the link scale
    unit: str | None = None  # where its name alone does not give it
    inner: bool = False  # whether it only shapes a distribution that other quantities sum up
    ridge: bool = False  # whether even `mle` keeps its prior, a wide normal about 0, so that an empty class has a peak
    row_dim: str | None = None  # for a square matrix, whose rows have the same labels

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(dim for dim in (self.row_dim, self.dim) if dim)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.labels),) * len(self.dims)

    @property
    def entries(self) -> list[str]:
        """The name of each of its numbers in a table."""
        places = itertools.product(self.labels, repeat=len(self.dims))
        return [f"{self.name}[{', '.join(place)}]" if place else self.name for place in places]

    def inside(self, value: np.ndarray) -> np.ndarray:
        """Just inside 1, a probability keeps a finite logit. `psi` needs none, and is 1 where N is known."""
        value = np.maximum(value, 1e-100) if self.may_be_zero else value
        return np.minimum(value, 1 - 1e-15) if self.link == "logit" and self.name != "psi" else value


_GIVEN: ContextVar[Mapping[str, Prior] | None] = ContextVar("priors", default=None)


@contextmanager
def minding_priors(priors: object) -> Iterator[None]:
    """While a model is built, what the survey chooses keeps the parameters that these priors are on."""
    token = _GIVEN.set(priors if isinstance(priors, Mapping) else None)
    try:
        yield
    finally:
        _GIVEN.reset(token)


def is_given(name: str) -> bool:
    """Whether the model that is being built has a prior on this parameter."""
    return name in given_priors()


def given_priors() -> Mapping[str, Prior]:
    """The priors of the model that is being built."""
    return _GIVEN.get() or {}


@cache
def storable(name: str) -> str:
    """A name for a variable. PyMC and netCDF keep the slash and the double colon for themselves."""
    return re.sub("/|:+", "_", name) if re.search("/|::|^:", name) else name


def _basis_logp(value: Tensor, basis: Tensor, inverse: Tensor, log_volume: Tensor) -> Tensor:
    steps = (inverse * value[..., None, :]).sum(axis=-1)
    return pm.logp(pm.Normal.dist(), steps).sum(axis=-1) - log_volume


def _basis_draw(
    basis: Tensor, inverse: Tensor, log_volume: Tensor, rng: np.random.Generator, size: tuple[int, ...] | None
) -> np.ndarray:
    basis = basis.reshape(basis.shape[-2:])
    return rng.standard_normal((*(size or ()), len(basis))) @ basis.T


def _basis_centre(variable: Tensor, size: Tensor, *parameters: Tensor) -> Tensor:
    return variable.zeros_like()


def normal_along(basis: np.ndarray) -> Tensor:
    """`basis @ z` for standard normal z. Its covariance is too ill-conditioned for `pm.MvNormal`."""
    parameters = basis, np.linalg.inv(basis), np.linalg.slogdet(basis).logabsdet
    functions = {"logp": _basis_logp, "random": _basis_draw, "support_point": _basis_centre}
    return pm.CustomDist.dist(*parameters, **functions, signature="(n,n),(n,n),()->(n)", class_name="OrthogonalNormal")


def check_distribution(what: str, distribution: Tensor) -> None:
    if not (isinstance(distribution, Variable) and distribution.owner and hasattr(distribution.owner.op, "ndim_supp")):
        raise DataError(
            f"{what} must be written as pm.X.dist(...), such as pm.Beta.dist(1, 9), not {quoted(distribution)}."
        )
    if distribution.name is not None:
        raise DataError(f"{what} is a variable of another model. Write it as pm.X.dist(...), with no name.")


@untraced()
def prior_draws(distribution: Tensor, size: int) -> np.ndarray:
    """Draws with a fixed seed, so that nothing derived from them varies between runs."""
    with np.errstate(all="ignore"):
        return np.asarray(pm.draw(change_dist_size(distribution, size, expand=True), random_seed=0, mode=AS_WRITTEN))


def is_fixed(prior: Prior) -> bool:
    return not isinstance(prior, Variable | str) and np.asarray(prior).dtype.kind in "iuf"


def fixed_value(parameter: Parameter, prior: Prior) -> np.ndarray:
    low, high = RANGES[parameter.link]
    value = np.asarray(prior, dtype=float)
    shape = parameter.shape
    if value.shape and not shape:
        raise DataError(
            f"The prior of {parameter.name} must be one number, which fixes it, or a distribution, not "
            f"{quoted(prior)}. For a range, write pm.Uniform.dist(lower, upper)."
        )
    if value.shape not in ((), shape):
        raise DataError(f"{parameter.name} needs one value, or one for each of {list(parameter.labels)}.")
    value = np.broadcast_to(value, shape).copy()
    if not (
        np.isfinite(value)
        & ((value > low) | ((parameter.may_vanish or parameter.may_be_zero) & (value == 0)))
        & (value <= high)
    ).all():
        raise DataError(f"{parameter.name} is fixed at {prior!s}, but it must be above {low} and at most {high}.")
    if parameter.link == "simplex" and not np.allclose(value.sum(axis=-1), 1):
        raise DataError(f"{parameter.name} needs a share for each of {list(parameter.labels)}, summing to 1.")
    return value


def sized(parameter: Parameter, distribution: Tensor) -> Tensor:
    """A copy of the parameter's shape; registering one object twice would alias two variables."""
    what = f"The prior of {parameter.name}"
    check_distribution(what, distribution)
    shape = parameter.shape
    try:
        draws = prior_draws(distribution, 2000)
    except NotImplementedError:
        raise DataError(
            f"{what} cannot be drawn from. An improper one, such as pm.HalfFlat, may leave N with no upper limit; "
            "use a wide proper prior, such as pm.Uniform.dist(0, ...)."
        ) from None
    low, high = RANGES[parameter.link]
    if draws.dtype.kind != "f":
        raise DataError(f"{what} must be a continuous distribution.")
    if draws.shape[1:] not in ((), (1,), shape, shape[1:]):
        raise DataError(
            f"{what} has the shape {draws.shape[1:]}, but {parameter.name} has {shape or 'a single value'}."
        )
    if parameter.link == "simplex" and not (draws.shape[1:][-1:] == shape[-1:] and np.allclose(draws.sum(axis=-1), 1)):
        raise DataError(f"{what} must be of {len(parameter.labels)} shares that sum to 1, such as a pm.Dirichlet.dist.")
    if ((draws < low) | (draws > high)).any():
        raise DataError(f"{what} reaches outside {low} to {high}. It is on the natural scale; use one with that range.")
    return change_dist_size(distribution, shape[:-1] if distribution.owner.op.ndim_supp else shape)


def check_names(priors: Priors, known: Sequence[str]) -> dict[str, Prior]:
    if priors is not None and not isinstance(priors, Mapping):
        raise DataError("priors must be a dict, as in priors={'sigma': pm.HalfNormal.dist(500)}.")
    for name in priors or {}:
        if name not in known:
            raise unknown("parameter in priors", name, known)
    return dict(priors or {})


class _SomeBoundedBelow(Transform):
    """For a vector of which only some entries have a lower bound. PyMC's own gives the others infinite values."""

    name = "interval"

    def __init__(self, lower: np.ndarray) -> None:
        self.bounded = 1.0 * np.isfinite(lower)
        self.free, self.lower = 1 - self.bounded, np.where(self.bounded, lower, 0)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log((value - self.lower) * self.bounded + self.free) + value * self.free

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (pt.exp(value * self.bounded) + self.lower) * self.bounded + value * self.free

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value * self.bounded


def _transform(variable: Tensor) -> dict[str, Transform]:
    """As an argument of `register_rv`, where PyMC's choice will not do."""
    for name, transform in {"LogitNormal": transforms.logodds, "LogNormalOverInterval": transforms.log}.items():
        if name in type(variable.owner.op).__name__:  # PyMC leaves a custom distribution with none
            return {"default_transform": transform}
    if not (variable.ndim and isinstance(variable.owner.op, pm.TruncatedNormal)):
        return {}
    lower, upper = (bound.eval(mode=UNCOMPILED) for bound in variable.owner.inputs[-2:])
    is_mixed = np.isinf(upper).all() and np.isinf(lower).any() and np.isfinite(lower).any()
    return {"default_transform": _SomeBoundedBelow(lower)} if is_mixed else {}


def add_parameter(parameter: Parameter, prior: Prior = None) -> Tensor:
    """Register a parameter in the current model, with its default prior if none is given."""
    model = pm.modelcontext(None)
    model.add_coords({dim: list(parameter.labels) for dim in parameter.dims})
    variable = parameter.default() if prior is None else sized(parameter, prior)
    return model.register_rv(variable, parameter.name, dims=parameter.dims or None, **_transform(variable))
