"""Distance sampling in which density follows the transects' covariates, and each transect's count is modelled."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from scr_models import papers
from scr_models.data.distances import Distances
from scr_models.data.survey import Roster
from scr_models.errors import DataError
from scr_models.formulas.matrices import Rows, predictor
from scr_models.formulas.parsing import Formula, as_column, resolve, warn_of_columns
from scr_models.formulas.predictors import Predictor, constant
from scr_models.likelihood.arrays import Backend
from scr_models.modelling.defaults import Default, log_normal, slopes_only
from scr_models.modelling.draws import Completion, Detected, Draw, Draws
from scr_models.modelling.family import FitTest, Total
from scr_models.modelling.findings import Finding
from scr_models.modelling.observed import observed_coords, observed_values
from scr_models.modelling.quantities import Quantity
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.parameters.covariates import Covariates
from scr_models.sampling.exact import realised
from scr_models.space.statespace import StateSpace
from scr_models.threads import in_threads
from scr_models.zoo.distance.allowances import SIZE_BIAS, counts_between_transects
from scr_models.zoo.distance.checks import check_dispersion, transect_counts
from scr_models.zoo.distance.estimates import horvitz_thompson
from scr_models.zoo.distance.family import WORDS, DistanceSampling, Key
from scr_models.zoo.distance.sizes import checked_sizes, size_defaults, size_trait
from scr_models.zoo.distance.transects import Transects, transect_layout

TRANSECT_WORDS = replace(WORDS, trap_columns=True)


def transect_predictor(parameter: str, formula: Formula | None, data: Distances) -> Predictor:
    table = data.transects
    if formula is None:
        return constant(parameter, len(table), anchored=False)
    problems = {
        name: f"{name} belongs to the groups, and {parameter} follows only the transects' covariates."
        for name in data.animals.columns[2:]
    }
    columns = {
        name: resolve(name, {"the transects": list(table)}, problems | data.uneven, formula.text).name
        for name in formula.variables
    }
    warn_of_columns([data], columns.values())
    frame = pd.DataFrame({name: as_column(table[column].to_numpy()) for name, column in columns.items()}, table.index)
    return predictor(parameter, formula, Rows(frame), list(table), anchored=False)


def _of_counts[Value](totals: Mapping[str, Value], counts: str | None) -> dict[str, Value]:
    """The counts' own distribution holds the variation between transects, and where it has any, so do the strata."""
    kept = {name: total for name, total in totals.items() if not name.endswith("_robust")}
    robust = {name.replace("_robust", "", 1): total for name, total in kept.items() if "_robust_" in name.split("[")[0]}
    return kept if counts == "poisson" else kept | robust


class DensityOnTransects(DistanceSampling):
    names = ("distance_density",)
    support_type = Transects
    support: Transects
    likelihood_name = "CountsAndDistances"
    loo_units = "transects"

    def defaults(self) -> dict[str, Default]:
        defaults = super().defaults() | {"D": slopes_only(2)} | (size_defaults(self.data) if self.support.sizes else {})
        is_overdispersed = self.options.counts == "negative_binomial"
        return defaults | ({"dispersion": log_normal(2.0, 2.0)} if is_overdispersed else {})

    @classmethod
    def with_counts(
        cls, data: Distances, key: Key, formulas: Mapping[str, Formula], covariates: Covariates, counts: str | None
    ) -> Self:
        """With no `counts`, the survey chooses their distribution."""
        groups = data.animals.drop(columns=[name for name in data.transects.columns[3:] if name in data.animals])
        roster, predictors = (
            Roster(groups, data.problems, data.reading),
            {"D": transect_predictor("D", formulas.get("D"), data)},
        )
        if "size" in formulas:
            if "size" in (covariates or {}):
                raise DataError("The formula on size gives it a distribution already. Leave it out of covariates=.")
            trait = size_trait(checked_sizes(data))
            predictors["size"] = replace(transect_predictor("size", formulas["size"], data), anchor="companions")
            of_detection = (formulas[name].variables for name in key.parameters if name in formulas)
            if any(variable.casefold() == "size" for variables in of_detection for variable in variables):
                covariates = {**(covariates or {}), "size": trait}
        design = key.design(data, roster, transect_layout(data), formulas, covariates, TRANSECT_WORDS)
        description = cls.described(data, key, design)
        counts = counts or counts_between_transects(description, predictors["D"].matrix)
        options = replace(description.options, counts=counts)
        return cls(replace(description, predictors=design.predictors | predictors, options=options))

    def anchored(self, given: Mapping[str, object]) -> dict[str, Predictor]:
        """`companions` is always at the covariates' means."""
        return super().anchored(given) | {
            name: one for name, one in self.description.predictors.items() if name == "size"
        }

    @property
    def landscape(self) -> StateSpace | None:
        return self.options.landscape

    @property
    def unused_covariates(self) -> list[str]:
        return replace(self.description, spaces=(self.landscape,) if self.landscape else ()).unused_covariates

    def group_size(self, values: Values) -> Total | None:
        if not (sizes := self.support.sizes):
            return super().group_size(values)
        mean = np.average(sizes.mean(values), weights=self.support.present(values, np))
        return Total(mean * values.get(SIZE_BIAS, 1), 0.0)

    def _log_density(self, values: Values, matrix: np.ndarray, xp: Backend) -> np.ndarray:
        description = self.description
        total = description.expected_total(values, xp) / description.divisor(values)
        return (
            xp.log(total)
            + description.predictors["D"].linked(values, xp, matrix)
            - logsumexp(self.support.log_mass(values, xp), xp)
        )

    def linked(self, name: str, values: Values, matrix: np.ndarray) -> np.ndarray:
        if name == "size" and self.support.sizes:
            return np.log(self.support.sizes.mean(values, matrix) * values.get(SIZE_BIAS, 1))
        varies = name == "D" and self.description.predictors["D"].width
        return self._log_density(values, matrix, np) if varies else super().linked(name, values, matrix)

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        density = self.description.predictors["D"]
        at_zero = {"D0": Quantity(xp.exp(self._log_density(values, density.zero_row, xp)[0]))} if density.width else {}
        return super().derived(values, xp) | at_zero

    def completion(self, draws: Draws, rng: np.random.Generator, cores: int | None) -> Completion:
        support = self.support

        def one(draw: int) -> tuple[np.ndarray, ...]:
            values = draws.values(draw)
            seen = support.seen(values)
            return (
                support.further_log_p(values, np)["y"],
                support.present(values, np),
                support.chances(values, seen.by_profile, np),
                seen.chance,
            )

        pointwise, present, chances, of_groups = map(
            np.array, zip(*in_threads(one, range(draws.size), cores, run=250), strict=True)
        )
        missed = present * np.maximum(1 - chances, 0)
        if "dispersion" in draws.parameters:  # a transect with many groups seen has many missed
            size = draws.parameters["dispersion"][:, None]
            missed *= rng.standard_gamma(size + support.counts) / (size + present * chances)
        N = self.data.n + rng.poisson(np.minimum(missed.sum(axis=1), 1e15))
        detected = Detected(N, of_groups, (present * chances).sum(axis=1) / present.sum(axis=1))
        totals = realised(draws, N[:, None]) | _of_counts(
            self.extra_quantities(draws, detected, rng), self.options.counts
        )
        coords = observed_coords(support)
        observed = xr.Dataset({name: tuple(y) for name, y in observed_values(support).items()}, coords)
        scores = draws.log_likelihood(draws.labelled(pointwise, "transect", transect=coords["transect"]))
        posterior = draws.posterior.assign(self.finished(draws, totals))
        return Completion(posterior, xr.Dataset(), observed, scores)

    def _every_total(self, values: Values) -> dict[str, Total]:
        counts = self.options.counts
        return _of_counts(horvitz_thompson(self.support, values, overdispersed=counts != "poisson"), counts)

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from self.check_design(values)
        yield from check_dispersion(self.support, values)

    def papers(self) -> Iterator[Paper]:
        yield from super().papers()
        yield papers.DENSITY_SURFACE

    def loo_warning(self) -> None:
        return None

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [*super().fit_tests(draws), partial(transect_counts, self.support)]

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        return self.support.further_replicate("y", draw.values, rng)
