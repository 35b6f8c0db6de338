"""A fit in sentences."""

import json
import math
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from typing import cast

import numpy as np
import pandas as pd

from scr_models import papers
from scr_models.errors import FitWarning, figure, listening, listing, three_digits
from scr_models.maps.regions import region_abundance
from scr_models.model.facts import unused_covariates, vital_rates, wording
from scr_models.model.notes import Approximation, Method, Remark
from scr_models.model.protocols import Timeline
from scr_models.papers import Paper
from scr_models.results.cite import papers_of
from scr_models.results.fitted import Estimated, Fitted, group_sizes
from scr_models.results.summary import interval
from scr_models.results.units import unit_of
from scr_models.sampling.coordinates import pools_in


def _with_interval(draws: np.ndarray, unit: str, *, whole: bool = False) -> str:
    values = np.median(draws), *interval(draws, 0.95)
    middle, low, high = (f"{value:,.0f}" if whole else three_digits(value) for value in values)
    return f"{middle} {unit}".strip() + f" (95% interval {low} to {high})"


def _one_estimate(fitted: Fitted, ending: str, session: int) -> str:
    whole = ending.endswith("_all_strata")
    parts = []
    areas = (
        [fitted.specification.data.strata["area"].sum()]
        if whole
        else fitted.specification.population.extent.reported_areas
    )
    for name in (f"N{ending}", f"D{ending}"):
        if name in fitted.posterior:
            draws = fitted.draws(name).reshape(fitted.size, -1)[:, session]
            text = _with_interval(draws, unit_of(name, fitted.specification), whole=name[0] == "N")
            parts.append(text + (f" in {figure(areas[session])} km²" if name[0] == "N" and areas is not None else ""))
    return ", which is ".join(parts)


def _what_follows(fitted: Fitted) -> list[str]:
    """Where a headline is of the study area and N is not."""
    extent = fitted.specification.population.extent
    is_covered = np.array_equal(np.array(extent.reported_areas), np.array(extent.areas))
    of_study_area = fitted.specification.population.extent.headline[0].endswith("_all_strata")
    return ["What follows is of the area that the transects covered."] if is_covered and of_study_area else []


def _likeliest(fitted: Estimated) -> list[str]:
    """A sentence for each expected density or abundance, and for each vital rate that has one value."""
    table = fitted.result.table
    spec = fitted.specification
    sentences = []

    def stated(row: str) -> str:
        middle, low, high = map(three_digits, table.loc[row, ["estimate", "lower", "upper"]])
        return f"{middle} {unit_of(row.partition('[')[0], spec)} (95% interval {low} to {high})"

    if (names := spec.population.extent.headline) and set(names) <= set(table.index):
        where = "the study area" if names[0].endswith("_all_strata") else "the area that the transects covered"
        sentences.append(f"In {where} there were about {', which is '.join(map(stated, names))}.")
        sentences += _what_follows(fitted)
    sessions = fitted.states.sessions
    for session in sessions:
        ending, where = (f"[{session}]", f" in session {session}") if sessions[1:] else ("", "")
        if parts := [stated(name + ending) for name in ("E_N", "E_D") if name + ending in table.index]:
            sentences.append(f"The expected population{where} was {', which is '.join(parts)}.")
    for rate in vital_rates(spec):
        if rate in table.index and not any(one.specification.predictors[rate].width for one in fitted.members):
            sentences.append(f"{rate} came to {stated(rate)}.")
    return sentences or ["The table of real parameters gives the estimates for each session and class."]


def _over_the_landscape(fitted: Fitted) -> list[str]:
    if fitted.specification.population.extent.landscape is None:
        return []
    with warnings.catch_warnings(action="ignore", category=FitWarning), listening() as notes:
        totals = region_abundance(fitted.result if isinstance(fitted, Estimated) else fitted.idata)
    parts = [
        _with_interval(totals[name].to_numpy().ravel(), totals[name].attrs["units"], whole=True)
        for name in ("N_individuals", "N")
        if name in totals
    ]
    whole = (
        f"Over the state-space's {figure(float(totals['area'][0]))} km², the model expects about {', in '.join(parts)}."
    )
    return [whole, *dict.fromkeys(notes), "What follows is from the transects alone, without the map."]


def estimate(fitted: Fitted) -> list[str]:
    sentences = _likeliest(fitted) if isinstance(fitted, Estimated) else _medians(fitted)
    return list(dict.fromkeys([*_over_the_landscape(fitted), *sentences]))


def _over_the_interval(fitted: Fitted) -> list[str]:
    """Survival in terms that are easier to judge, where sessions are not one unit of time apart."""
    length = cast(Timeline, fitted.specification.population.timeline).usual_interval
    if np.isclose(length, 1, rtol=0.05):
        return []
    survival = _with_interval(fitted.draws("phi") ** length, "")
    return [f"Over the usual interval between sessions, of {figure(length)} units, that is {survival}."]


def _medians(fitted: Fitted) -> list[str]:
    """A sentence for each session, and one for each further total."""
    sessions = fitted.states.sessions
    openings = [f"In session {name} there" for name in sessions] if len(sessions) > 1 else ["There"]
    openings = openings if fitted.specification.population.extent.bounded else []
    sentences = [f"{opening} were about {_one_estimate(fitted, '', k)}." for k, opening in enumerate(openings)]
    for rate in (rate for rate in vital_rates(fitted.specification) if rate in fitted.posterior):
        where = ", where its formula's terms are 0," if fitted.specification.predictors[rate].width else ""
        sentences.append(
            f"The {unit_of(rate, fitted.specification)}{where} came to {_with_interval(fitted.draws(rate), '')}."
        )
        sentences += _over_the_interval(fitted) if rate == "phi" else []
    for rate in (rate for rate in vital_rates(fitted.specification) if f"{rate}_by_interval" in fitted.posterior):
        mean = _with_interval(fitted.draws(f"{rate}_by_interval").mean(axis=1), "")
        sentences.append(f"The mean {unit_of(rate, fitted.specification)} came to {mean}.")
    if wording(fitted.specification).left_out == "transects":
        sentences.append(_mean_density(fitted))
    if (names := fitted.specification.population.extent.headline) and names[0] in fitted.posterior:
        where = "the study area" if names[0].endswith("_all_strata") else "the area that the transects covered"
        lead = f"In {where} there were about {_one_estimate(fitted, names[0][1:], 0)}."
        return [lead, *_what_follows(fitted), *sentences]
    remarks = fitted.specification.notes(Remark) if fitted.members == [fitted] else []
    return [*sentences, *(sentence for remark in remarks for sentence in remark.sentences(fitted))]


def _mean_density(fitted: Fitted) -> str:
    """The animals on the transects themselves are far better known than the density of the land that they sample."""
    density = _with_interval(fitted.draws("E_D"), unit_of("E_D", fitted.specification))
    if (sizes := group_sizes(fitted)) is not None:
        individuals = _with_interval(
            fitted.draws("E_D") * sizes.to_numpy().ravel(), unit_of("D_individuals", fitted.specification)
        )
        density += f", or {individuals}"
    return f"Allowing for the variation between transects, the mean density of land like theirs is about {density}."


def _in_text(paper: Paper) -> str:
    authors, _, year = paper.label.rpartition(" ")
    return f"{authors} ({year})"


def _model(fitted: Fitted) -> Iterator[str]:
    spec = fitted.specification
    words = wording(spec)
    seen = f" to the records of {spec.size.n} {spec.population.extent.things}" if spec.size.n else ""
    if isinstance(fitted, Estimated):
        yield f"We fitted a {words.title} model ({spec.name}){seen}, by maximum likelihood."
    else:
        yield f"We fitted a Bayesian {words.title} model ({spec.name}){seen}."
    yield from dict.fromkeys(method.text for method in spec.notes(Method))
    yield from spec.choices
    formulas = [predictor.formula for predictor in spec.predictors.values() if predictor.formula]
    if formulas:
        yield f"Its parameters varied as {'; '.join(formulas)}."
    if unused := unused_covariates(spec):
        yield f"It made no use of {listing(unused)}."
    if spec.states.spaces:
        sizes = (
            f"{figure(space.area)} km² in cells {figure(space.spacing)} {space.plane.unit} wide"
            for space in spec.states.spaces
        )
        yield f"The state-space was {listing(dict.fromkeys(sizes), 4)}."
    if math.isfinite(spec.size.M):
        yield f"The population was augmented to M = {spec.size.M:,.0f}."
    elif spec.population.extent.bounded:
        yield "The population's size was Poisson."
    yield words.assumption
    if sources := [paper for paper in papers_of(fitted) if paper not in (papers.PYMC, papers.NUTS)]:
        yield f"We followed {'; '.join(f'{_in_text(paper)} for {paper.method}' for paper in sources)}."


def methods(fitted: Fitted, table: pd.DataFrame) -> str:
    """`table` is the fit's summary."""
    if isinstance(fitted, Estimated):
        errors = "Standard errors are by the delta method, and 95% intervals are symmetric on the link scale."
        if (c_hat := getattr(fitted.result, "c_hat", 1)) != 1:
            whose = "The unmarked counts' variance" if fitted.specification.notes(Approximation) else "Every variance"
            errors += f" {whose} was multiplied by an overdispersion (c-hat) of {c_hat:.3g}."
        if pools_in(fitted.specification):
            errors += " Smooths and random effects were integrated out by Laplace's method."
        return " ".join([*_model(fitted), f"We used scr_models {version('scr-models')}.", errors])
    attrs = fitted.posterior.attrs
    chains, draws = fitted.shape
    versions = json.loads(attrs.get("versions", "{}"))
    software = f"scr_models {versions['scr-models']} and PyMC {versions['pymc']}" if versions else "scr_models and PyMC"
    software += f" ({papers.PYMC.label})"
    sampler = f" by {attrs['sampler']}" if "sampler" in attrs else ""
    if attrs.get("sampler") == "NUTS":
        sampler += f" ({papers.NUTS.label})"
    elif sampler and not attrs["sampler"].startswith("pm.sample"):
        sampler += ", the package's own sampler, which its manual validates by simulation and against exact posteriors"
    sampling = (
        f"We drew {chains} chains of {draws:,}{sampler}, with {software}. The largest R-hat was "
        f"{table['r_hat'].max():.3f}, and the least effective sample size {table['ess'].min():,.0f}. Estimates are "
        "posterior medians, with equal-tailed 95% intervals."
    )
    discarded = [f"An earlier run was discarded ({attrs['discarded_runs']})."] if "discarded_runs" in attrs else []
    return " ".join([*_model(fitted), sampling, *discarded])


def priors(fitted: Fitted) -> pd.DataFrame:
    """A row for each prior, with its median and 95% interval; and one for each fixed value."""
    entries = {parameter.name: parameter.entries for parameter in fitted.specification.all_parameters}
    rows = {}
    for name, prior in json.loads(fitted.posterior.attrs.get("priors", "{}")).items():
        quantiles = np.reshape(prior["quantiles"], (-1, 3))
        names = entries.get(name, []) if len(quantiles) else []
        for row, values in zip(names or [name], quantiles.tolist() or [[]], strict=False):
            low, middle, high = [figure(value, 2) for value in values] or [""] * 3
            rows[row] = [prior["distribution"], middle, low and f"{low} to {high}"]
    for name, value in fitted.specification.fixed.items():
        rows[name] = ["fixed", listing(map(figure, np.ravel(value))), ""]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "median", "95% interval"])
