"""What a distance survey shows of its own departures from the textbook, and how a model allows for them.

An allowance is a `Factor`: a parameter that the likelihood does not see, and whose prior is an estimate from the
survey. So it reaches every total, map and prediction, in `fit` and in `mle`.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import binomtest, chi2, norm, t

from scr_models.data.distances import Distances
from scr_models.errors import chose, three_digits
from scr_models.formulas.parsing import Formula, parse_formulas
from scr_models.surveys.transects.checks import EncounterRate, stratum_rates, within_strata
from scr_models.surveys.transects.observers import USUAL
from scr_models.surveys.transects.priors import Factor
from scr_models.surveys.transects.strata import has_whole_area, stratum_weights
from scr_models.surveys.transects.strip import Strip

# The p-values below which a departure is allowed for. A needless allowance costs only a little precision.
UNEVEN, UNEQUAL, SEEN_FURTHER = 0.1, 0.1, 0.1
PLAINLY = 1e-4
FEWEST_SIZES = 20  # for a regression on distance


def _log_linear(y: np.ndarray, design: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Poisson regression's coefficients and means. A slight ridge keeps a class with no counts finite."""
    mean = y + 0.5
    ridge = 1e-3 * np.eye(design.shape[1])
    for _ in range(25):
        working = np.log(mean / exposure) + y / mean - 1
        slopes = np.linalg.solve((design.T * mean) @ design + ridge, (design.T * mean) @ working)
        mean = exposure * np.exp(np.clip(design @ slopes, -30, 30))
    return slopes, mean


def _with_intercept(columns: np.ndarray) -> np.ndarray:
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    return np.column_stack([np.ones(len(columns)), (varying - varying.mean(axis=0)) / varying.std(axis=0)])


def counts_between_transects(strip: Strip, sessions: np.ndarray | None = None) -> str:
    """Negative binomial, unless the transects' counts are as a Poisson's about what their covariates explain.

    In an open population, the `sessions` that they are of explain some too.
    """
    data = strip.data
    counts = np.bincount(data.detections["transect"], minlength=len(data.transects))
    of_density = strip.predictors["D"].matrix[: len(counts)]
    of_detection = [one.matrix[strip.settings[:, 0]] for role, one in strip.predictors.items() if role == "sigma"]
    of_sessions = [] if sessions is None else [sessions[:, None] == np.unique(sessions)[1:]]
    design = _with_intercept(np.hstack([of_density, *of_detection, *of_sessions]))
    areas = data.transect_areas
    if revisits := strip.revisits:  # each visit's count alone is then Poisson
        counts = revisits.counts
        design = _with_intercept(np.hstack([design[revisits.site], strip.predictors["available"].matrix]))
        areas = areas[revisits.site]
    mean = _log_linear(counts, design, areas)[1]
    freedom = len(counts) - np.linalg.matrix_rank(design)
    # Dean's score test, which unlike Pearson's holds where most counts are 0.
    leverage = np.sum(np.linalg.qr(design * np.sqrt(mean)[:, None]).Q ** 2, axis=1)
    variance = 2 * np.sum(mean**2)
    if revisits:  # whose visits share their groups
        pairs = [np.sum(revisits.by_site(one) ** 2) - np.sum(one**2) for one in (counts - mean, np.sqrt(mean), mean)]
        variance += 2 * np.clip(pairs[0] / pairs[1], 0, 1) ** 2 * pairs[2]
    score = np.sum((counts - mean) ** 2 - counts + leverage * mean) / np.sqrt(variance)
    if freedom < 1 or norm.sf(score) >= UNEVEN:
        return "poisson"
    chose(
        f"The counts of {strip.name or 'the transects'} varied more than a Poisson's, so they were negative binomial."
    )
    return "negative_binomial"


def is_uneven(data: Distances) -> bool:
    """Whether the transects of a stratum, or of all, differ more than chance would make them."""
    rates = [rate for rate in (within_strata(data), *stratum_rates(data)) if rate.freedom]
    chances = [chi2.sf(rate.dispersion * rate.freedom, rate.freedom) for rate in rates]
    return bool(rates) and (chances[0] < UNEVEN or min(chances) < UNEVEN / (4 * len(rates)))


def weighted_rate(data: Distances, *, uneven: bool) -> EncounterRate:
    """The encounter rate of the study area. A stratum of one transect is taken to be as `uneven` as the others."""
    seen = [(rate, weight) for rate, weight in zip(stratum_rates(data), stratum_weights(data), strict=True) if rate.n]
    numbers, weights = np.array([(rate.n, weight) for rate, weight in seen]).T
    parts = numbers * weights**2 / (numbers @ weights) ** 2
    if not uneven:
        return EncounterRate(data.n, math.inf, parts.sum())
    rates = [rate if rate.freedom else within_strata(data) for rate, _ in seen]
    parts *= [max(rate.dispersion, 1) for rate in rates]
    freedom = parts.sum() ** 2 / np.sum(parts**2 / [max(rate.freedom, 1) for rate in rates])
    return EncounterRate(data.n, freedom, parts.sum())


def between_transects(data: Distances, *, uneven: bool, modelled: bool) -> Factor | None:
    """The doubt in density that a model of the covered area leaves out: uneven transects, and strata's weights.

    `modelled` says that the model's own counts hold the variation between transects.
    """
    pooled = within_strata(data)
    known = max(pooled.squared_cv, 1 / data.n) if uneven and modelled else 1 / data.n
    variance, freedom = (pooled.squared_cv, pooled.freedom) if uneven else (known, math.inf)
    if has_whole_area(data):
        _, freedom, variance = weighted_rate(data, uneven=uneven)
    elif variance <= known:
        return None
    excess = max(math.log1p(max(variance - known, 0)), 1e-6)
    widened = (known + excess) * (t.ppf(0.975, freedom) / norm.ppf(0.975)) ** 2 - known
    return Factor(1.0, math.sqrt(excess), freedom * (excess / (known + excess)) ** 2, math.sqrt(widened))


def _size_on_the_line(data: Distances, formulas: Mapping[str, Formula], level: float) -> Factor | None:
    """The mean size of groups on the transect, where all are seen, over that of the groups seen.

    It is from a regression of size on detectability, beside any covariates of detection. It is None unless that is
    significant at this `level`.
    """
    named = {variable.casefold() for role, one in formulas.items() if role != "D" for variable in one.variables}
    if "size" not in data.animals or "size" in named or ("sigma" in formulas and not formulas["sigma"].variables):
        return None
    sizes = data.animals["size"].to_numpy(dtype=float)
    known = np.isfinite(sizes)
    sizes = sizes[known]
    squares = data.distance[known] ** 2
    if len(sizes) < FEWEST_SIZES or not np.ptp(sizes) or not np.ptp(squares):
        return None
    # On a half-normal as narrow as the distances, the regression would bend, and its line would overshoot.
    hidden = 1 - np.exp(-squares / squares.mean() / (8 if data.transect == "line" else 4))
    on_transects = data.transects.iloc[data.detections["transect"]].reset_index(drop=True)
    table = on_transects.assign(**data.animals.reset_index(drop=True))[known]
    others = table[[column for column in table if column.casefold() in named - {"distance"}]]
    columns = pd.get_dummies(others.assign(_=0), drop_first=True, dtype=float).astype(float)
    design = np.column_stack([hidden, _with_intercept(columns.fillna(columns.mean()).fillna(0).to_numpy())])
    slopes, mean = _log_linear(sizes, design, np.ones(len(sizes)))
    influence = np.linalg.pinv((design.T * mean) @ design)[0] @ design.T * (sizes - mean)
    error = np.linalg.norm(influence) * np.sqrt(len(sizes) / max(len(sizes) - len(slopes), 1))
    if norm.sf(slopes[0] / max(error, 1e-12)) >= level:
        return None
    on_line = mean * np.exp(-slopes[0] * hidden)
    return Factor(float(on_line.sum() / mean.sum()), float(error * np.average(hidden, weights=on_line)))


def size_bias(data: Distances, formulas: Mapping[str, Formula], survey: str) -> Factor | None:
    if factor := _size_on_the_line(data, formulas, SEEN_FURTHER):
        chose(
            f"Larger groups were seen further away{f' in {survey}' * bool(survey)}, so by a regression "
            f"on detectability the mean size was taken "
            f"to be {three_digits(factor.median)} times that of the groups seen."
        )
    return factor


def with_size_effect(data: Distances, formulas: Mapping[str, Formula]) -> dict[str, Formula]:
    """The formulas, with sigma following size where that is plain. One curve for all sizes would then miss groups."""
    if "sigma" in formulas or not _size_on_the_line(data, formulas, PLAINLY) or data.animals["size"].isna().any():
        return dict(formulas)
    chose("Larger groups were seen much further away, so sigma followed the log of their size.")
    return {**formulas, **parse_formulas("sigma ~ log(size)", ["sigma"])}


def with_observers_skill(data: Distances, formulas: Mapping[str, Formula]) -> dict[str, Formula]:
    """The formulas, with one for `p0` that tells two observers apart if one saw more than the other."""
    if not data.observers or data.observers.design != "independent" or "p0" in formulas:
        return dict(formulas)
    alone = data.observers.saw[~data.observers.saw.all(axis=1)].sum(axis=0)
    if not alone.sum() or binomtest(int(alone[0]), int(alone.sum())).pvalue >= UNEQUAL:
        return dict(formulas)
    chose("One observer saw more groups than the other, so each had a chance of detection of their own.")
    return {**formulas, **parse_formulas(f"{USUAL} + observer", ["p0"])}
