"""Carry the doubt between models into N, density and the maps."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.utils import ELPDData
from scipy.special import softmax
from scipy.stats import norm

from scr_models.errors import DataError, FitWarning, listing, positive, warn
from scr_models.model.facts import habitat_of, observations, times_of, vital_rates
from scr_models.model.notes import Meaning
from scr_models.model.observations import require_same
from scr_models.model.protocols import Timeline
from scr_models.parameters.algebra import from_link, link_slope, to_link
from scr_models.progress import shows_progress
from scr_models.results.compare import compare, ranking, scores_of, unconverged
from scr_models.results.fitted import Estimated, Fitted, is_mle, require_named, single_result
from scr_models.results.populations import Result, only_population
from scr_models.results.summary import row_links
from scr_models.sampling.mle import MLE, AveragedMLE
from scr_models.storage.archive import MEMBERS

type Weights = Mapping[Any, float] | pd.Series | Sequence[float] | str | None

DROPPED, PLAUSIBLE = 0.05, 0.15  # a stacking weight, and a pseudo-BMA+ weight


def default_weights(scores: Mapping[Any, ELPDData], failed: Collection[Any] = ()) -> pd.Series:
    """Stacking's, unless they drop a model that LOO cannot tell from the best.

    Stacking seeks the best forecast of a capture, and one of two like models is enough for that. Their N may still
    differ, so pseudo-BMA+ (Yao et al. 2018) then keeps both.
    """
    if failed:
        sound = {name: score for name, score in scores.items() if name not in failed}
        return default_weights(sound).reindex(list(scores), fill_value=0.0)
    stacking = ranking(scores)["weight"].clip(lower=0)[list(scores)]
    pointwise = np.array([score.elpd_i.to_numpy() for score in scores.values()])
    pointwise -= pointwise.mean(axis=0)
    covariance = np.atleast_2d(np.cov(pointwise, ddof=0)) * pointwise.shape[1]
    totals = np.random.default_rng(0).multivariate_normal(pointwise.sum(axis=1), covariance, 20_000)
    pseudo_bma = pd.Series(softmax(totals, axis=1).mean(axis=0), stacking.index)
    dropped = stacking.index[(stacking < DROPPED) & (pseudo_bma > PLAUSIBLE)]
    if not len(dropped):
        return stacking
    warn(
        f"Stacking gives almost no weight to {listing(map(repr, dropped))}, which LOO cannot tell from the best "
        "model. To keep the doubt between them, the average has pseudo-BMA+ weights: "
        f"{listing(f'{name!r} {weight:.2f}' for name, weight in pseudo_bma.items())}. Pass weights= to choose others.",
        FitWarning,
    )
    return pseudo_bma


def _weights(fits: Mapping[Any, Any], given: Weights) -> pd.Series:
    if isinstance(given, str):
        given = compare(fits, given)["weight"].clip(lower=0)
    elif given is None:
        by_aic = any(map(is_mle, fits.values()))
        given = compare(fits)["weight"] if by_aic else default_weights(scores_of(fits), unconverged(fits))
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


def _meaning(fitted: Fitted, name: str, of_its_land: bool) -> object:
    """What must agree between fits, for a variable to be the same thing in all.

    `of_its_land` says that density varies over the habitat, so that its mean depends on the state-space.
    """
    spec = fitted.specification
    variable = fitted.posterior[name]
    areas = spec.population.extent.reported_areas
    labels = [variable[dim].to_numpy().tolist() for dim in variable.dims if dim not in ("chain", "draw")]
    times = np.diff(times_of(fitted.specification)).tolist()
    first_word = name.removeprefix("E_").split("_")[0]
    land = None if areas is None else [f"{area:.4g}" for area in areas]
    if name.endswith("_by_interval"):
        return labels, times
    if first_word in ("N", "recruits"):
        return labels, None if name.endswith(("_all_strata", "_by_stratum")) else land
    if first_word == "D" and not name.startswith(("D_coef", "D_smooth", "D_sd", "D_z", "D_effect")):
        return labels, land if of_its_land else None
    owners = [one for one in spec.predictors if f"{name}_".startswith(f"{one}_") or (one, name) == ("D", "D0")]
    of_parts = [note.of(name, bool(owners)) for note in spec.notes(Meaning)]
    if owners:
        return labels, spec.predictors[max(owners, key=len)].formula, of_parts, times
    return (labels, spec.size.M) if name == "psi" else (labels, [meaning for meaning in of_parts if meaning])


def _varies_in_space(fitted: Fitted) -> bool:
    if not fitted.states.spaces:
        return False
    habitat = habitat_of(fitted.specification)
    return any(np.ptp(habitat.density.matrix[habitat.cells_of(k)], axis=0).any() for k in range(len(habitat.spaces)))


def _require_same_things(fits: Mapping[Any, Result]) -> None:
    """Multipliers turn a density of cues or signs into one of animals, and LOO cannot see them."""
    given = {
        name: sorted(single_result(idata).specification.population.extent.divisors) for name, idata in fits.items()
    }
    if len({len(names) for names in given.values()}) > 1:
        each = "; ".join(f"{name!r} has {listing(names)}" for name, names in given.items())
        raise DataError(
            f"These fits have different multipliers ({each}), so their N and D count different things. Give each "
            "model the same multipliers."
        )


def _with_mean_rates(fitted: Fitted) -> Fitted:
    """With quantities that mean the same whatever the formulas of its vital rates."""
    spec = fitted.specification
    timeline = cast(Timeline, spec.population.timeline)
    rates = {}
    for name in timeline.vital_rates:
        means = [timeline.mean_rate(name, spec.total(one), one) for one in map(fitted.values, range(fitted.size))]
        rates[f"{name}_by_interval"] = fitted.labelled(means, "interval", interval=list(fitted.states.sessions[:-1]))
    idata = fitted.idata.copy()
    idata["posterior"] = fitted.posterior.assign(rates)
    return Fitted(idata, fitted.specification)


def _shared(members: Sequence[Fitted]) -> list[str]:
    first, *others = members
    names = [str(name) for name in first.posterior if all(name in other.posterior for other in others)]
    uneven = any(map(_varies_in_space, members))
    shared = [
        name for name in names if all(_meaning(one, name, uneven) == _meaning(first, name, uneven) for one in others)
    ]
    if {"D", "E_D"} & set(names) - set(shared):
        raise DataError(
            "These models have state-spaces of different areas, and density varies over them, so both their N and "
            "their D are of different land. Give all of them one state-space."
        )
    if {"N", "E_N"} & set(names) - set(shared):
        warn(
            "These models have state-spaces of different areas, so their N are of different land, and only density is "
            "averaged. For N and for maps, give all of them one state-space or buffer.",
            FitWarning,
        )
    return shared


def _averaged_estimates(results: Mapping[str, MLE], shares: np.ndarray) -> AveragedMLE:
    members = [Estimated(result) for result in results.values()]
    unlike = {str(name) for member in members for name in member.posterior} - set(_shared(members))
    if "E_N" in unlike:
        unlike |= {row.partition("[")[0] for row in members[0].result.table.index if row.startswith("N")}
    rows = {}
    for row, link in row_links(members[0]).items():
        if row.partition("[")[0] not in unlike and all(row in result.table.index for result in results.values()):
            each, errors, uppers = np.array(
                [result.table.loc[row, ["estimate", "se", "upper"]] for result in results.values()]
            ).T
            estimate = shares @ each
            error = np.hypot.reduce(np.sqrt(shares) * np.hypot(errors, each - estimate))  # squares could overflow
            with np.errstate(all="ignore"):
                # A variance from few transects makes an interval reach further than a normal's.
                quantiles = (to_link(link, uppers) - to_link(link, each)) * link_slope(link, each) / errors
                quantile = shares @ np.fmax(np.where(np.isfinite(quantiles), quantiles, 0), norm.ppf(0.975))
                reach = quantile * np.nan_to_num(error / link_slope(link, estimate)) * np.array([-1, 1])
                rows[row] = [estimate, error, *from_link(link, to_link(link, estimate) + reach)]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "lower", "upper"])
    return AveragedMLE(table, pd.Series(shares, list(results), name="weight"), dict(results))


@shows_progress
def average(fits: Mapping[Any, Any], weights: Weights = None) -> Any:
    """Average over models. `summary`, `estimates`, `predict`, `trend`, the maps, `report` and `save` take the result.

    Results of `mle` are averaged on the natural scale, and each standard error includes the differences between the
    models (Burnham and Anderson 2004). Posteriors are averaged by mixing their draws.

    The mixed posterior has the abundances and densities, and each parameter that means the same in every model. Where
    survival or recruitment has a formula, it has `phi_by_interval` and `f_by_interval`, the means over the animals.

    Args:
        fits: `{name: fit}`, all of the same observations, and all from `fit` or all from `mle`.
        weights: One for each model, in any scale; by default the stacking weights of `compare`, or pseudo-BMA+
            weights if stacking drops a model that LOO cannot tell from the best. For `mle` the default is the AIC
            weights. The name of a criterion, such as `"aicc"`, gives the weights of `compare` by that.

    Returns:
        A `DataTree` like a fit, or an `AveragedMLE`.

    Examples:
        >>> forest = scr.fit(scr.scr_inhomogeneous(data, space, "D ~ forest"), random_seed=1, progressbar=False)
        >>> list(scr.summary(scr.average({"flat": idata, "forest": forest})).index[:2])
        ['D', 'N']
    """
    require_named("average", fits)
    fits = {name: only_population(result) for name, result in fits.items()}
    if len({is_mle(result) for result in fits.values()}) > 1:
        raise DataError("average takes results of fit or results of mle, and not some of each. Fit them all one way.")
    require_same({name: observations(single_result(result).specification) for name, result in fits.items()})
    _require_same_things(fits)
    shares = _weights(fits, weights).sort_values(ascending=False, kind="stable")
    names = list(fits)
    if is_mle(fits[names[0]]):
        return _averaged_estimates({str(names[place]): fits[names[place]] for place in shares.index}, shares.to_numpy())
    chains, draws = np.min([Fitted(idata).shape for idata in fits.values()], axis=0)
    trees = [fits[names[place]].isel(chain=slice(chains), draw=slice(draws)) for place in shares.index]
    members = [Fitted(tree) for tree in trees]
    size = chains * draws
    # Each model gets its share exactly, at places that are scattered so that the chains stay alike.
    source = np.random.default_rng(0).permutation(np.searchsorted(shares.cumsum(), (np.arange(size) + 0.5) / size))

    predictors = (
        member.specification.predictors[name] for member in members for name in vital_rates(member.specification)
    )
    if any(predictor.width for predictor in predictors):
        members = [_with_mean_rates(member) for member in members]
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
