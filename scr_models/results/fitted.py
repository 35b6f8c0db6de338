"""A fit's draws with its model, for everything that is computed from them. An average or an `mle` may stand in."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import norm

from scr_models.errors import DataError
from scr_models.model.draws import Draws
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import from_link, link_slope, to_link
from scr_models.results.populations import Result, only_population
from scr_models.sampling.mle import MLE, AveragedMLE, doubt_of_variance, gradients_around, half_width
from scr_models.storage.archive import members_of, require_fit, specification_in

NORMAL_DRAWS = 4000


class Fitted(Draws):
    def __init__(self, idata: xr.DataTree, specification: Specification | None = None) -> None:
        require_fit(idata)
        idata = only_population(idata)
        super().__init__(idata, specification or specification_in(idata))


class Averaged(Fitted):
    """Each draw is the same draw of one member. The model is that of the first, which has the most weight."""

    def __init__(self, idata: xr.DataTree) -> None:
        self._members = [Fitted(member) for member in members_of(idata)]
        super().__init__(idata, self._members[0].specification)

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

    def __init__(self, result: MLE, before: int = 0, after: int = 0) -> None:
        """In an average, the estimate is repeated `before` and `after` them, where the other models' draws are."""
        result = only_population(result)
        if result.nearby is None:
            raise DataError("This result does not carry its model. Get one from scr.mle.")
        spec, points, self._step_lengths = result.nearby
        self.result = result
        self._own = slice(before, before + len(points))
        points = [values | {name: one.value for name, one in spec.derived(values, np).items()} for values in points]
        points = points[:1] * before + points + points[:1] * after
        arrays = {name: np.array([[values[name] for values in points]]) for name in points[0]}
        posterior = {
            name: (("chain", "draw", *(f"{name}_{axis}" for axis in range(2, array.ndim))), array)
            for name, array in arrays.items()
        }
        super().__init__(xr.DataTree.from_dict({"posterior": xr.Dataset(posterior)}), spec)

    @property
    def weights(self) -> np.ndarray:
        return 1.0 * (np.arange(self.size) == self._own.start)

    def gathered(self, compute: Callable[[Fitted, np.ndarray], np.ndarray], most: int | None = None) -> np.ndarray:
        return super().gathered(compute)  # the delta method needs every point

    def summarised(self, values: np.ndarray, link: str, prob: float) -> np.ndarray:
        estimate, slopes = self.linearised(values, link)
        error = np.linalg.norm(slopes, axis=0)
        with np.errstate(all="ignore"):
            reach = half_width(error if link == "identity" else np.minimum(error, 40), self._doubt(slopes), prob)
            ends = from_link(link, to_link(link, estimate) + np.array([-reach, reach]))
        return np.column_stack([estimate, link_slope(link, estimate) * error, *ends])

    def _doubt(self, slopes: np.ndarray) -> np.ndarray:
        def of_logs(name: str) -> np.ndarray:
            return self.linearised(self.draws(name), "log").slopes if name in self.posterior else np.zeros(0)

        return doubt_of_variance(self.specification.parameters, slopes, of_logs)

    def linearised(self, values: np.ndarray, link: str) -> Linearised:
        values = values[self._own]
        with np.errstate(all="ignore"):
            slopes = gradients_around(to_link(link, values), self._step_lengths)
        return Linearised(values[0], np.where((np.ptp(values, axis=0) == 0) | ~np.isfinite(slopes), 0, slopes))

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


class EstimatedAverage(Estimated):
    """Its draws are those of each member in turn."""

    def __init__(self, average: AveragedMLE) -> None:
        results = list(average.members.values())
        ends = np.cumsum([0, *(len(result.nearby.values) if result.nearby else 0 for result in results)]).tolist()
        self._members = [Estimated(one, ends[k], ends[-1] - ends[k + 1]) for k, one in enumerate(results)]
        self.result, self._shares = average, average.weights.to_numpy()  # type: ignore[assignment]
        self.source = np.repeat(np.arange(len(results)), np.diff(ends))
        first = self._members[0].posterior
        shared = {row.partition("[")[0] for row in average.table.index}
        mixed = {
            name: np.array([one.draws(str(name)) for one in self._members])[self.source, np.arange(ends[-1])][None]
            for name in first
            if name in shared
        }
        posterior = xr.Dataset({name: (first[name].dims, values) for name, values in mixed.items()})
        posterior = posterior.assign_coords(chain=[0], draw=range(ends[-1]))
        Fitted.__init__(self, xr.DataTree.from_dict({"posterior": posterior}), self._members[0].specification)

    @property
    def members(self) -> list[Fitted]:
        return [*self._members]

    @property
    def weights(self) -> np.ndarray:
        return self._shares @ np.array([member.weights for member in self._members])

    def linearised(self, values: np.ndarray, link: str) -> Linearised:
        """The variance is that within the models plus that between them (Burnham and Anderson 2004)."""
        parts = [member.linearised(values, link) for member in self._members]
        estimate = np.tensordot(self._shares, np.array([part.estimate for part in parts]), 1)
        errors = [
            np.sqrt(share) * np.concatenate([link_slope(link, own) * slopes, (own - estimate)[None]])
            for share, (own, slopes) in zip(self._shares, parts, strict=True)
        ]
        return Linearised(estimate, np.concatenate(errors) / np.maximum(link_slope(link, estimate), 1e-300))


def is_mle(result: object) -> bool:
    return isinstance(result, MLE | AveragedMLE)


def named_members(result: Result) -> dict[str, Result]:
    """The fits of an average, the weightiest first; none for a single fit."""
    if isinstance(result, MLE | AveragedMLE):
        return dict(result.members) if isinstance(result, AveragedMLE) else {}
    return {member.attrs["name"]: member for member in members_of(result)}


def fit_or_average(idata: xr.DataTree) -> Fitted:
    return Averaged(idata) if members_of(idata) else Fitted(idata)


def any_result(result: Result) -> Fitted:
    if isinstance(result, AveragedMLE):
        return EstimatedAverage(result)
    return Estimated(result) if isinstance(result, MLE) else fit_or_average(result)


def single_result(result: Result) -> Fitted:
    if isinstance(result, AveragedMLE):
        raise DataError("This is an average of models, which has no parameters of its own. Pass one of its members.")
    return Estimated(result) if isinstance(result, MLE) else Fitted(result)


def has_groups(fitted: Fitted) -> bool:
    """Whether N counts groups whose sizes were recorded."""
    return fitted.specification.population.groups is not None


def variance_of_mean_size(fitted: Fitted) -> float:
    """Of its log, from having measured only some groups. A formula on size leaves none outside the parameters."""
    groups = fitted.specification.population.groups
    return groups.mean(fitted.members[0].typical()).variance if groups else 0.0


def size_errors(fitted: Fitted, number: int) -> np.ndarray:
    """So many factors with that variance, which are the same at every call."""
    errors = np.random.default_rng(0).permutation(norm.ppf((np.arange(number) + 0.5) / number))
    return np.exp(np.sqrt(variance_of_mean_size(fitted)) * errors)


def group_sizes(fitted: Fitted) -> xr.DataArray | None:
    """Draws of the mean number of individuals in a group, to go with those of `uncertain`. None without sizes."""
    if not has_groups(fitted):
        return None

    def means(member: Fitted, draws: np.ndarray) -> np.ndarray:
        groups = member.specification.population.groups
        assert groups
        return np.array([groups.mean(member.values(draw)).value for draw in draws])

    sizes = fitted.uncertain(fitted.gathered(means), "log")
    return sizes * size_errors(fitted, sizes.size).reshape(sizes.shape)


def require_named(call: str, fits: object) -> None:
    """One fit is a mapping too, of its groups."""
    if isinstance(fits, xr.DataTree) or not isinstance(fits, Mapping) or not fits:
        raise DataError(f"{call} takes one dict of named results, as in {call}({{'flat': flat, 'hilly': hilly}}).")
