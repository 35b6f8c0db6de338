"""Covariates of the animal. Undetected animals have them too, so each needs a distribution."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from scipy.stats import normaltest

from scr_models.errors import DataError, choose, chose
from scr_models.likelihood.arrays import Array, Backend, Tensor, as_data
from scr_models.limits import within_limit
from scr_models.parameters.algebra import UNCOMPILED, Values, logsumexp
from scr_models.parameters.priors import check_distribution, is_given, prior_draws, storable
from scr_models.tables.labels import as_label, in_order

# For each covariate of the animal, its distribution.
type Covariates = Mapping[str, str | Mapping[str, float] | Tensor] | None

HIDDEN_CLASSES = "h2"
SECOND_CLASS = f"{HIDDEN_CLASSES}[T.2]"  # its term in a design
MEASURED = "measured"  # in place of a distribution: one that is not of classes, in the shape that fits
CHANGING = "changing"  # in place of a distribution: a term of detection whose value an animal's life sets
NOT_NORMAL = 0.05  # the p-value below which a measurement keeps the shape that was observed


def has_prior(name: str) -> bool:
    """Whether the user gave a prior on this covariate's shares, mean or spread."""
    return any(is_given(f"{storable(name)}_{ending}") for ending in ("share", "mu", "sd"))


@dataclass(frozen=True, eq=False)
class Trait:
    name: str
    distribution: str  # "categorical", "normal", "lognormal", "empirical"; or with no parameters "given" or CHANGING
    values: np.ndarray  # levels or quadrature nodes, then the exact measurements of detected animals
    n_nodes: int
    log_base: np.ndarray  # what no parameter changes in each value's log weight
    code: np.ndarray  # each animal's place in `values`, or -1 where unknown
    tilts: np.ndarray | None = None  # (value, coefficient): how an empirical distribution may differ from that seen
    follows: np.ndarray | None = None  # the terms by which it depends on other traits; see `dependence`
    scores: np.ndarray | None = None  # (value, column): how it enters those terms, of its own or of others

    @property
    def levels(self) -> list[str]:
        return [as_label(value) for value in self.values[: self.n_nodes]]

    @property
    def measured(self) -> np.ndarray:
        """The values on the scale where they are normal."""
        return np.log(self.values) if self.distribution == "lognormal" else self.values

    @property
    def has_density(self) -> bool:
        """Whether a recorded value has a density, which follows its unit, and not a probability."""
        return (
            self.distribution not in ("categorical", "empirical")
            and not np.isin(self.values[self.n_nodes :], self.values[: self.n_nodes]).all()
        )

    def parameter(self, ending: str) -> str:
        """The name of one of its variables."""
        return f"{storable(self.name)}_{ending}"

    def sampled(self, ending: str) -> str:
        """The parameter behind its shares, mean or sd. Where those follow other traits, it is at their means."""
        return self.parameter(ending if self.follows is None else f"{ending}_centred")

    @property
    def is_normal(self) -> bool:
        return self.distribution in ("normal", "lognormal")

    @property
    def is_summarised(self) -> bool:
        """Whether its shares, or its mean and sd, are worked out and are not parameters."""
        return self.follows is not None or self.distribution == "empirical"

    def log_weights(self, values: Values, xp: Backend) -> Array:
        """A probability at each level or node, and a density at each measurement. Other traits are at their means."""
        if self.distribution == "categorical":
            return xp.log(values[self.sampled("share")])
        weights = as_data(self.log_base, xp)
        if self.distribution in ("given", CHANGING):
            return weights
        if self.tilts is not None:
            weights = weights + (as_data(self.tilts, xp) * values[self.parameter("tilt")]).sum(axis=1)
        else:
            mu, sd = values[self.sampled("mu")], values[self.sampled("sd")]
            weights = weights - ((as_data(self.measured, xp) - mu) / sd) ** 2 / 2
        return weights - logsumexp(weights[: self.n_nodes], xp)


def categorical(name: str, observed: pd.Series, levels: Sequence[str | float] | None = None) -> Trait:
    numeric = pd.api.types.is_numeric_dtype(observed)
    if isinstance(observed.dtype, pd.CategoricalDtype):
        levels = list(observed.cat.categories)
    levels = levels or (sorted(set(observed.dropna())) if numeric else in_order(observed.dropna()))
    if len(levels) < 2:
        raise DataError(
            f"{name} has the one value {as_label(levels[0])!r}, so nothing can be learnt of its effect. Leave it out."
        )
    within_limit("classes", len(levels), f"{name} has a value of its own for too many animals. Group them.")
    values = np.array(levels, dtype=object if isinstance(levels[0], str) else float)
    return Trait(
        name, "categorical", values, len(values), np.zeros(len(values)), pd.Index(values).get_indexer(observed)
    )


def changing_trait(name: str, levels: Sequence[object], n_animals: int) -> Trait:
    """No animal has one level for good. Where detection is averaged over them, each weighs the same."""
    within_limit("classes", len(levels), f"{name} has too many values for detection at traps to follow. Group them.")
    values = np.array(levels, dtype=object if isinstance(levels[0], str) else float)
    return Trait(
        name, CHANGING, values, len(values), np.full(len(values), -np.log(len(values))), np.full(n_animals, -1)
    )


def with_measurements(
    name: str, distribution: str, observed: pd.Series, nodes: np.ndarray, log_base: np.ndarray
) -> Trait:
    exact = np.unique(observed.dropna())
    code = np.where(observed.isna(), -1, len(nodes) + np.searchsorted(exact, observed))
    return Trait(name, distribution, np.concatenate([nodes, exact]), len(nodes), log_base, code)


def _refuse_values(name: str, observed: pd.Series, outside: np.ndarray, why: str) -> None:
    if np.any(outside):
        animal = observed.index[np.argmax(outside)]
        raise DataError(f"Animal {animal!r} has {name} = {observed.iloc[np.argmax(outside)]:g}, {why}")


def is_skewed(observed: pd.Series, least: float) -> bool:
    """Whether the skewness passes `least`, by more than chance would give a normal sample."""
    values = observed.dropna()
    return len(values) > 7 and abs(values.skew()) > max(least, 3 * np.sqrt(6 / len(values)))


def usual_shape(name: str, observed: pd.Series) -> str:
    """Normal, unless the measurements show otherwise."""
    values = observed.dropna()
    if has_prior(name) or values.nunique() < 2:
        return "normal"
    if not (is_skewed(values, 0.5) or (len(values) >= 20 and normaltest(values).pvalue < NOT_NORMAL)):
        return "normal"
    chose(f"The values of {name} were not normal, so it kept their shape, tilted smoothly for those that were missed.")
    return "empirical"


def compressed(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Values on a scale that shortens long tails, where those `known` have a mean of 0 and an sd of 1."""
    middle, width = np.median(known), np.subtract(*np.quantile(known, [0.75, 0.25])) or known.std()
    scaled, of_known = np.arcsinh((values - middle) / width), np.arcsinh((known - middle) / width)
    return (scaled - of_known.mean()) / of_known.std()


def _empirical(name: str, observed: pd.Series, n_nodes: int) -> Trait:
    """The values that were seen, each with a share that a polynomial tilts.

    The tilt absorbs the chance of detection, so N is close to the Horvitz-Thompson estimate whatever the shape.
    """
    known = observed.dropna().to_numpy(dtype=float)
    exact, counts = np.unique(known, return_counts=True)
    scale = compressed(exact, known)
    nodes = exact if len(exact) <= n_nodes else np.interp(np.linspace(scale[0], scale[-1], n_nodes), scale, exact)
    # Each value is shared between the nodes on either side, so that sums over the nodes keep the mean.
    shared = np.column_stack([np.interp(exact, nodes, unit) for unit in np.eye(len(nodes))])
    nodes, shared = nodes[shared.any(axis=0)], shared[:, shared.any(axis=0)]
    shares, degree = counts @ shared / len(known), min(np.clip(len(known) // 30, 2, 4), len(exact) - 1)
    powers = np.vander(compressed(nodes, known), degree + 1, increasing=True)
    tilts = (powers @ np.linalg.inv(np.linalg.qr(np.sqrt(shares)[:, None] * powers).R))[:, 1:]
    trait = with_measurements(name, "empirical", observed, nodes, np.log(np.append(shares, counts / len(known))))
    return replace(trait, tilts=np.vstack([tilts, shared @ tilts]))


def _estimated(name: str, distribution: str, observed: pd.Series, n_nodes: int) -> Trait:
    """A normal's nodes reach 10 observed standard deviations, and are densest where the observations are."""
    exact = np.unique(observed.dropna())
    if len(exact) < 2:
        raise DataError(f"{name} has one value only, so its distribution cannot be estimated. Leave it out.")
    if distribution == "empirical":
        return _empirical(name, observed, n_nodes)
    logged = distribution == "lognormal"
    _refuse_values(name, observed, logged & (observed <= 0), "outside its log-normal distribution. Use 'normal'.")
    measured = np.log(observed) if logged else observed
    steps = np.linspace(-2.6, 2.6, n_nodes)
    nodes = measured.mean() + 1.5 * measured.std() * np.sinh(steps)
    widths = 1.5 * measured.std() * np.cosh(steps) * (steps[1] - steps[0])
    log_base = np.concatenate([np.log(widths), -np.log(exact) if logged else 0 * exact])
    return with_measurements(name, distribution, observed, np.exp(nodes) if logged else nodes, log_base)


def log_density(distribution: Tensor) -> Callable[[ArrayLike], np.ndarray]:
    """A distribution's log density as a NumPy function of a vector."""
    x = pt.dvector()
    value = x.astype(distribution.dtype)
    function = pytensor.function([x], pm.logp(distribution, value, warn_rvs=False), mode=UNCOMPILED)

    def evaluate(points: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            return function(np.asarray(points, dtype=float))

    return evaluate


def _edge(density: Callable[[ArrayLike], np.ndarray], inside: float, step: float, floor: float) -> float:
    """Where, going out from `inside`, the density ends or becomes negligible."""
    ladder = inside + step * np.append(0, 2.0 ** np.arange(-6, 40))
    for _ in range(7):
        beyond = np.flatnonzero(~(density(ladder[1:]) > floor))
        if not len(beyond):
            break
        ladder = np.linspace(ladder[beyond[0]], ladder[beyond[0] + 1], 65)
    return float(ladder[0] if len(beyond) else ladder[-1])


def _given(name: str, distribution: Tensor, observed: pd.Series, n_nodes: int) -> Trait:
    check_distribution(f"The distribution of {name}", distribution)
    if distribution.ndim:
        raise DataError(f"The distribution of {name} must be of a single number.")
    density, draws = log_density(distribution), prior_draws(distribution, 20_000)
    exact, discrete = np.unique(observed.dropna()), draws.dtype.kind in "iub"
    # Some densities are NaN exactly at a bound that they reach, so a value there is tried just inside.
    at_exact = density(exact)
    at_exact = np.where(np.isfinite(at_exact) | discrete, at_exact, density(exact + 1e-9 * (np.median(draws) - exact)))
    impossible = exact[~np.isfinite(at_exact) | (discrete & (exact % 1 != 0))]
    _refuse_values(
        name, observed, observed.isin(impossible), "outside its stated distribution. Correct one or the other."
    )
    if discrete:
        reach = 2 * int(np.ptp(draws)) + 2
        within_limit("covariate combinations", reach, f"Give {name} a continuous distribution.")
        nodes = np.arange(int(draws.min()) - reach, int(draws.max()) + reach + 1.0)
        nodes = nodes[density(nodes) > -25]
        weights = density(nodes)
    else:
        low, high, spread = draws.min(), draws.max(), np.subtract(*np.quantile(draws, [0.75, 0.25]))
        floor = np.median(density(draws[:200])) - 20
        ends = [_edge(density, low, -spread, floor), _edge(density, high, spread, floor)]
        tails = np.array([1e-4, 3e-3])
        inner = np.quantile(draws, [*tails, *np.linspace(0, 1, n_nodes // 4)[1:-1], *(1 - tails)])
        edges = np.unique([*ends, *inner])
        nodes, widths = gauss_legendre(edges, 4)
        weights = density(nodes) + np.log(widths)
        nodes, weights = nodes[np.isfinite(weights)], weights[np.isfinite(weights)]
    return with_measurements(
        name, "given", observed, nodes, np.concatenate([weights - logsumexp(weights, np), at_exact])
    )


def gauss_legendre(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights over the panels between `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def make_trait(name: str, observed: pd.Series, distribution: str | Tensor, n_nodes: int) -> Trait:
    """`observed` is indexed by the animals' names."""
    if isinstance(distribution, Trait):  # that a family has made for itself
        return distribution
    if isinstance(distribution, str):
        distribution = distribution.replace("-", "").replace("_", "").lower()
        choose("covariate distribution", distribution, ("normal", "lognormal", "empirical", "categorical"))
    if observed.isna().all() and not isinstance(observed.dtype, pd.CategoricalDtype):
        raise DataError(f"The covariate {name} is missing for every animal. Fill it in, or leave it out.")
    if isinstance(distribution, str) and distribution == "categorical":
        return categorical(name, observed)
    if not pd.api.types.is_numeric_dtype(observed):
        raise DataError(f"The covariate {name} holds text, so its distribution must be 'categorical'.")
    if isinstance(distribution, str):
        return _estimated(name, distribution, observed, n_nodes)
    return _given(name, distribution, observed, n_nodes)


@dataclass(frozen=True, eq=False)
class Kinds:
    """Every combination of the traits' values that the population, or a detected animal, may have."""

    table: np.ndarray  # (kind, trait): places in each trait's values
    in_population: np.ndarray
    of_animal: list[np.ndarray]


def kinds_of(traits: Sequence[Trait], n_animals: int) -> Kinds:
    n_animals = len(traits[0].code) if traits else n_animals
    fix = "Use fewer continuous covariates of the animal, or group them into classes."
    within_limit("covariate combinations", np.prod([float(trait.n_nodes) for trait in traits]), fix)
    every = [range(trait.n_nodes) for trait in traits]
    places = {kind: place for place, kind in enumerate(itertools.product(*every))}
    n_population, of_animal = len(places), []
    by_codes: dict[tuple[int, ...], np.ndarray] = {}
    for codes in map(tuple, np.array([trait.code for trait in traits]).reshape(len(traits), n_animals).T.tolist()):
        if codes not in by_codes:
            options = [nodes if code < 0 else [int(code)] for code, nodes in zip(codes, every, strict=True)]
            by_codes[codes] = np.array([places.setdefault(kind, len(places)) for kind in itertools.product(*options)])
            within_limit("covariate combinations", len(places), fix)
        of_animal.append(by_codes[codes])
    table = np.array(list(places), dtype=int).reshape(len(places), len(traits))
    return Kinds(table, np.arange(len(places)) < n_population, of_animal)
