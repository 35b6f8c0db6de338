"""A fit's draws with its family, for everything that is computed from them. An average or an `mle` may stand in."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import norm

from scr_models.errors import DataError
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import Family
from scr_models.parameters.algebra import from_link, to_link
from scr_models.sampling.mle import MLE, gradients_around
from scr_models.storage.archive import family_in, members_of, require_fit

type Result = xr.DataTree | MLE

NORMAL_DRAWS = 4000


class Fitted(Draws):
    def __init__(self, idata: xr.DataTree, family: Family | None = None) -> None:
        require_fit(idata)
        self.family = family or family_in(idata)
        super().__init__(idata, self.family.support, self.family.all_parameters)

    @property
    def members(self) -> list["Fitted"]:
        """The fits that its draws come from."""
        return [self]

    @cached_property
    def source(self) -> np.ndarray:
        """Each draw's place among the members."""
        return np.zeros(self.size, dtype=int)

    def gathered(self, compute: Callable[["Fitted", np.ndarray], np.ndarray]) -> np.ndarray:
        """A row for each draw, from a function of a member and the numbers of its draws."""
        numbers = [np.flatnonzero(self.source == place) for place in range(len(self.members))]
        parts = [compute(member, draws) for member, draws in zip(self.members, numbers, strict=True) if len(draws)]
        return np.concatenate(parts)[np.argsort(np.concatenate(numbers))]

    def uncertain(self, values: np.ndarray, link: str, *dims: str, **coords: Any) -> xr.DataArray:
        """The draws to report of a quantity that has these values, one row for each draw."""
        return self.labelled(values, *dims, **coords)


class Averaged(Fitted):
    """Each draw is the same draw of one member. The family is that of the first, which has the most weight."""

    def __init__(self, idata: xr.DataTree) -> None:
        self._members = [Fitted(member) for member in members_of(idata)]
        super().__init__(idata, self._members[0].family)

    @property
    def members(self) -> list[Fitted]:
        return self._members

    @cached_property
    def source(self) -> np.ndarray:
        return self.latent("member")


class Linearised(NamedTuple):
    estimate: np.ndarray
    slopes: np.ndarray  # on the link scale, for a standard error along each axis of the covariance


class Estimated(Fitted):
    """Its draws are the estimate, and then points just around it for the delta method."""

    def __init__(self, result: MLE) -> None:
        if result.nearby is None:
            raise DataError("This result does not carry its model. Get one from scr.mle.")
        family, points, self._step_lengths = result.nearby
        points = [values | {name: one.value for name, one in family.derived(values, np).items()} for values in points]
        arrays = {name: np.array([[values[name] for values in points]]) for name in points[0]}
        posterior = {
            name: (("chain", "draw", *(f"{name}_{axis}" for axis in range(2, array.ndim))), array)
            for name, array in arrays.items()
        }
        super().__init__(xr.DataTree.from_dict({"posterior": xr.Dataset(posterior)}), family)

    def linearised(self, values: np.ndarray, link: str) -> Linearised:
        with np.errstate(all="ignore"):
            slopes = gradients_around(to_link(link, values), self._step_lengths)
        return Linearised(values[0], np.where(np.ptp(values, axis=0) == 0, 0, slopes))

    def uncertain(self, values: np.ndarray, link: str, *dims: str, **coords: Any) -> xr.DataArray:
        """Normal on the link scale, in pairs, so that their median is the estimate."""
        estimate, slopes = self.linearised(values, link)
        half = np.linalg.qr(np.random.default_rng(0).standard_normal((NORMAL_DRAWS // 2, len(slopes))))[0]
        normals = np.concatenate([half, -half]) * np.sqrt(len(half))
        with np.errstate(all="ignore"):
            errors = np.tensordot(normals, slopes, 1)
            # An estimate that the data do not determine has errors past any number.
            draws = from_link(link, to_link(link, estimate) + (errors if link == "identity" else errors.clip(-80, 80)))
        if not np.isfinite(draws).all():
            raise DataError(
                "The data do not determine this quantity, so mle gives it no finite interval. Simplify the model, or "
                "use scr.fit."
            )
        coords |= {"chain": [0], "draw": range(NORMAL_DRAWS)}
        return xr.DataArray(draws[None], dims=("chain", "draw", *dims), coords=coords)


def fit_or_average(idata: xr.DataTree) -> Fitted:
    return Averaged(idata) if members_of(idata) else Fitted(idata)


def any_result(result: Result) -> Fitted:
    return Estimated(result) if isinstance(result, MLE) else fit_or_average(result)


def group_sizes(fitted: Fitted) -> xr.DataArray | None:
    """Draws of the mean number of individuals in a group, to go with those of `uncertain`. None without sizes."""
    if (typical := fitted.family.group_size(fitted.members[0].values(0))) is None:
        return None

    def means(member: Fitted, draws: np.ndarray) -> np.ndarray:
        totals = (member.family.group_size(member.values(draw)) for draw in draws)
        return np.array([total.value for total in totals if total])

    sizes = fitted.uncertain(fitted.gathered(means), "log")
    errors = np.random.default_rng(0).permutation(norm.ppf((np.arange(sizes.size) + 0.5) / sizes.size))
    return sizes * np.exp(np.sqrt(typical.variance) * errors).reshape(sizes.shape)
