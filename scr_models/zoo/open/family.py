"""What the open models share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.likelihood.arrays import Backend
from scr_models.limits import within_limit
from scr_models.modelling.algebra import Values
from scr_models.modelling.design import ANIMALS, DetectionDesign, Vocabulary, detection_design
from scr_models.modelling.draws import Draws, KernelDraw, Population
from scr_models.modelling.family import Family, FitTest, LongTail
from scr_models.modelling.findings import Finding
from scr_models.modelling.formulas import Formula
from scr_models.modelling.parameters import Default, beta, log_normal
from scr_models.modelling.quantities import Quantity, quantity_coords
from scr_models.modelling.support import Support
from scr_models.modelling.traits import Covariates
from scr_models.zoo.open.checks import between_sessions, check_emigration, check_separable
from scr_models.zoo.open.dynamics import dynamic_columns, dynamic_predictors
from scr_models.zoo.open.support import Followed
from scr_models.zoo.open.totals import drawn_totals, expected_totals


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
    # Nothing is recaptured on the very first occasion, so it must not have a level of its own.
    unused = int(conditional and np.count_nonzero(data.layouts[0].effort) == 1)
    design = detection_design(data, data.layouts[unused:], formulas, of_detection, covariates, words, classes)
    settings = (*[np.zeros(data.layouts[0].effort.shape, dtype=np.int32)] * unused, *design.settings)
    kinds = np.prod([float(trait.n_nodes) for trait in design.traits])
    fix = "Use fewer continuous covariates of the animal, or group them into classes."
    within_limit("covariate combinations", 0 if conditional else kinds * len(data.times) ** 2, fix)
    predictors = design.predictors | dynamic_predictors(data, formulas, of_dynamics, design.traits)
    return design._replace(settings=settings, predictors=predictors)


class Open(Family):
    support_type: ClassVar[type[Support]] = Followed
    likelihood_name = "LifeHistories"
    whole_population: str | None = "N_super"
    vital_rates: ClassVar[tuple[str, ...]] = ("phi", "f")

    @property
    def interval(self) -> float:
        """The usual one, by which the default priors follow the unit of time."""
        return float(np.median(np.diff(self.data.times)))

    @property
    def survival(self) -> Default:
        """Uniform over a usual interval."""
        return beta(self.interval, 1, start=0.6 ** (1 / self.interval), slope_sd=1.5)

    @property
    def recruitment(self) -> Default:
        return log_normal(0.4 / self.interval, 1.25, slope_sd=1.5)

    def coords(self) -> dict[str, list[str]]:
        return quantity_coords(self.support) | {"interval": self.support.sessions[:-1]}

    def abundances(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        return expected_totals(self.support, values, xp)

    def population(self, draws: Draws, passes: KernelDraw, rng: np.random.Generator) -> Population:
        return drawn_totals(draws, passes, rng)

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from check_separable(self, values)
        yield from check_emigration(self.data, self.description.movement, self.sigma_within_sessions)

    @property
    def sigma_within_sessions(self) -> float:
        return 0.0

    def questions(self) -> dict[str, str]:
        asked = {"confounding": "Can the design separate every parameter?"}
        return (
            asked | {"emigration": "Is survival free of emigration?"}
            if self.description.movement != "independent"
            else asked
        )

    def long_tail(self) -> LongTail | None:
        return LongTail(2.5)

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [between_sessions]
