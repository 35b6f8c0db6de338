"""What the open models share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import xarray as xr

from scr_models.data.layout import Layout
from scr_models.data.seasons import Seasons
from scr_models.errors import figure, listing
from scr_models.formulas.parsing import Formula
from scr_models.formulas.profiles import ANIMALS, DetectionDesign, Vocabulary, detection_design
from scr_models.likelihood.arrays import Backend
from scr_models.limits import within_limit
from scr_models.modelling.defaults import Default, beta, log_normal
from scr_models.modelling.draws import Draws, KernelDraw, Population
from scr_models.modelling.family import Family, FitTest, LongTail
from scr_models.modelling.findings import Finding
from scr_models.modelling.quantities import Quantity, quantity_coords
from scr_models.modelling.support import Support
from scr_models.parameters.algebra import Values, from_link
from scr_models.parameters.covariates import Covariates
from scr_models.zoo.open.checks import Confounding, between_sessions, check_emigration, check_removals, confounding
from scr_models.zoo.open.dynamics import dynamic_columns, dynamic_predictors
from scr_models.zoo.open.options import OpenOptions
from scr_models.zoo.open.support import OpenSupport
from scr_models.zoo.open.totals import drawn_totals, expected_totals

USUAL_SURVIVAL = 0.6  # over an interval


def unused_sessions(data: Seasons, conditional: bool) -> int:
    """Nothing is recaptured on the very first occasion, so it must not have a level of its own."""
    return int(conditional and np.count_nonzero(data.layouts[0].effort) == 1)


def _with_time_terms(data: Seasons) -> list[Layout]:
    """Where each session has one occasion, `t` and `T` run over the sessions, as they do in MARK."""
    if data.totals or any(layout.effort.any(axis=0).sum() > 1 for layout in data.layouts):
        return list(data.layouts)
    taken, layouts = {*data.animals, *data.layouts[0].traps, *data.layouts[0].covariates}, []
    for layout, time in zip(data.layouts, data.times - data.times[0], strict=True):
        terms = {name: value for name, value in {"t": layout.session, "T": time}.items() if name not in taken}
        layouts.append(replace(layout, traps=layout.traps.assign(**terms)))
    return layouts


def open_design(
    data: Seasons,
    formulas: Mapping[str, Formula],
    of_detection: Sequence[str],
    of_dynamics: Sequence[str],
    covariates: Covariates,
    words: Vocabulary,
    *,
    conditional: bool = False,
) -> DetectionDesign:
    used = [formulas[name] for name in of_dynamics if name in formulas]
    classes = {
        column.name: "categorical" if any(formula.as_factor(variable) for formula in used) else None
        for variable, column in dynamic_columns(data, used, list(data.animals.columns[2:])).items()
        if column.source == ANIMALS
    }
    unused = unused_sessions(data, conditional)
    design = detection_design(data, _with_time_terms(data)[unused:], formulas, of_detection, covariates, words, classes)
    settings = (*[np.zeros(data.layouts[0].effort.shape, dtype=np.int32)] * unused, *design.settings)
    kinds = np.prod([float(trait.n_nodes) for trait in design.traits])
    fix = (
        f"That is the square of the {len(data.times)} sessions, times the combinations of the animals' covariates "
        f"({kinds:,.0f}). Join sessions, group a continuous covariate into classes, or fit cjs."
    )
    within_limit("life spans", 0 if conditional else kinds * len(data.times) ** 2, fix)
    predictors = design.predictors | dynamic_predictors(data, formulas, of_dynamics, design.traits)
    return design._replace(settings=settings, predictors=predictors)


class Open(Family):
    support_type: ClassVar[type[Support]] = OpenSupport
    options_type = OpenOptions
    likelihood_name = "LifeHistories"
    whole_population: str | None = "N_super"
    vital_rates: ClassVar[tuple[str, ...]] = ("phi", "f")

    @property
    def interval(self) -> float:
        """The usual one, by which the default priors follow the unit of time."""
        return float(np.median(np.diff(self.data.times)))

    @property
    def survival(self) -> Default:
        """Uniform over a usual interval. Over a longer unit of time, the same effect has a steeper slope."""
        start = USUAL_SURVIVAL ** (1 / self.interval)
        steepening = max((1 - USUAL_SURVIVAL) / (1 - start) / self.interval, 1)
        return beta(self.interval, 1, start=start, slope_sd=1.5 * steepening)

    @property
    def recruitment(self) -> Default:
        return log_normal(0.4 / self.interval, 1.25, slope_sd=1.5)._replace(may_be_zero=True)

    def coords(self) -> dict[str, list[str]]:
        return quantity_coords(self.support) | {"interval": self.support.sessions[:-1]}

    def abundances(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        return expected_totals(self.support, values, xp)

    def population(self, draws: Draws, passes: KernelDraw, rng: np.random.Generator) -> Population:
        return drawn_totals(draws, passes, rng)

    @cached_property
    def _confounding(self) -> Confounding:
        return confounding(self)

    @property
    def n_confounded(self) -> int:
        return self._confounding.lost

    def comparable(self, draws: Draws) -> dict[str, xr.DataArray]:
        description, rates = self.description, {}
        for name in self.vital_rates:
            predictor, shape = description.predictors[name], (len(description.kinds.table), -1)
            means = [
                description.kind_shares(values) @ from_link(predictor.link, predictor.linked(values, np)).reshape(shape)
                for values in map(draws.values, range(draws.size))
            ]
            rates[f"{name}_by_interval"] = draws.labelled(means, "interval", interval=self.support.sessions[:-1])
        return rates

    def restated(self, name: str, draws: np.ndarray) -> tuple[str, np.ndarray] | None:
        if name != "phi" or np.isclose(self.interval, 1, rtol=0.05):
            return None
        return f"Over the usual interval between sessions, of {figure(self.interval)} units", draws**self.interval

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        if names := self._confounding.names:
            problem = f"This design cannot separate {listing(names)}: only the priors tell them apart."
            remedy = "Hold one of these rates constant over sessions, or use (1 | session)."
            yield Finding("confounding", problem, remedy)
        if self.whole_population:
            yield from check_removals(self.description, values)
        yield from check_emigration(self.data, OpenOptions.of(self.description).movement, self.sigma_within_sessions)

    @property
    def sigma_within_sessions(self) -> float:
        return 0.0

    def questions(self) -> dict[str, str]:
        asked = {"confounding": "Can the design separate every parameter?"}
        if self.whole_population and self.data.removed.any():
            asked["removals"] = "Were too few animals removed to affect recruitment?"
        return (
            asked | {"emigration": "Is survival free of emigration?"}
            if OpenOptions.of(self.description).movement != "independent"
            else asked
        )

    def long_tail(self) -> LongTail | None:
        return LongTail(2.5)

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [between_sessions]
