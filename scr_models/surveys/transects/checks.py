"""The variation between transects, and the fit of the detection function."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from scr_models.data.distances import Distances
from scr_models.model.draws import Draw
from scr_models.model.notes import Finding, Tally
from scr_models.surveys.transects.strip import Strip


class EncounterRate(NamedTuple):
    n: float
    freedom: float  # the degrees of freedom of its variance
    squared_cv: float  # of the number of detections

    @property
    def dispersion(self) -> float:
        """The variance between transects, over that of a Poisson."""
        return self.squared_cv * self.n

    @property
    def matters(self) -> bool:
        return self.dispersion > 1.5 and chi2.sf(self.dispersion * self.freedom, self.freedom) < 0.05


def encounter_rate(data: Distances, chosen: np.ndarray | slice = slice(None)) -> EncounterRate:
    """The usual design-based estimator, R2, for transects of unequal effort, as if they were one stratum."""
    line = np.unique(data.line_of_transect[chosen], return_inverse=True)[1]
    counts = np.bincount(line, np.bincount(data.detections["transect"], minlength=len(data.transects))[chosen])
    effort = np.bincount(line, data.whole_effort[chosen])
    n = int(counts.sum())
    k = len(counts)
    if k < 2 or not n:
        return EncounterRate(n, 0, 0.0)
    return EncounterRate(n, k - 1, k / (k - 1) * np.sum((counts - n * effort / effort.sum()) ** 2) / n**2)


def stratum_rates(data: Distances) -> list[EncounterRate]:
    return [encounter_rate(data, (data.transects["stratum"] == name).to_numpy()) for name in data.strata["stratum"]]


def within_strata(data: Distances) -> EncounterRate:
    """The design fixes each stratum's effort, so only the variation within strata is chance."""
    rates = stratum_rates(data)
    replicated = [rate for rate in rates if rate.freedom]
    if len(rates) == 1 or not replicated:
        return encounter_rate(data)
    variances = np.array([rate.squared_cv * rate.n**2 for rate in replicated])
    # Satterthwaite's degrees of freedom. A stratum of one transect is taken to be as dispersed as the others.
    freedom = variances.sum() ** 2 / max(np.sum(variances**2 / [rate.freedom for rate in replicated]), 1e-300)
    dispersion = variances.sum() / sum(rate.n for rate in replicated)
    return EncounterRate(data.n, freedom, dispersion / data.n)


def check_encounter_rate(data: Distances) -> Iterator[Finding]:
    if (rate := within_strata(data)).matters:
        problem = (
            f"The encounter rate varies between transects {rate.dispersion:.1f} times as much as a Poisson allows, "
            "so the intervals of N and D are too narrow."
        )
        yield Finding(
            "encounter rate",
            problem,
            "Leave counts= out, or report N_robust and D_robust.",
        )


def distance_histogram(strip: Strip, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    data = strip.data
    # Coarser than the plots' bins, since many that are nearly empty would drown a misfit in noise.
    n_bins = int(np.clip(np.sqrt(data.n), 5, 20))
    bins = data.bins if len(data.bins) else np.linspace(data.left, data.width, n_bins + 1)
    steps = max(128 // len(bins), 6)
    edges = np.append(np.linspace(bins[:-1], bins[1:], steps, endpoint=False).T, bins[-1])
    numbers = strip.groups.numbers_seen(draw.values)
    shares = strip.curve.seen_shares(draw.values, edges).reshape(len(numbers), -1, steps).sum(axis=2)
    shares /= shares.sum(axis=1, keepdims=True)  # rounding can leave one just over 1
    sizes = np.diff(np.floor(np.cumsum([0, *numbers]) + rng.random())).astype(int)
    yield Tally(
        "distances", np.histogram(data.distance, bins)[0], rng.multinomial(sizes, shares).sum(axis=0), numbers @ shares
    )
