"""The ways in which any fit that ran can still mislead. A model's parts add their own."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pymc as pm

from scr_models.errors import listing
from scr_models.likelihood.arrays import Tensor
from scr_models.model.facts import covariate_tails, findings_at, ways_to_peak
from scr_models.model.notes import MOSTLY_PRIOR, Check, DrawCheck, Finding, Findings, LongTail
from scr_models.model.specification import SCOPE, Specification
from scr_models.parameters.algebra import to_link
from scr_models.parameters.priors import Parameter, prior_draws
from scr_models.progress import shows_progress
from scr_models.results.fitted import Fitted, named_members, single_result
from scr_models.results.goodness import TEST_DRAWS, goodness_of_fit
from scr_models.results.populations import Result, by_population
from scr_models.results.verdicts import failing, suggestions
from scr_models.samplers.diagnostics import ess, r_hat
from scr_models.sampling.mle import MLE

MOST_RHAT, LEAST_ESS = 1.01, 400
MOST_MISSED = 0.025  # of the posterior, around peaks that the chains did not visit


def _spread(draws: np.ndarray, parameter: Parameter) -> np.ndarray:
    link = "identity" if parameter.may_vanish else parameter.link.replace("simplex", "logit")
    with np.errstate(all="ignore"):
        low, high = np.quantile(to_link(link, draws), [0.16, 0.84], axis=0)
    return (high - low) / 2


def _prior_name(variable: Tensor) -> str:
    """With its parameters, where PyMC can print them as numbers."""
    text = pm.printing.str_for_dist(variable).partition("~")[2].strip()
    return text.partition("(")[0] if re.search(r"f\(|<", text) else text


def prior_records(model: pm.Model, spec: Specification) -> dict[str, str]:
    """What a fit keeps of its priors, as JSON. Their spreads come from quantiles, so that no long tail rules them."""
    parameters = {spec.in_model(parameter.name): parameter for parameter in spec.all_parameters}
    spreads = {}
    priors: dict[str, dict[str, object]] = {}
    for variable in model.free_RVs:
        parameter = parameters.get(variable.name)
        if parameter is None and not (spec.borrowed and SCOPE not in variable.name.removeprefix(spec.in_model(""))):
            continue
        name = parameter.name if parameter else variable.name
        priors[name] = {"distribution": _prior_name(variable), "quantiles": []}
        if parameter is None or parameter.standardised or parameter.inner or (name in spec.borrowed and variable.ndim):
            continue
        with suppress(NotImplementedError):  # an improper prior
            draws = prior_draws(variable, 2000)
            priors[name]["quantiles"] = np.moveaxis(np.quantile(draws, [0.025, 0.5, 0.975], axis=0), 0, -1).tolist()
            spreads[name] = _spread(draws, parameter).tolist()
    spreads.pop(spec.size.name, None)
    return {"prior_spreads": json.dumps(spreads), "priors": json.dumps(priors)}


def mixing(fitted: Fitted) -> tuple[dict[str, float], dict[str, float]]:
    """The greatest R-hat and the least effective sample size of each variable."""
    rhats = {"": 1.0}
    sizes = {"": math.inf}
    for name, variable in fitted.posterior.items():
        draws = fitted.flat(variable).reshape(fitted.size, -1).T
        draws = draws[np.ptp(draws, axis=1) > 1e-12 * np.abs(draws).max(axis=1)]
        # A surface of thousands of cells is judged by a sample of them.
        draws = draws[:: len(draws) // 50 + 1].reshape(-1, *fitted.shape)
        if len(draws):
            sizes[str(name)] = np.nan_to_num(ess(draws)).min()
            rhats[str(name)] = np.nan_to_num(r_hat(draws)).max()
    return rhats, sizes


def _sampling(fitted: Fitted) -> Iterator[Finding]:
    rhats, sizes = mixing(fitted)
    worst = max(rhats, key=rhats.__getitem__)
    least = min(sizes, key=sizes.__getitem__)
    if rhats[worst] > MOST_RHAT:
        problem = f"The chains have not converged: R-hat is {rhats[worst]:.3f} for {worst}, above {MOST_RHAT}."
        yield Finding("convergence", problem, "Raise tune= and draws=; if that fails, simplify the model.")
    if sizes[least] < LEAST_ESS:
        problem = (
            f"The effective sample size (ESS) of {least} is {sizes[least]:.0f}, "
            "too few to show convergence or give stable intervals."
        )
        yield Finding("sample size", problem, f"Raise draws= until it passes {LEAST_ESS}.")
    if (missed := fitted.posterior.attrs.get("missed_mass", 0)) > MOST_MISSED:
        problem = (
            f"The posterior has several peaks, and the chains hardly visited those that hold about {missed:.0%} of it. "
            "So the intervals are too narrow, whatever R-hat says."
        )
        yield Finding("peaks", problem, "Simplify the model, or rule a peak out with priors that you can defend.")
    stats = fitted.idata.children.get("sample_stats")
    if (stats is None or not stats.data_vars) and "tuning_steps" not in fitted.posterior.attrs:
        problem = (
            "These draws have no record of MCMC. An approximation such as ADVI can be far out, and pass every check."
        )
        yield Finding("approximation", problem, "Use scr.fit, which is about as quick.")
    if divergent := int(stats["diverging"].sum()) if stats is not None and "diverging" in stats else 0:
        problem = f"The sampler had {divergent} divergences, so it may have missed part of the posterior."
        yield Finding("divergences", problem, "Raise target_accept=, or use more informative priors.")


def _long_tail(spec: Specification) -> LongTail:
    return [LongTail(4.0), *spec.notes(LongTail)][-1]


def _abundance(fitted: Fitted) -> Iterator[Finding]:
    spec = fitted.specification
    whole = spec.population.extent.bounded
    if whole is None:
        return
    N = fitted.draws(whole).reshape(fitted.size, -1).sum(axis=1)
    if spec.size.automatic and np.quantile(N, 0.975) > spec.size.M / 2:
        problem = f"{whole} runs towards the bound M = {spec.size.M:,.0f}, so the data set no upper limit on it."
        yield Finding("M", problem, "Add what is known of detection, as a prior; or state a larger M.")
    elif "psi" not in spec.fixed and (pressing := np.mean(N >= 0.95 * spec.size.M)) > 0.005:
        problem = (
            f"{whole} presses on its bound M = {spec.size.M:,.0f}: "
            f"{pressing:.1%} of draws are within 5% of it, so N is cut short."
        )
        yield Finding("M", problem, "Raise M; if N follows it up, the data set no upper limit.")
    low, middle, high = np.quantile(N, [0.025, 0.5, 0.975])
    tail = _long_tail(spec)
    if high > tail.ratio * middle:
        problem = (
            f"{whole} has a long tail (95% interval {low:.0f} to {high:.0f}), "
            "and its upper end leans on the prior, not on the data."
        )
        yield Finding("long tail", problem, tail.remedy)


def _shares_from_prior(fitted: Fitted) -> dict[str, float]:
    """The share of its prior's variance that each parameter keeps."""
    spreads = json.loads(fitted.posterior.attrs.get("prior_spreads", "{}"))
    shares: dict[str, float] = {}
    for parameter in fitted.specification.parameters:
        if parameter.name in spreads and not parameter.from_elsewhere:
            ratios = np.ravel(_spread(fitted.draws(parameter.name), parameter) / spreads[parameter.name]) ** 2
            shares |= dict(zip(parameter.entries, np.minimum(ratios, 1), strict=False))
    return shares


def _priors(fitted: Fitted) -> Iterator[Finding]:
    shares = _shares_from_prior(fitted)
    checks = fitted.specification.notes(DrawCheck)
    yield from dict.fromkeys(finding for check in checks for finding in check.findings(fitted, shares))
    spoken_of = {name for check in checks for name in check.of_priors}
    led = [name for name, share in shares.items() if share > MOSTLY_PRIOR and name not in spoken_of]
    if led:
        names = listing(f"{name} ({shares[name]:.0%})" for name in led)
        problem = f"The posterior is mostly its prior for {names}: it keeps that much of the prior's variance."
        yield Finding("prior", problem, "Make sure that you can defend those priors, or simplify the model.")


def questions(result: Result) -> dict[str, str]:
    """What `check` asks of a fit, by the topic of the finding that a "no" gives."""
    spec = single_result(result).specification
    sampler = spec.engines.lead.sampler
    own = {topic: text for check in spec.notes(Check) for topic, text in check.questions.items()}
    if isinstance(result, MLE):
        asked = {"convergence": "Did the search reach a peak?", "boundary": "Do the data determine every parameter?"}
        return asked | own
    asked = {
        "convergence": f"Do the chains agree (R-hat at most {MOST_RHAT})?",
        "sample size": f"Are there enough effective draws (at least {LEAST_ESS})?",
        "prior": "Do the data, and not the priors, lead every parameter?",
    }
    asked |= {} if sampler else {"divergences": "Did the sampler run without diverging?"}
    if ways_to_peak(spec) and not sampler:
        asked["peaks"] = "Did the chains visit every peak that a search from dispersed starts found?"
    if math.isfinite(spec.size.M) and "psi" not in spec.fixed:
        asked["M"] = "Does N stay clear of its bound, M?"
    if spec.population.extent.bounded and math.isfinite(_long_tail(spec).ratio):
        asked["long tail"] = "Do the data set N's upper limit?"
    if any(trait.is_normal for trait in spec.states.classes.traits):
        asked["covariate"] = "Are the animals never seen like those that were?"
    return asked | own | {topic: text for check in spec.notes(DrawCheck) for topic, text in check.questions.items()}


def _named(fit: Result, each: Mapping[str, Findings]) -> Findings:
    named = ((name, finding) for name, findings in each.items() for finding in findings)
    return Findings(replace(finding, problem=f"{name}: {finding.problem}") for name, finding in named)


@by_population(_named)
def doubts(result: Result) -> Findings:
    """Every finding about one fit that needs no replicate surveys."""
    if isinstance(result, MLE):
        return Findings(result.findings)
    fitted = single_result(result)
    of_estimate = findings_at(fitted.specification, fitted.typical())
    tails = covariate_tails(fitted.states, [fitted.values(draw) for draw in fitted.thinned(200)])
    return Findings([*_sampling(fitted), *_abundance(fitted), *of_estimate, *_priors(fitted), *tails])


def _misfit(result: Result) -> Iterator[Finding]:
    failed = failing(goodness_of_fit(result, draws=TEST_DRAWS))
    if len(failed):
        named = listing(f"{name} (p = {p:.3f})" for name, p in failed.items())
        problem = f"The model does not fit the survey in {named}, so its estimates may be off."
        yield Finding("fit", problem, " ".join(suggestions(failed)) or "Try a richer model.")


@shows_progress
@by_population(_named)
def check(idata: Result) -> Findings:
    """What is doubtful about a fit, in plain words, each with its remedy.

    `fit` and `mle` warn of these themselves, but for the tests of `goodness_of_fit`, which only this call runs.

    Args:
        idata: From `fit`, `mle`, `average` or `load`.

    Returns:
        A list, empty for a sound fit. Each finding has a `topic`, a `problem` and a `remedy`.

    Examples:
        >>> [finding.topic for finding in scr.check(idata)]  # one density does not suit this survey
        ['fit']
    """
    if members := named_members(idata):
        return _named(idata, {name: check(member) for name, member in members.items()})
    return Findings([*doubts(idata), *_misfit(idata)])
