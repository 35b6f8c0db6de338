"""Density from counts of unmarked animals. Here the activity centres cannot be summed out."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scr_models.data.counts import Counts
from scr_models.errors import DataError, FitWarning, expect, warn
from scr_models.limits import within_limit
from scr_models.modelling.algebra import Values
from scr_models.modelling.build import add_derived, add_parameters, with_priors
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draw, Draws
from scr_models.modelling.family import Family, FitTest
from scr_models.modelling.findings import Finding
from scr_models.modelling.parameters import Default, log_normal
from scr_models.modelling.predictors import constant
from scr_models.modelling.priors import Priors
from scr_models.space.statespace import StateSpace, session_spaces
from scr_models.zoo.spatial.checks import OF_STATE_SPACE, check_state_space
from scr_models.zoo.spatial.movement import check_habitat, trap_spacing
from scr_models.zoo.unmarked.checks import check_sigma_prior, counts_at_traps
from scr_models.zoo.unmarked.sampler import CountsSampler
from scr_models.zoo.unmarked.support import Counted, expected_at_traps

MOST_ANIMALS = 20_000


class SpatialCounts(Family):
    names = ("spatial_counts",)
    support_type = Counted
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

    def defaults(self) -> dict[str, Default]:
        return {
            "lam0": log_normal(self.support.typical_rate, 2.5, slope_sd=2.5),
            "sigma": log_normal(self.description.typical_sigma, 1.25, slope_sd=1),
        }

    @classmethod
    def of(cls, data: Counts, space: StateSpace) -> Self:
        expect("The data", data, Counts, "read_counts")
        spaces = session_spaces(space, data.sessions, data.plane)
        sigma = trap_spacing(data) or spaces[0].spacing
        check_habitat(data, spaces, [np.flatnonzero(data.matrix.any(axis=1))], sigma)
        predictors = {
            "lam0": constant("lam0", 1),
            "sigma": constant("sigma", 1),
            "D": constant("D", len(spaces[0]), anchored=False),
        }
        settings = (np.zeros(data.matrix.shape, dtype=int),)
        return cls(Description("spatial_counts", data, "halfnormal_hazard", predictors, settings, sigma, spaces))

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        return check_state_space(self.support, values, cells_matter=False)

    def questions(self) -> dict[str, str]:
        return OF_STATE_SPACE

    def check_draws(self, draws: Draws, from_prior: Mapping[str, float]) -> Iterator[Finding]:
        return check_sigma_prior(draws, from_prior)

    def long_tail(self) -> None:
        """N always has one here, of which `check_draws` speaks."""

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [counts_at_traps]

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(expected_at_traps(draw, rng))


def spatial_counts(data: Counts, space: StateSpace, *, M: int | None = None, priors: Priors = None) -> pm.Model:
    """Animals cannot be told apart, and a trap counts them all.

        N ~ Binomial(M, psi), and s[i] ~ Uniform(the state-space)
        y[j, k] ~ Poisson(effort[j, k] * lam0 * the sum over i of exp(-distance(s[i], trap j)² / 2 sigma²))

    Counts say little about N, so give sigma an informative prior, in the data's units. Centres are
    uniform over the state-space's area, and `D` is per km². `fit` samples with `CountsStep`.

    Args:
        data: The counts.
        space: The habitat.
        M: The upper bound on N, which the posterior may well reach; by default 10 a detection, from 200 to 2,000.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for `sigma`, `lam0` or `psi`.

    Examples:
        >>> counts = scr.simulate_counts(data.traps, space, {"N": 30, "lam0": 0.5, "sigma": 700}, occasions=5, seed=1)
        >>> "N" in scr.spatial_counts(counts, space, priors={"sigma": 700}).named_vars
        True
    """
    family = SpatialCounts.of(data, space)
    if not data.matrix.any():
        raise DataError("The survey has no detections. A density needs at least one.")
    family, free = with_priors(family, int(np.clip(10 * data.matrix.sum(), 200, 2000)) if M is None else M, priors)
    if family.description.M > MOST_ANIMALS:
        raise DataError(f"spatial_counts keeps a centre for each of M animals, so M must be at most {MOST_ANIMALS:,}.")
    if "sigma" not in (priors or {}):
        warn(
            "Unmarked counts barely identify sigma, and density depends on it. Give sigma an informative prior, from "
            "telemetry or a marked study: priors={'sigma': pm.Gamma.dist(mu=..., sigma=...)}.",
            FitWarning,
        )
    layout, space, bound = data.layouts[0], family.description.spaces[0], int(family.description.M)
    within_limit("animal-traps", bound * len(layout.traps), "Use a smaller M.")
    with pm.Model(coords=family.support.coords(), model=None) as model:
        values = add_parameters(family, family.all_parameters, free)
        add_derived(family, values)
        N = pm.Binomial("N", bound, values["psi"])
        # The first N of the M centres are real. Each is a cell, and a place within it.
        cell = pm.DiscreteUniform("cell", 0, len(space) - 1, shape=bound)
        centre = pt.constant(space.xy)[cell] + pm.Uniform("offset", -0.5, 0.5, shape=(bound, 2)) @ space.lattice.basis
        squares = ((centre[:, None] - layout.xy) ** 2).sum(axis=2)
        nearness = (pt.exp(-squares / (2 * values["sigma"] ** 2)) * (pt.arange(bound) < N)[:, None]).sum(axis=0)
        rate = values["lam0"] * (nearness[:, None] + 1e-300) * layout.effort
        pm.Poisson("y", rate, observed=data.matrix, dims=("trap", "occasion")).tag.family = family
    return model
