"""Distance sampling in which each transect's count is modelled, with the distances of its groups.

    count[t] has the mean D[t] * its covered area * its chance of detection

In a habitat, D is the population's. That is of animals, so what is counted is fewer by the size of a group, and more
by any multipliers. Otherwise the population is what the transects cover.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaln
from scipy.stats import chi2

from scr_models import papers
from scr_models.data.distances import Distances
from scr_models.data.layout import ONE_SESSION, Schedule
from scr_models.data.seasons import Seasons
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.bursts import COUNTS
from scr_models.likelihood.sampling import pick_each
from scr_models.model.defaults import Default, log_normal
from scr_models.model.draws import Draw, Draws
from scr_models.model.graph import animal_coords, covariate_values, observed_covariates
from scr_models.model.habitat import Habitat
from scr_models.model.notes import Check, Finding, FitTest, Margin, Method, Note, Surveyed, Tally, Wording
from scr_models.model.observations import Observations, digest
from scr_models.model.protocols import Drawn, Mark, Observed, PopulationModel, Terms, Timeline, ended, unmarked
from scr_models.model.specification import Specification
from scr_models.model.states import States
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.surveys.transects.landscape import sites_in
from scr_models.surveys.transects.notes import AT_RANDOM, strip_notes
from scr_models.surveys.transects.priors import strip_defaults
from scr_models.surveys.transects.sightings import OnTransects
from scr_models.surveys.transects.strip import strip_observations
from scr_models.threads import in_threads


def transect_schedule(data: Distances) -> Schedule:
    """A row for each transect, so that formulas of detection find its covariates."""
    table = data.transects.drop(columns=["effort", "trap"], errors="ignore")
    names = table["stratum"] + "/" + table["transect"] if table["transect"].duplicated().any() else table["transect"]
    return Schedule(ONE_SESSION, table.assign(trap=names), np.ones((len(table), 1)))


@dataclass(frozen=True, eq=False)
class TransectCounts(OnTransects):
    distribution: str = "poisson"
    covariates: pd.DataFrame | None = None  # of the habitat that the transects cross

    @property
    def defaults(self) -> dict[str, Default]:
        return strip_defaults(self.strip) | (
            {} if self.distribution == "poisson" else {"dispersion": log_normal(2.0, 2.0)}
        )

    @property
    def is_overdispersed(self) -> bool:
        """Whether the transects' totals vary more than a Poisson's."""
        return self.distribution != "poisson" or bool(self.strip.revisits)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.data.detections["transect"], minlength=len(self.data.transects))

    @property
    def observed(self) -> dict[str, Observed]:
        return {"y": Observed(("transect",), self.counts.astype(np.int32))} | observed_covariates(self.strip.classes)

    @cached_property
    def units(self) -> dict[str, list[str]]:
        return {"y": list(transect_schedule(self.data).traps["trap"])}

    @property
    def coords(self) -> dict[str, ArrayLike]:
        of_groups = animal_coords(States((ONE_SESSION,), self.strip.classes), self.data.animals)
        return of_groups | {"transect": self.units["y"]}

    def log_mass(self, values: Values, xp: Backend) -> Array:
        """log(area x relative density) of each transect, where the population is what they cover."""
        return as_data(np.log(self.data.transect_areas), xp) + self.predictors["D"].linked(values, xp)

    def _mean_size(self, values: Values, xp: Backend) -> Array:
        strip = self.strip
        if strip.sizes:
            return (1 + xp.exp(strip.sizes.predictor.linked(values, xp))) * strip.size_bias(values)
        for trait, codes in zip(strip.classes.traits, strip.classes.kinds.table.T, strict=True):
            if trait.name == ended("size", self.name):
                sizes = trait.values[codes].astype(float) * strip.classes.kinds.in_population
                return (xp.exp(strip.classes.kind_weights(values, xp)) * sizes).sum() * strip.size_bias(values)
        return float(self.data.animals["size"].mean()) if "size" in self.data.animals else 1.0

    def present(self, total: Array, values: Values, xp: Backend) -> Array:
        """The expected number of groups in the area that each transect covers."""
        habitat = self.states.habitat
        if habitat is None:
            mass = self.log_mass(values, xp)
            return total * xp.exp(mass - logsumexp(mass, xp))
        relative = self.predictors["D"].linked(values, xp) - logsumexp(habitat.log_mass(values, xp), xp)
        density = (total * xp.exp(relative)).reshape((-1, len(self.counts))).sum(axis=0)
        return (
            density * as_data(self.data.transect_areas, xp) * self.strip.divisor(values) / self._mean_size(values, xp)
        )

    def _seen_by_class(self, values: Values, by_profile: Array, xp: Backend) -> Array:
        """The chance that a group on a transect is of each class and is seen, as (class, transect)."""
        strip = self.strip
        kinds = np.flatnonzero(strip.classes.kinds.in_population)
        shares = xp.exp(strip.classes.kind_weights(values, xp))[: len(kinds), None]
        seen = by_profile.reshape((-1, strip.n_settings))[: len(kinds), as_data(strip.settings[:, 0], xp)] * shares
        return (
            seen * strip.sizes.weights(values, kinds[:, None], np.arange(len(self.counts)), xp) if strip.sizes else seen
        )

    def _log_counts(self, values: Values, counts: np.ndarray, mean: Array, xp: Backend) -> Array:
        if self.distribution == "poisson":
            return counts * xp.log(mean) - mean - gammaln(counts + 1)
        size = values["dispersion"]
        distinct, place = np.unique(counts, return_inverse=True)
        steps = np.arange(counts.max())
        rising = (as_data(1.0 * (steps < distinct[:, None]), xp) * xp.log1p(as_data(1.0 * steps, xp) / size)).sum(
            axis=1
        )
        return (
            rising[as_data(place.reshape(counts.shape), xp)]
            + counts * xp.log(mean)
            - (size + counts) * xp.log1p(mean / size)
            - gammaln(counts + 1)
        )

    def _by_number(self, values: Values, present: Array, chances: Array, xp: Backend) -> tuple[Array, Array]:
        def log_number(numbers: np.ndarray, ever: Array) -> Array:
            return self._log_counts(values, numbers, (present * ever + 1e-300)[:, None], xp)

        assert self.strip.revisits is not None
        return self.strip.revisits.by_number(values, chances, log_number, xp)

    @cached_property
    def _members(self) -> np.ndarray:
        """Each transect's groups, padded with -1."""
        transect = self.data.detections["transect"]
        members = np.full((len(self.counts), self.counts.max()), -1)
        members[transect, transect.groupby(transect).cumcount()] = np.arange(self.data.n)
        return members

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        strip = self.strip
        terms = strip.groups.group_terms(values, xp)
        chances = self._seen_by_class(values, terms.by_profile, xp).sum(axis=0)
        of_groups = terms.distance * float(strip.fits_distances)
        if terms.who:
            of_groups = of_groups + xp.log(strip.groups.of_who_saw(terms.who, slice(None)) + 1e-300)
        if strip.sizes:
            of_groups = of_groups + strip.sizes.log_p_of_groups(values, xp)
        present = self.present(total, values, xp)
        if strip.revisits:
            y = logsumexp(self._by_number(values, present, chances, xp)[0], xp, axis=1)
        else:
            y = self._log_counts(values, self.counts, present * chances + 1e-300, xp)
        y = y + (of_groups[as_data(self._members, xp)] * (1.0 * (self._members >= 0))).sum(axis=1)
        log_p = {"y": mark("histories", y)}
        if strip.classes.recorded_traits:
            log_p["covariates"] = (
                terms.recorded - xp.log(chances)[as_data(self.data.detections["transect"].to_numpy(), xp)]
            )
        return Terms(log_p)

    def _chances(self, values: Values) -> np.ndarray:
        """That of seeing a group on each transect, if it is available."""
        return self._seen_by_class(values, self.strip.curve.by_profile(values, np), np).sum(axis=0)

    def mean_counts(self, total: float, values: Values) -> np.ndarray:
        looks = self.strip.revisits.looks(values) if self.strip.revisits else 1
        return self.present(total, values, np) * self._chances(values) * looks

    def mean_chance(self, values: Values) -> np.ndarray:
        """That a group in the covered area is seen."""
        return np.average(self._chances(values), weights=self.present(1.0, values, np))

    def draw_counts(self, mean: np.ndarray, values: Values, rng: np.random.Generator) -> np.ndarray:
        if self.distribution != "poisson":
            mean = mean * rng.gamma(values["dispersion"], 1 / values["dispersion"], len(mean))
        return rng.poisson(np.minimum(mean, 1e9))

    def _draw_walks(self, total: float, values: Values, rng: np.random.Generator) -> np.ndarray:
        """A new count for each transect, or for each repeat visit."""
        if not (revisits := self.strip.revisits):
            return self.draw_counts(self.mean_counts(total, values), values, rng)
        present = self.draw_counts(self.present(total, values, np), values, rng)
        return rng.binomial(present[revisits.site], revisits.available(values) * self._chances(values)[revisits.site])

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        if name == "y":
            counts = self._draw_walks(total, values, rng)
            return self.strip.revisits.by_site(counts) if self.strip.revisits else counts
        weights = self._seen_by_class(values, self.strip.curve.by_profile(values, np), np)
        kinds = pick_each(weights.T[self.data.detections["transect"]], rng.random(self.data.n))
        return covariate_values(self.strip.classes, self.strip.classes.kinds.table[kinds])

    def draw_present(self, draws: Draws, rng: np.random.Generator, cores: int | None) -> Drawn:
        """The groups that were in the covered area, where those are the population."""

        def of_draw(draw: int) -> tuple[np.ndarray, ...]:
            values = draws.values(draw)
            seen = self.strip.groups.seen(values)
            chances = self._seen_by_class(values, seen.by_profile, np).sum(axis=0)
            return self.present(draws.expected_total[draw], values, np), chances, seen.chance

        each = in_threads(of_draw, range(draws.size), cores, run=250)
        present, chances, of_groups = map(np.array, zip(*each, strict=True))
        looks = np.ones(1)
        ever = chances
        different = np.tile(self.counts, (draws.size, 1))
        if revisits := self.strip.revisits:
            looks = np.array([revisits.looks(draws.values(draw)) for draw in range(draws.size)])
            ever = np.zeros(chances.shape)
            for draw in range(draws.size):
                log_joint, ever[draw] = self._by_number(draws.values(draw), present[draw], chances[draw], np)
                different[draw] = revisits.draw_different(log_joint, rng)
        missed = present * np.maximum(1 - ever, 0)
        if self.distribution != "poisson":  # a transect with many groups seen has many missed
            size = draws.parameters["dispersion"][:, None]
            missed *= rng.standard_gamma(size + different) / (size + present * ever)
        N = different.sum(axis=1) + rng.poisson(np.minimum(missed.sum(axis=1), 1e15))
        return Drawn(N[:, None], None, of_groups, (present * chances * looks).sum(axis=1) / present.sum(axis=1))

    def _observations(self) -> Observations:
        within = strip_observations(self.strip)
        kind = (
            f"counts and {within.kind}, with the transect for LOO's unit (give both a density formula, such as 'D ~ 1')"
        )
        kind += " and the groups' sizes (give both a formula on size, such as 'size ~ 1')" if self.strip.sizes else ""
        table = self.data.transects[["stratum", "transect", "effort"]]
        return within._replace(kind=kind, design=digest(table.to_numpy().tolist(), self.counts.tolist()))

    def _total_in(self, spec: Specification, values: Values) -> Array:
        total = spec.total(values)
        return (
            CountsOverTime(self, spec.population, spec.data).totals(total, values, np)
            if spec.population.timeline
            else total
        )

    def _check_dispersion(self, spec: Specification, values: Values) -> Iterator[Finding]:
        """Whether counts that are modelled as Poisson vary more than that allows."""
        freedom = len(self.counts) - 1 - len(self.predictors["D"].terms)
        if self.is_overdispersed or freedom < 1:
            return
        mean = self.mean_counts(self._total_in(spec, values), values)
        ratio = np.sum((self.counts - mean) ** 2) / mean.sum() * len(self.counts) / freedom
        if ratio > 1.5 and chi2.sf(ratio * freedom, freedom) < 0.05:
            problem = (
                f"The transects' counts vary {ratio:.1f} times as much as a Poisson allows, so every interval of "
                "density is too narrow."
            )
            yield Finding("encounter rate", problem, "Leave counts= out.")

    def _transect_totals(self, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        total = self._total_in(draw.draws.specification, draw.values)
        mean = self.mean_counts(total, draw.values)
        counts = self._draw_walks(total, draw.values, rng)
        if not (revisits := self.strip.revisits):
            yield Tally("transect_totals", self.counts, counts, mean)
            return
        yield Tally("transect_totals", self.counts, revisits.by_site(counts), mean)
        shares = revisits.available(draw.values) / revisits.looks(draw.values)[revisits.site]
        yield Tally("visit_counts", revisits.counts, counts, mean[revisits.site] * shares)

    def notes(self) -> Iterator[Note]:
        yield from self._evidence(self._observations, lambda y: {"transect_totals": Margin("transect", y)})
        yield Wording("distance sampling", "CountsAndDistances", AT_RANDOM, left_out="transects")
        yield from strip_notes(self.strip)
        yield papers.DENSITY_SURFACE
        question = {"encounter rate": "Do the transects vary no more than chance allows?"}
        yield Check(question if self.states.habitat else {}, self._check_dispersion)
        yield from [FitTest(self._transect_totals)] if self.data.n else []
        if self.covariates is not None:
            yield Surveyed(lambda _: self.covariates)
        else:
            yield Method(f"The transects' counts were {COUNTS[self.distribution]}.")


class CountsOverTime:
    """Transects in an open population. Each meets the animals that are in its cell in its year, and are not away."""

    def __init__(self, survey: TransectCounts, population: PopulationModel, data: Seasons) -> None:
        self._survey = survey
        self._timeline = cast(Timeline, population.timeline)
        self._sites = sites_in(survey.data, cast(Habitat, population.states.habitat), data)
        self.observed = survey.observed
        self.coords = survey.coords
        self.units = survey.units

    def totals(self, total: Array, values: Values, xp: Backend) -> Array:
        """For each transect, the total of a closed population that would be as dense there."""
        return self._timeline.as_if_closed(total, values, *self._sites, xp)

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        return self._survey.terms(self.totals(total, values, xp), values, xp, mark)

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        return self._survey.redraw(name, self.totals(total, values, np), values, rng)
