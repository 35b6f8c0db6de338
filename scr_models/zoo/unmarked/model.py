"""Density from counts of unmarked animals. Here the activity centres cannot be summed out."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm

from scr_models import papers
from scr_models.data.counts import Counts
from scr_models.data.layout import session_of_traps, stacked
from scr_models.data.survey import Roster
from scr_models.errors import DataError, FitWarning, expect, warn
from scr_models.formulas.cells import cell_predictor, classes_in
from scr_models.formulas.parsing import Formulas, parse_formulas
from scr_models.formulas.profiles import Vocabulary, detection_design
from scr_models.likelihood.arrays import Tensor
from scr_models.limits import LIMITS, within_limit
from scr_models.modelling.build import with_priors
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, size_parameter, slopes_only
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.family import Family, FitTest
from scr_models.modelling.findings import Finding
from scr_models.modelling.options import Options
from scr_models.modelling.support import Support
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import HIDDEN_CLASSES, Covariates
from scr_models.parameters.priors import Parameter, Priors
from scr_models.space.statespace import session_spaces
from scr_models.zoo.spatial.bursts import checked_counts
from scr_models.zoo.spatial.checks import cells_in_reach, check_state_space, of_habitat
from scr_models.zoo.spatial.discrete import detection_defaults
from scr_models.zoo.spatial.family import Spaces, detection_parameters
from scr_models.zoo.spatial.fit_tests import fix_distances
from scr_models.zoo.spatial.movement import check_habitat, trap_spacing
from scr_models.zoo.unmarked.checks import check_sigma_prior, counts_at_traps
from scr_models.zoo.unmarked.graph import augmented_model
from scr_models.zoo.unmarked.sampler import CountsSampler
from scr_models.zoo.unmarked.size import MOST_ANIMALS, automatic_M, counted_N
from scr_models.zoo.unmarked.support import Counted, draw_detections

SPREAD_OF_N = 1.5  # of its prior on the log scale; the counts may not bound N, and M must
WORDS = Vocabulary(("t", "T", "session", HIDDEN_CLASSES), trap_columns=True, n_nodes=33)
NO_LIKELIHOOD = "its activity centres cannot be summed out, so it has no likelihood"


class SpatialCounts(Family):
    names: ClassVar[tuple[str, ...]] = ("spatial_counts",)
    support_type: ClassVar[type[Support]] = Counted
    support: Counted
    sampler = CountsSampler()
    title = "spatial count"
    continuous: ClassVar[bool] = True
    anonymous: ClassVar[str] = "unmarked"
    leans_on_prior: ClassVar[tuple[str, ...]] = ("sigma",)
    refusals: ClassVar[Mapping[str, str]] = {
        "mle": f"mle has no meaning for this model: {NO_LIKELIHOOD} to maximise. Use scr.fit.",
        "loo": "LOO and WAIC leave out one animal at a time, so they have no meaning for unmarked counts or "
        "unidentified ones, which are of all the animals together. Fit the larger model, and read its coefficients' "
        "intervals and goodness_of_fit. To average such models, pass weights=.",
        "reference_model": "Only the factories that sum out the activity centres have a reference model.",
        "centres": "Unmarked animals have no centres of their own to show. Use plot_density.",
    }

    weak_N: ClassVar[str] = (
        "Unmarked counts identify N weakly: refit with other priors and another M, and report how it moves."
    )

    def defaults(self) -> dict[str, Default]:
        return detection_defaults(self.support, self.description.typical_sigma) | {"D": slopes_only(2)}

    @classmethod
    def of(
        cls,
        data: Counts,
        space: Spaces,
        formula: Formulas = None,
        detection: str | None = None,
        counts: str | None = None,
        known: Roster | None = None,
        covariates: Covariates = None,
    ) -> Self:
        """`known` lists any marked animals, whose covariates the formulas may name."""
        expect("The counts", data, Counts, "read_counts")
        spaces = session_spaces(space, data.sessions, data.plane)
        detection, names = detection_parameters(data, detection or "halfnormal_hazard")
        formulas = parse_formulas(formula, [*names, "D"])
        sigma, session = trap_spacing(data) or spaces[0].spacing, session_of_traps(data.layouts)
        counted = [np.flatnonzero(data.matrix[session == k].any(axis=1)) for k in range(len(spaces))]
        check_habitat(data, spaces, counted, sigma)
        roster = known or Roster(data.animals, data.problems, data.reading)
        classes = classes_in(formulas.get("D"), data, spaces, roster.animals.columns[2:])
        design = detection_design(roster, data.layouts, formulas, names, covariates, WORDS, classes)
        design.predictors["D"] = cell_predictor("D", formulas.get("D"), data, spaces, design.traits)
        options = Options(counts=checked_counts(counts, [data], detection))
        return cls(
            Description(
                cls.names[0], data, detection, typical_sigma=sigma, spaces=spaces, options=options, **design._asdict()
            )
        )

    @property
    def size(self) -> Parameter:
        return size_parameter(self.description, SPREAD_OF_N)

    def plausible_N(self, priors: Mapping[str, Tensor]) -> float:
        """A first guess, which centres the prior on N and sets an automatic M."""
        counts = self.support.counts
        return counted_N(self.description, counts, stacked([layout.effort for layout in counts.layouts]), priors)

    def to_model(self, M: int | None, priors: Priors) -> pm.Model:
        family, free = with_priors(self, M, priors)
        if M is None:
            plausible = family.plausible_N(free)
            most = min(MOST_ANIMALS, LIMITS["animal-traps"] // len(self.support.cameras.xy))
            start = family.description.start | {"usual_N": np.asarray(plausible)}
            family = family.but(M=automatic_M(plausible, most), start=start)
        if not family.description.n < family.description.M <= MOST_ANIMALS:
            raise DataError(
                f"This model keeps a centre for each of M animals, so M must be at most "
                f"{MOST_ANIMALS:,}, "
                "and above the number marked."
            )
        within_limit("animal-traps", family.description.M * len(self.support.cameras.xy), "Use a smaller M.")
        return augmented_model(family, family.support, free)

    def sampled_habitat(self, values: Values) -> pd.DataFrame:
        return cells_in_reach(self.support, values)

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        return check_state_space(self.support, values, cells_matter=False)

    def questions(self) -> dict[str, str]:
        return of_habitat(self.description)

    def check_draws(self, draws: Draws, from_prior: Mapping[str, float]) -> Iterator[Finding]:
        return check_sigma_prior(draws, from_prior, self.weak_N)

    def long_tail(self) -> None:
        """N always has one here, of which `check_draws` speaks."""

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [partial(counts_at_traps, self.support), *([fix_distances] if self.data.telemetry else [])]

    def papers(self) -> Iterator[Paper]:
        yield papers.UNMARKED
        yield from [papers.TELEMETRY] if self.data.telemetry else []

    def methods(self) -> Iterator[str]:
        yield from super().methods()
        if fixes := self.data.telemetry:
            yield f"It used {len(fixes.xy):,} telemetry fixes of {len(fixes.animals)} animals."

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        support = self.support
        visits = support.mean_visits(next(iter(support.pools)), draw, rng)
        return draw_detections(support.counts.detector, visits, rng, support.burst_shape(draw.values, np))


@factory
def spatial_counts(
    data: Counts,
    space: Spaces,
    *,
    detection: str | None = None,
    formula: Formulas = None,
    counts: str | None = None,
    M: int | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Animals cannot be told apart, and a trap counts them all.

        N ~ Binomial(M, psi), and s[i] is anywhere in the state-space, in proportion to density
        y[j, k] ~ Poisson(effort[j, k] * lam0 * the sum over i of exp(-distance(s[i], trap j)² / 2 sigma²))
        or, for presence, whether that count is above 0

    Counts say little about N, so give sigma an informative prior, in the data's units, or add collars with
    `data.with_telemetry`. `D` is per km².
    `fit` samples with `CountsStep`.

    Args:
        data: The counts.
        space: The habitat, or a dict with one for each session.
        detection: `"halfnormal_hazard"` (the default), or another of `scr_discrete`'s functions.
        formula: Of `D` and of the detection function's parameters, such as `["D ~ forest", "lam0 ~ trail"]`.
        counts: `"poisson"`, or for bursts of photographs `"negative_binomial"`, whose variance is
            `mean + mean / dispersion`. By default the survey chooses, if it has several occasions.
        M: The upper bound on N, with a uniform prior up to it. By default the prior is on the scale of log N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit`.

    Examples:
        >>> counts = scr.simulate_counts(data.traps, space, {"N": 30, "lam0": 0.5, "sigma": 700}, occasions=5, seed=1)
        >>> "N" in scr.spatial_counts(counts, space, priors={"sigma": 700}).named_vars
        True
    """
    family = SpatialCounts.of(data, space, formula, detection, counts)
    if not data.matrix.any():
        raise DataError("The survey has no detections. A density needs at least one.")
    model = family.to_model(M, priors)
    if "sigma" not in (priors or {}) and not data.telemetry:
        warn(
            "Unmarked counts barely identify sigma, and density depends on it. Give sigma an informative prior, from "
            "telemetry or a marked study: priors={'sigma': pm.Gamma.dist(mu=..., sigma=...)}.",
            FitWarning,
        )
    return model
