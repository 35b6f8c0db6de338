"""Distance sampling."""

from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np
import pymc as pm
import xarray as xr

from scr_models.data.distances import Distances
from scr_models.data.plotting import Axes
from scr_models.errors import choose, expect
from scr_models.modelling.algebra import Values
from scr_models.modelling.build import build
from scr_models.modelling.description import Description
from scr_models.modelling.design import Vocabulary, detection_design
from scr_models.modelling.draws import Detected, Draws
from scr_models.modelling.family import Family, FitTest, Total
from scr_models.modelling.findings import Finding
from scr_models.modelling.formulas import Formulas, parse_formulas
from scr_models.modelling.parameters import Default, log_normal
from scr_models.modelling.priors import Priors
from scr_models.modelling.support import one_trap
from scr_models.modelling.traits import Covariates
from scr_models.zoo.distance.checks import check_encounter_rate, distance_histogram
from scr_models.zoo.distance.estimates import horvitz_thompson
from scr_models.zoo.distance.plots import plot_against_distances
from scr_models.zoo.distance.support import Strip
from scr_models.zoo.distance.totals import transect_totals

# Group sizes and sea states are a few numbers with no usual distribution, so each gets its own share.
WORDS = Vocabulary((), n_nodes=65, most_levels=20, most_counts=100)


class DistanceSampling(Family):
    names = ("distance_sampling",)
    support_type = Strip
    support: Strip
    title = "distance sampling"
    likelihood_name = "Distances"
    things = "groups"

    def defaults(self) -> dict[str, Default]:
        return {
            "sigma": log_normal(self.data.width / 2, 1.25, slope_sd=1),
            "shape": log_normal(3.0, 0.75, slope_sd=1),
        }

    @classmethod
    def of(
        cls, data: Distances, detection: str | None, formula: Formulas = None, covariates: Covariates = None
    ) -> Self:
        expect("The data", data, Distances, "read_distances")
        detection = choose(
            "detection function", detection or "halfnormal", ("halfnormal", "hazard_rate", "exponential")
        )
        names = ["sigma", "shape"] if detection == "hazard_rate" else ["sigma"]
        design = detection_design(data, [one_trap()], parse_formulas(formula, names), names, covariates, WORDS)
        return cls(Description("distance_sampling", data, detection, typical_sigma=data.width / 2, **design._asdict()))

    def extra_quantities(self, draws: Draws, detected: Detected, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        return transect_totals(draws, detected, rng)

    def estimated_totals(self, values: Values) -> dict[str, Total]:
        return horvitz_thompson(self.support, values)

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        return check_encounter_rate(self.data)

    def questions(self) -> dict[str, str]:
        replicated = len(self.data.transects) > 1
        return {"encounter rate": "Do the transects vary no more than chance allows?"} if replicated else {}

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [partial(distance_histogram, self.support)]

    def plot_detection(self, draws: Draws, ax: Axes | None) -> Axes:
        return plot_against_distances(self.support, draws, ax)


def distance_sampling(
    data: Distances,
    *,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Detection is certain on the transect and falls with distance.

        N ~ Binomial(M, psi)
        x[i] is the distance to a place that is uniform over the covered area
        P(group i is seen) = exp(-x[i]² / 2 sigma[i]²), or another detection function
        log sigma[i] = log sigma + (the formula's terms) @ sigma_coef

    `N` and `D` (per km²) count groups in the covered area.

    Args:
        data: The survey.
        detection: `"halfnormal"` (the default), `"hazard_rate"` or `"exponential"`; sigma is in the distances' units.
        formula: Such as `"sigma ~ observer + size"`.
        covariates: The distributions of the groups' covariates, as for `scr_discrete`.
        M: The upper bound on N; by default about 100 times the plausible N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> lines = scr.read_distances({"distance": [4, 11, 25, 2, 9]}, width=50, effort=10)
        >>> [variable.name for variable in scr.distance_sampling(lines).free_RVs]
        ['sigma', 'psi']
    """
    return build(DistanceSampling.of(data, detection, formula, covariates), M, priors)
