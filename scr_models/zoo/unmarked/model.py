"""Density from counts of unmarked animals. Here the activity centres cannot be summed out."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pymc as pm

from scr_models.data.counts import Counts
from scr_models.data.layout import session_of_traps
from scr_models.data.survey import Roster
from scr_models.errors import DataError, FitWarning, expect, warn
from scr_models.formulas.cells import cell_predictor
from scr_models.formulas.parsing import Formulas, parse_formulas
from scr_models.formulas.profiles import Vocabulary, detection_design
from scr_models.limits import within_limit
from scr_models.modelling.build import with_priors
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, log_normal, slopes_only
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.family import Family, FitTest
from scr_models.modelling.findings import Finding
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import Priors
from scr_models.space.statespace import session_spaces
from scr_models.zoo.spatial.checks import check_state_space, of_habitat
from scr_models.zoo.spatial.family import Spaces
from scr_models.zoo.spatial.movement import check_habitat, trap_spacing
from scr_models.zoo.unmarked.checks import check_sigma_prior, counts_at_traps
from scr_models.zoo.unmarked.graph import augmented_model
from scr_models.zoo.unmarked.sampler import CountsSampler
from scr_models.zoo.unmarked.support import Counted, draw_detections

MOST_ANIMALS = 20_000
WORDS = Vocabulary(("t", "T", "session"), trap_columns=True)


class SpatialCounts(Family):
    names = ("spatial_counts",)
    support_type = Counted
    support: Counted
    sampler = CountsSampler()
    title = "spatial count"
    continuous = True
    leans_on_prior = ("sigma",)
    refusals: ClassVar[Mapping[str, str]] = {
        "mle": "mle has no meaning for this model: its activity centres cannot be summed out, so it has no likelihood "
        "to maximise. Use scr.fit.",
        "loo": "LOO and WAIC leave out one animal at a time, so they have no meaning for unmarked counts.",
        "reference_model": "Only the factories that sum out the activity centres have a reference model.",
        "centres": "Unmarked animals have no centres of their own to show. Use plot_density.",
    }

    weak_N: ClassVar[str] = (
        "Unmarked counts identify N weakly: refit with other priors and another M, and report how it moves."
    )

    def defaults(self) -> dict[str, Default]:
        return {
            "lam0": log_normal(self.support.typical_rate, 2.5, slope_sd=2.5),
            "sigma": log_normal(self.description.typical_sigma, 1.25, slope_sd=1),
            "D": slopes_only(2),
        }

    @classmethod
    def of(cls, data: Counts, space: Spaces, formula: Formulas = None) -> Self:
        expect("The counts", data, Counts, "read_counts")
        spaces, formulas = session_spaces(space, data.sessions, data.plane), parse_formulas(formula, ["lam0", "D"])
        sigma, session = trap_spacing(data) or spaces[0].spacing, session_of_traps(data.layouts)
        check_habitat(
            data, spaces, [np.flatnonzero(data.matrix[session == k].any(axis=1)) for k in range(len(spaces))], sigma
        )
        roster = Roster(data.animals, data.problems, data.reading)
        design = detection_design(roster, data.layouts, formulas, ["lam0", "sigma"], None, WORDS)
        design.predictors["D"] = cell_predictor("D", formulas.get("D"), data, spaces)
        return cls(
            Description(cls.names[0], data, "halfnormal_hazard", typical_sigma=sigma, spaces=spaces, **design._asdict())
        )

    def to_model(self, M: int | None, detections: int, priors: Priors) -> pm.Model:
        usual = max(int(np.clip(10 * detections, 200, 2000)), min(10 * self.description.n, MOST_ANIMALS))
        family, free = with_priors(self, usual if M is None else M, priors)
        if not family.description.n < family.description.M <= MOST_ANIMALS:
            raise DataError(
                f"{self.description.model} keeps a centre for each of M animals, so M must be at most "
                f"{MOST_ANIMALS:,}, "
                "and above the number marked."
            )
        within_limit("animal-traps", family.description.M * len(self.support.cameras.xy), "Use a smaller M.")
        return augmented_model(family, family.support, free)

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        return check_state_space(self.support, values, cells_matter=False)

    def questions(self) -> dict[str, str]:
        return of_habitat(self.description)

    def check_draws(self, draws: Draws, from_prior: Mapping[str, float]) -> Iterator[Finding]:
        return check_sigma_prior(draws, from_prior, self.weak_N)

    def long_tail(self) -> None:
        """N always has one here, of which `check_draws` speaks."""

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [partial(counts_at_traps, self.support)]

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        return draw_detections(self.support.counts.detector, self.support.mean_counts(draw, rng), rng)


@factory
def spatial_counts(
    data: Counts, space: Spaces, *, formula: Formulas = None, M: int | None = None, priors: Priors = None
) -> pm.Model:
    """Animals cannot be told apart, and a trap counts them all.

        N ~ Binomial(M, psi), and s[i] is anywhere in the state-space, in proportion to density
        y[j, k] ~ Poisson(effort[j, k] * lam0 * the sum over i of exp(-distance(s[i], trap j)² / 2 sigma²))
        or, for presence, whether that count is above 0

    Counts say little about N, so give sigma an informative prior, in the data's units. `D` is per km².
    `fit` samples with `CountsStep`.

    Args:
        data: The counts.
        space: The habitat, or a dict with one for each session.
        formula: Of `D` and of `lam0`, such as `["D ~ forest + session", "lam0 ~ trail"]`.
        M: The upper bound on N, which the posterior may well reach; by default 10 a detection, from 200 to 2,000.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> counts = scr.simulate_counts(data.traps, space, {"N": 30, "lam0": 0.5, "sigma": 700}, occasions=5, seed=1)
        >>> "N" in scr.spatial_counts(counts, space, priors={"sigma": 700}).named_vars
        True
    """
    family = SpatialCounts.of(data, space, formula)
    if not data.matrix.any():
        raise DataError("The survey has no detections. A density needs at least one.")
    model = family.to_model(M, data.matrix.sum(), priors)
    if "sigma" not in (priors or {}):
        warn(
            "Unmarked counts barely identify sigma, and density depends on it. Give sigma an informative prior, from "
            "telemetry or a marked study: priors={'sigma': pm.Gamma.dist(mu=..., sigma=...)}.",
            FitWarning,
        )
    return model
