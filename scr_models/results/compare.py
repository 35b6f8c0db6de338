"""Compare models by LOO, WAIC or AIC."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from arviz_stats.utils import ELPDData
from scipy.optimize import brentq
from scipy.special import log_expit, logsumexp, softmax

from scr_models.errors import DataError, FitWarning, choose, listing, warn
from scr_models.model.changes import specification_of
from scr_models.model.facts import observations, recorded_traits, wording
from scr_models.model.graph import further_units
from scr_models.model.notes import Caveat
from scr_models.model.observations import Observations, of_several, require_same
from scr_models.model.records import first_of_each, for_each_animal, rippled
from scr_models.model.specification import Specification, scoped
from scr_models.progress import counted, shows_progress
from scr_models.results.checks import mixing, prior_records
from scr_models.results.completion import with_further_units
from scr_models.results.display import BY_LIKELIHOOD, Ranking
from scr_models.results.fitted import Fitted, is_mle, require_named
from scr_models.results.populations import named_populations
from scr_models.samplers.target import Run
from scr_models.sampling.choice import sample_marked
from scr_models.sampling.covariates import fitted_alone
from scr_models.sampling.detours import Untranslatable
from scr_models.sampling.mle import MLE, checked_c_hat
from scr_models.storage.archive import model_checksum
from scr_models.tables.from_r import with_plain_text
from scr_models.threads import available_cores

MOST_WAIC_VARIANCE = 0.4
FAILED_RHAT = 1.2  # past this, the chains are not of one posterior


@dataclass(kw_only=True, repr=False)
class WAIC(ELPDData):
    _kind: ClassVar[str] = "waic"


def _each(idata: xr.DataTree) -> list[Fitted]:
    return [Fitted(own) for own in named_populations(idata).values() or [idata]]


def _specifications(idata: xr.DataTree) -> list[Specification]:
    return [fitted.specification for fitted in _each(idata)]


def _observations(idata: xr.DataTree) -> Observations:
    each = {spec.scope: observations(spec) for spec in _specifications(idata)}
    return of_several(each) if len(each) > 1 else next(iter(each.values()))


def _records(idata: xr.DataTree, by_unit: xr.DataArray) -> np.ndarray | None:
    """Where many of the units are alike, each one's place among the distinct ones."""
    records = _specifications(idata)[0].engines.lead.records
    return records if records is not None and len(records) == by_unit.shape[-1] else None


def _point_out_caveats(idata: xr.DataTree) -> None:
    for reason in {note.reason for spec in _specifications(idata) for note in spec.notes(Caveat) if note.call == "loo"}:
        warn(reason, FitWarning)


def _pointwise(idata: xr.DataTree) -> xr.DataArray:
    """The log-likelihood of each animal or transect in `y`, and then of each that another variable observes."""
    if is_mle(idata):
        raise DataError("LOO and WAIC need a posterior, from scr.fit. Compare results of mle with ic='aic'.")
    for spec in _specifications(idata):
        spec.require("loo")
    scores = idata["log_likelihood"].to_dataset()["y"]
    if "unit" not in scores.dims:  # before format 4, `y` held only its own units
        scores = with_further_units(Fitted(idata), scores)
    return scores.rename(unit="individual") if "unit" in scores.dims else scores


def _bridged(without: np.ndarray, with_it: np.ndarray) -> float:
    """An animal's score, from its log-likelihood in the fits without it and with it, by bridge sampling.

    The plain mean over the fit without it would rest on a few draws, for just those animals that need a refit.
    """
    shift = np.log(len(with_it) / len(without))

    def imbalance(score: float) -> float:
        return float(logsumexp(log_expit(without - score + shift)) - logsumexp(log_expit(score - with_it - shift)))

    return float(brentq(imbalance, min(without.min(), with_it.min()) - 20, max(without.max(), with_it.max()) + 20))


def _refitted(result: ELPDData, idata: xr.DataTree, model: pm.Model) -> ELPDData:
    """With the exact score of each animal whose Pareto k is high, from a fit without its history."""
    spec = specification_of(model)
    fitted = Fitted(idata)
    lead = spec.engines.lead
    designs = [model_checksum(one) for one in (spec, fitted.specification)]
    priors = [fitted.posterior.attrs.get("priors"), prior_records(model, spec)["priors"]]
    if designs[0] != designs[1] or priors[0] not in (None, priors[1]):
        raise DataError("refit= must be the model that this fit is of, with the same data, formulas and priors.")
    with_all = idata["log_likelihood"].to_dataset()["y"][..., : len(lead.units["y"])]
    scores = result.elpd_i.copy()
    shapes = result.pareto_k.copy()
    run = Run(max(fitted.shape[1], 500), None, fitted.shape[0], available_cores(), progressbar=False)
    for animal in counted(np.flatnonzero(shapes[: with_all.shape[-1]] > result.good_k), "refit"):
        try:
            _, (sampled,) = sample_marked(model, [spec], fitted.rng(0), run, leave_out=int(animal))
        except Untranslatable as reason:
            raise DataError(f"refit= cannot take a model that only PyMC can run ({reason}). Leave it out.") from None
        assert sampled is not None
        without = for_each_animal(sampled["histories"], lead.records)[:, animal]
        scores[animal] = _bridged(without, fitted.flat(with_all[..., animal]))
        shapes[animal] = 0
    totals = {"elpd": float(scores.sum()), "se": float(np.sqrt(len(scores) * scores.var()))}
    return replace(
        result, elpd_i=scores, pareto_k=shapes, p=result.p + result.elpd - totals["elpd"], warning=False, **totals
    )


@shows_progress
def loo(idata: xr.DataTree, *, refit: pm.Model | None = None) -> ELPDData:
    """ArviZ's PSIS-LOO, leaving out one animal or transect at a time. It names those with a high Pareto k.

    A collared animal that is not linked to the captures is left out in its turn, with all its fixes.

    Args:
        idata: A fit.
        refit: The fit's model. Each animal with a high k is then left out of a fit of its own, and its k is 0.

    Returns:
        ArviZ's `ELPDData`, with a score for each animal or transect.

    Examples:
        >>> len(scr.loo(idata).elpd_i) == data.n
        True
    """
    import arviz as az

    y = _pointwise(idata)
    specs = _specifications(idata)
    unit = y.dims[-1]
    records = _records(idata, y)
    _point_out_caveats(idata)
    labels = y[unit]
    y = first_of_each(y, records)
    groups = {"posterior": idata["posterior"].to_dataset(), "log_likelihood": xr.Dataset({"y": rippled(y)})}
    efficiency = float(az.ess(groups["log_likelihood"], method="mean")["y"].mean()) / (y.size / y.sizes[unit])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        result = az.loo(xr.DataTree.from_dict(groups), pointwise=True, reff=efficiency)
    if records is not None:
        scores, shapes = (
            part.isel({unit: records}).assign_coords({unit: labels}) for part in (result.elpd_i, result.pareto_k)
        )
        within = y.reduce(logsumexp, ("chain", "draw")) - np.log(result.n_samples)
        totals = {
            "elpd": float(scores.sum()),
            "se": float(np.sqrt(len(scores) * scores.var())),
            "n_data_points": len(scores),
        }
        result = replace(
            result, elpd_i=scores, pareto_k=shapes, p=float(within.to_numpy()[records].sum() - scores.sum()), **totals
        )
    if refit is not None:
        result = _refitted(result, idata, refit)
    high = result.pareto_k.to_series()[lambda k: k > result.good_k].sort_values(ascending=False)
    further = high.index.isin(
        [scoped(spec.scope, label) for spec in specs for labels in further_units(spec).values() for label in labels]
    )
    for part, remedy in [
        (high[~further], "Check their records, and pass the model as refit= for their exact scores."),
        (high[further], "Each is scored on all its records at once. Where two models are close, compare them by AIC."),
    ]:
        if len(part):
            names = listing(f"{name} (k = {k:.2f})" for name, k in part.items())
            warn(
                f"LOO is unreliable for the {wording(specs[0]).left_out} {names}: a Pareto k "
                f"above {result.good_k:.2f} means "
                f"that one of them sways the fit. {remedy}",
                FitWarning,
            )
    return result


@shows_progress
def waic(idata: xr.DataTree) -> ELPDData:
    """WAIC on the scale of expected log predictive density, with one entry for each detected animal.

    Its `warning` is set where an animal's log-likelihood varies by more than 0.4; prefer `loo` then.

    Args:
        idata: A fit, from `fit` or `load`.

    Returns:
        ArviZ's `ELPDData`, with a score for each animal or transect.

    Examples:
        >>> scr.waic(idata).kind
        'waic'
    """
    by_animal = _pointwise(idata)
    records = _records(idata, by_animal)
    _point_out_caveats(idata)
    y = first_of_each(by_animal, records).stack(sample=("chain", "draw"))
    n = by_animal.shape[-1]
    penalty = y.var("sample", ddof=1)
    within = y.reduce(logsumexp, "sample") - np.log(y.sizes["sample"])
    if records is not None:
        names = {by_animal.dims[-1]: by_animal[by_animal.dims[-1]]}
        penalty, within = (part[records].assign_coords(names) for part in (penalty, within))
    pointwise = (within - penalty).rename("elpd_i")
    return WAIC(
        elpd=float(pointwise.sum()),
        se=float(np.sqrt(n * pointwise.var())),
        p=float(penalty.sum()),
        n_samples=y.sizes["sample"],
        n_data_points=n,
        scale="log",
        warning=bool((penalty > MOST_WAIC_VARIANCE).any()),
        good_k=None,
        elpd_i=pointwise,
    )


def _on_the_same_covariates(fits: Mapping[Any, MLE]) -> dict[Any, MLE]:
    """Each result with the covariates of the animal that only others observe, as if it had been fitted with them.

    Those that a model does not use have a likelihood of their own, given the rest, which adds to the model's.
    """
    specs = {name: result.nearby.specification for name, result in fits.items() if result.nearby}
    observed = {name: {trait.name: trait for trait in recorded_traits(spec)} for name, spec in specs.items()}
    traits = {name: trait for own in observed.values() for name, trait in own.items()}
    if all(len(own) == len(traits) for own in observed.values()):
        return dict(fits)
    alone = {name: fitted_alone(spec, observed[name]) for name, spec in specs.items()}
    fullest = max(observed, key=lambda name: len(observed[name]))
    others = [replace(trait, follows=None) for name, trait in traits.items() if name not in observed[fullest]]
    whole = alone[fullest] + sum(fitted_alone(specs[fullest], {trait.name: trait}) for trait in others)
    completed = dict(fits)
    for name in (name for name, own in observed.items() if len(own) < len(traits)):
        loglik, more = whole - alone[name]
        result = fits[name]
        completed[name] = replace(result, loglik=result.loglik + loglik, n_parameters=result.n_parameters + int(more))
    return completed


def _with_one_c_hat(fits: Mapping[Any, MLE], c_hat: float | None) -> dict[Any, MLE]:
    if c_hat is None:
        dispersed = [one for one in fits.values() if one.c_hat != 1]
        if not dispersed:
            raise DataError("QAIC needs an overdispersion. Pass c_hat=, such as that of chi_square_tests.")
        c_hat = max(dispersed, key=lambda one: one.n_parameters).c_hat
    return {name: replace(one, c_hat=checked_c_hat(c_hat)) for name, one in fits.items()}


def _aic_table(fits: Mapping[Any, MLE], ic: str) -> pd.DataFrame:
    require_same({name: result.observations for name, result in fits.items()})
    if len({result.M for result in fits.values()}) > 1:
        bounds = listing(f"{name!r} has {result.M:g}" for name, result in fits.items())
        raise DataError(f"AICs compare only with the same M, but {bounds}. Give all models one M, or leave it out.")
    if mixed := {
        name
        for a in fits.values()
        for b in fits.values()
        for name in set(a.measured) & set(b.covariates) - set(b.measured)
    }:
        raise DataError(
            f"Some of these models give the covariate {listing(sorted(mixed))} a density, and others a probability for "
            "each value, so their AICs differ by its unit. Give all one distribution with covariates=, or use LOO."
        )
    failed = unconverged(fits)
    fits = _on_the_same_covariates(fits)
    rows = {name: (result.n_parameters, result.loglik, getattr(result, ic)) for name, result in fits.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["parameters", "loglik", ic]).sort_values(ic)
    if not np.isfinite(table[ic].min()):
        raise DataError("AICc needs more animals than parameters, and no model here has that. Simplify them.")
    table = table.iloc[np.argsort(table.index.isin(failed), kind="stable")]
    table.insert(0, "rank", range(len(table)))
    differences = table[ic] - table[ic].iloc[0]
    weights = softmax(np.where(table.index.isin(failed), -np.inf, -differences / 2))
    return table.assign(**{f"{ic}_diff": differences}, weight=weights)


@shows_progress
def compare(
    fits: Mapping[Any, Any],
    ic: str | None = None,
    *,
    refit: Mapping[Any, pm.Model] | None = None,
    c_hat: float | None = None,
) -> pd.DataFrame:
    """Rank models of the same observations, best first.

    Args:
        fits: `{name: result}`: from `fit` for `"loo"` and `"waic"`, and from `mle` for the others.
        ic: `"loo"`, `"waic"`, `"aic"`, `"aicc"`, `"qaic"` or `"qaicc"`. By default LOO; and for results of `mle`,
            AIC, or QAIC if they have a `c_hat`.
        refit: `{name: model}`. LOO then fits each model again without each animal whose Pareto k is high.
        c_hat: The overdispersion for QAIC; by default that of the result with the most parameters.

    Returns:
        ArviZ's comparison table with stacking weights, or an AIC table with Akaike weights. There, a model that lacks
        a covariate of the animal which another has is scored as if `covariates=` had named it. It prints
        its main columns with a verdict, and `pd.DataFrame(table)` prints them all.

    Examples:
        >>> other = scr.scr_inhomogeneous(data, space, "D ~ forest")
        >>> scr.compare({"flat": scr.mle(model), "forest": scr.mle(other)}, ic="aic").index[0]
        'forest'
    """
    require_named("compare", fits)
    usual = "loo"
    if all(map(is_mle, fits.values())):
        usual = "qaic" if c_hat is not None or any(getattr(one, "c_hat", 1) != 1 for one in fits.values()) else "aic"
    ic = choose(
        "criterion", ic.lower() if isinstance(ic, str) else usual if ic is None else ic, ("loo", "waic", *BY_LIKELIHOOD)
    )
    of_estimates = ic in BY_LIKELIHOOD
    if wrong := [name for name, result in fits.items() if isinstance(result, MLE) != of_estimates]:
        raise DataError(
            "AIC and QAIC take results of mle, and 'loo' and 'waic' those of fit. "
            f"With ic={ic!r}, {listing(wrong)} will not do."
        )
    if refit is not None and (ic != "loo" or not isinstance(refit, Mapping) or not set(refit) <= set(fits)):
        raise DataError(f"refit= is for ic='loo', and takes a dict of the models named {listing(map(repr, fits))}.")
    if c_hat is not None and not ic.startswith("qaic"):
        raise DataError(f"c_hat= is for ic='qaic' and 'qaicc', and would not change ic={ic!r}. Leave it out.")
    if of_estimates:
        table = _aic_table(_with_one_c_hat(fits, c_hat) if ic.startswith("qaic") else fits, ic)
    else:
        table = ranking(scores_of(fits, ic, refit), unconverged(fits))
    return Ranking(with_plain_text(table))


def unconverged(fits: Mapping[Any, Any]) -> list[Any]:
    """The names of the fits whose scores mean nothing, and which get no weight while another's does."""

    def has_failed(result: MLE | xr.DataTree) -> bool:
        if isinstance(result, MLE):
            return not result.converged
        return max(max(mixing(fitted)[0].values()) for fitted in _each(result)) > FAILED_RHAT

    names = [name for name, result in fits.items() if has_failed(result)]
    if not 0 < len(names) < len(fits):
        return []
    warn(
        f"The fit of {listing(map(repr, names))} did not converge, so it is ranked last and given no weight. Fit it "
        "again, or simplify it.",
        FitWarning,
    )
    return names


def scores_of(
    fits: Mapping[Any, xr.DataTree], ic: str = "loo", refit: Mapping[Any, pm.Model] | None = None
) -> dict[Any, ELPDData]:
    """Each fit's LOO or WAIC, once it is sure that they can be compared."""
    specs = [(name, spec) for name, idata in fits.items() for spec in _specifications(idata)]
    for _, spec in specs:
        spec.require("loo")
    require_same(observed := {name: _observations(idata) for name, idata in fits.items()})
    if len(given := {one.given for one in observed.values()}) > 1:
        raise DataError(
            f"Only some of these models are fitted to {max(given)}, so {ic.upper()} cannot rank them together. Compare "
            "results of mle by AIC."
        )
    if known := [repr(name) for name, spec in specs if spec.size.name in spec.fixed]:
        warn(
            f"The population's size is known (psi or E_N is fixed) in {listing(known)}, so the number caught "
            f"is evidence, and {ic.upper()} leaves it out. Compare mle fits by AIC, which counts it.",
            FitWarning,
        )
    return {
        name: loo(idata, refit=(refit or {}).get(name)) if ic == "loo" else waic(idata) for name, idata in fits.items()
    }


def ranking(scores: Mapping[Any, ELPDData], failed: Collection[Any] = ()) -> pd.DataFrame:
    """ArviZ's table of the scores, with those that `failed` to converge last."""
    import arviz as az

    # Stacking exponentiates each animal's score, which underflows for long histories. Only differences matter.
    best = np.max([score.elpd_i.to_numpy() for score in scores.values()], axis=0)
    shifted = {
        name: replace(score, elpd_i=score.elpd_i - best, elpd=score.elpd - best.sum()) for name, score in scores.items()
    }
    table = az.compare(shifted, round_to="none")
    if failed:
        sound = ranking({name: score for name, score in scores.items() if name not in failed})
        table = pd.concat([sound, table.loc[list(failed)].assign(elpd_diff=np.nan, dse=np.nan, weight=0.0)])
        table["rank"] = range(len(table))
    return table.assign(elpd=[scores[name].elpd for name in table.index])
