"""Maximum likelihood, from the same likelihood with no prior."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy.stats import t

from scr_models.errors import DataError, choose, listing, positive
from scr_models.likelihood.arrays import Array
from scr_models.model.changes import refuse_additions, specifications_of
from scr_models.model.facts import (
    bounds_in_words,
    covariate_tails,
    findings_at,
    n_confounded,
    observations,
    recorded_traits,
)
from scr_models.model.notes import Approximation, Finding, Findings, Realised, Total, Unfitted
from scr_models.model.observations import Observations, of_several
from scr_models.model.specification import SCOPE, Specification
from scr_models.parameters.algebra import from_link, link_slope, to_link
from scr_models.parameters.priors import Parameter
from scr_models.progress import shows_progress
from scr_models.samplers.peaks import Peak
from scr_models.sampling.coordinates import Coordinates, pools_in
from scr_models.sampling.profile import profile_interval
from scr_models.sampling.search import plain_loglik, searched

STEP = 1e-3  # for the delta method, in standard errors


class Nearby(NamedTuple):
    """The parameters at the peak and just around it, from which the delta method gives any quantity's error."""

    specification: Specification
    values: list[dict[str, np.ndarray]]
    step_lengths: np.ndarray


@dataclass(frozen=True, eq=False)
class MLE:
    """A maximum-likelihood fit.

    Attributes:
        table: `estimate`, `se`, and the 95% interval `lower` to `upper`, on each quantity's natural scale.
        loglik: The log-likelihood of all the observed variables.
        n_parameters: How many were estimated. Those that the design cannot separate count as one.
        converged: Whether the search reached a peak.
        boundary: The parameters that sit on a boundary, or that the data do not determine.
        findings: What is doubtful, from those of `check`'s tests that need no draws.
        covariance: Of the parameters and what follows from them alone, on their natural scales.
        c_hat: The overdispersion, which multiplied every variance; in `mark_resight`, that of the unmarked counts.

    Examples:
        >>> scr.mle(model).converged
        True
    """

    table: pd.DataFrame
    loglik: float
    n_parameters: int
    converged: bool
    boundary: tuple[str, ...]
    M: float = field(repr=False)
    covariates: tuple[str, ...] = field(repr=False)
    observations: Observations = field(repr=False)
    findings: Findings = field(default_factory=Findings, repr=False)
    measured: tuple[str, ...] = field(default=(), repr=False)  # the covariates that have a density
    covariance: pd.DataFrame | None = field(default=None, repr=False)
    nearby: Nearby | None = field(default=None, repr=False)
    populations: dict[str, "MLE"] = field(default_factory=dict, repr=False)  # of a model with named ones
    c_hat: float = 1.0
    of_counts: float | None = field(default=None, repr=False)  # the part of loglik that c_hat is of, if not all

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def aicc(self) -> float:
        """AIC for a small sample, whose size is the number of animals detected."""
        spare = self.observations.n - self.n_parameters - 1
        return self.aic + 2 * self.n_parameters * (self.n_parameters + 1) / spare if spare > 0 else math.inf

    @property
    def qaic(self) -> float:
        """AIC with the log-likelihood divided by `c_hat`, which is not counted as a parameter."""
        dispersed = self.loglik if self.of_counts is None else self.of_counts
        return self.aic + 2 * dispersed * (1 - 1 / self.c_hat)

    @property
    def qaicc(self) -> float:
        """QAIC for a small sample."""
        return self.qaic + self.aicc - self.aic

    @property
    def choices(self) -> tuple[str, ...]:
        """What the survey led the factory to allow for, in sentences."""
        return self.nearby.specification.choices if self.nearby else ()

    def __repr__(self) -> str:
        bounds = bounds_in_words(self.nearby.specification) if self.nearby else []
        doubts = "".join(f"\n{sentence}" for sentence in (*bounds, *self.choices))
        doubts += f"\n{self.findings!r}" if self.findings else ""
        table = self.table.to_string(float_format="{:.5g}".format)
        scores = f"AIC {self.aic:.2f}, AICc {self.aicc:.2f}"
        if self.c_hat != 1:
            scores = f"c-hat {self.c_hat:.3g}, QAIC {self.qaic:.2f}, QAICc {self.qaicc:.2f}"
        return f"{table}\nlog-likelihood {self.loglik:.2f}, {scores}{doubts}"


@dataclass(frozen=True, eq=False)
class AveragedMLE:
    """Maximum-likelihood fits, averaged by `average`.

    Attributes:
        table: As that of an `MLE`, for the quantities that mean the same in every model. Each standard error
            includes the differences between the models.
        weights: Each model's share, the largest first.
        members: The fits, by their names.

    Examples:
        >>> scr.average({"one": scr.mle(model), "the same": scr.mle(model)}).weights.tolist()
        [0.5, 0.5]
    """

    table: pd.DataFrame
    weights: pd.Series
    members: dict[str, MLE] = field(repr=False)

    def __repr__(self) -> str:
        weights = listing((f"{name} {weight:.3f}" for name, weight in self.weights.items()), 20)
        shared = [self.table.to_string(float_format="{:.5g}".format)] if len(self.table) else []
        return "\n".join([*shared, f"weights: {weights}", "scr.estimates gives every parameter's average."])


class _Estimates(NamedTuple):
    table: pd.DataFrame
    covariance: pd.DataFrame


def _around(peak: Peak) -> np.ndarray:
    """The peak, then a short step each way along each axis of its covariance."""
    steps = peak.root.T * _step_lengths(peak)[:, None]
    return peak.x + np.concatenate([np.zeros((1, len(peak.x))), steps, -steps])


def _step_lengths(peak: Peak) -> np.ndarray:
    """In standard errors; shorter where those are huge."""
    return STEP / np.maximum(np.abs(peak.root).max(axis=0) / 10, 1)


def gradients_around(values: np.ndarray, step_lengths: np.ndarray) -> np.ndarray:
    """From a quantity's values at the points `_around` a peak to its change for a standard error along each axis."""
    ahead, behind = np.split(values[1:], 2)
    return (ahead - behind) / (2 * step_lengths.reshape(-1, *[1] * (values.ndim - 1)))


def doubt_of_variance(
    parameters: Sequence[Parameter], slopes: np.ndarray, of_logs: Callable[[str], np.ndarray]
) -> np.ndarray:
    """Satterthwaite's sum, over the parameters whose errors were estimated, of each one's variance² / its freedom.

    `slopes` are a quantity's along each axis of the covariance, and `of_logs` gives those of a parameter's log.
    """
    doubt = np.zeros(slopes.shape[1:])
    for parameter in parameters:
        if math.isfinite(parameter.freedom) and (own := of_logs(parameter.name)).any():
            doubt += (np.tensordot(own, slopes, 1) ** 2 / (own @ own)) ** 2 / parameter.freedom
    return doubt


def half_width(error: Array, doubt: Array, prob: float) -> Array:
    """Of an interval, by Student's t where the variance is itself in `doubt`."""
    freedom = np.where(doubt > 0, error**4 / np.maximum(doubt, 1e-300), np.inf)
    # A slight excess of variance, taken alone, can have less freedom than any variance from two transects.
    return t.ppf((1 + prob) / 2, np.maximum(freedom, 1)) * error


def _totals(coordinates: Coordinates, x: np.ndarray) -> dict[str, Total]:
    totals: dict[str, Total] = {}
    for spec, values in zip(coordinates.specs, coordinates.values(x), strict=True):
        for note in spec.notes(Realised):
            totals |= {spec.in_model(name): total for name, total in note.totals(spec, values).items()}
    return totals


def _estimates(coordinates: Coordinates, peak: Peak, c_hat: float) -> _Estimates:
    """Errors by the delta method; intervals are symmetric on the link scale."""
    points = _around(peak)
    quantities = [coordinates.rows(x) for x in points]
    totals = [_totals(coordinates, x) for x in points]
    rows = {}
    slopes = dict[str, np.ndarray]()

    @cache
    def of_logs(name: str) -> np.ndarray:
        return gradients_around(np.log([coordinates.natural(x, np)[name] for x in points]), _step_lengths(peak))

    for name in (*quantities[0], *totals[0]):
        is_total = name in totals[0]
        link = "log" if is_total else quantities[0][name].link
        values = np.array([point[name].value for point in (totals if is_total else quantities)])
        slope = gradients_around(to_link(link, values), _step_lengths(peak))
        value = values[0]
        slope = np.where(np.ptp(values) == 0, 0, slope)  # a value that is fixed at 0 or 1 has no finite link
        _, variance, freedom, known = totals[0][name] if is_total else Total(value, 0)
        variance *= c_hat
        error = np.sqrt(slope @ slope + variance)
        reach = half_width(error, variance**2 / freedom + doubt_of_variance(coordinates.free, slope, of_logs), 0.95)
        scale = link_slope(link, value)
        ends = from_link(link, to_link(link, value) + np.array([-reach, reach]))
        rows[name] = [known + value, scale * error, *(known + ends)]
        slopes |= {} if is_total else {name: scale * slope}
    changes = pd.DataFrame(slopes)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "lower", "upper"])
    return _Estimates(table, changes.T @ changes)


def _profiled_rows(profile: bool | str | Sequence[str], rows: Sequence[str]) -> list[str]:
    if isinstance(profile, bool):
        return list(rows) if profile else []
    names = [row.partition("[")[0] for row in rows]
    wanted = [profile] if isinstance(profile, str) else profile
    wanted = [choose("quantity to profile", name, dict.fromkeys([*names, *rows])) for name in wanted]
    return [row for row, name in zip(rows, names, strict=True) if row in wanted or name in wanted]


def _of_search(converged: bool, boundary: tuple[str, ...], rivals: int) -> Findings:
    findings = Findings()
    if rivals:
        problem = "The likelihood has another peak that is nearly as high, which the intervals leave out."
        findings.append(Finding("peaks", problem, "Simplify the model, or use scr.fit."))
    if not converged:
        problem = "mle did not converge, so its estimates cannot be trusted."
        findings.append(Finding("convergence", problem, "Simplify the model, or use scr.fit."))
    if boundary:
        problem = (
            f"The estimate of {listing(boundary)} sits on a boundary, or the data do not determine it, "
            "so standard errors and intervals mislead."
        )
        remedy = "Raise M" if any(name.rpartition(SCOPE)[2] == "psi" for name in boundary) else "Simplify the model"
        findings.append(Finding("boundary", problem, f"{remedy}, or use scr.fit."))
    return findings


def _none_seen(table: pd.DataFrame) -> Iterator[Finding]:
    if len(rows := table.index[(table["estimate"] == 0) & table["se"].isna()]):
        problem = f"Nothing was seen for {listing(rows)}, so each is 0 with no interval, and adds no error to a total."
        yield Finding("none seen", problem, "For an upper limit, use scr.fit.", serious=False)


def _of_population(whole: MLE, nearby: Nearby, scopes: Collection[str]) -> MLE:
    """One population's part of a result, under its own names."""
    spec = nearby.specification
    prefix = spec.in_model("")
    others = tuple(f"{scope}{SCOPE}" for scope in scopes if scope and not prefix.startswith(f"{scope}{SCOPE}"))
    own = {name: name.removeprefix(prefix) for name in whole.table.index if not name.startswith(others)}
    assert whole.covariance is not None
    of_covariance = [name for name in whole.covariance if name in own]
    table = whole.table.loc[list(own)].rename(own)
    values = nearby.values[0]
    findings = [*findings_at(spec, values), *covariate_tails(spec.states, [values]), *_none_seen(table)]
    recorded = recorded_traits(spec)
    return replace(
        whole,
        table=table,
        M=spec.size.M,
        covariates=tuple(trait.name for trait in recorded),
        observations=observations(spec),
        findings=Findings([*whole.findings, *findings]),
        measured=tuple(trait.name for trait in recorded if trait.has_density),
        covariance=whole.covariance.loc[of_covariance, of_covariance].rename(index=own, columns=own),
        nearby=nearby,
    )


def of_populations(whole: MLE, populations: dict[str, MLE]) -> MLE:
    """The result of a model with named populations."""
    findings = Findings(whole.findings)
    for name, one in populations.items():
        findings += [replace(own, problem=f"{name}: {own.problem}") for own in one.findings if own not in findings]
    return replace(
        whole,
        M=max(one.M for one in populations.values()),
        covariates=tuple(f"{name}{SCOPE}{trait}" for name, one in populations.items() for trait in one.covariates),
        observations=of_several({name: one.observations for name, one in populations.items()}),
        findings=findings,
        populations=populations,
    )


def checked_c_hat(c_hat: float) -> float:
    if positive("c_hat", c_hat) < 1:
        raise DataError(f"c_hat is {c_hat:.3g}, and one below 1 would claim more than the data hold. Leave it out.")
    return float(c_hat)


@shows_progress
def mle(model: pm.Model, *, profile: bool | str | Sequence[str] = False, c_hat: float | None = None) -> MLE:
    """Maximum-likelihood estimates for any factory's model, or one of your own whose variables are scalars.

    Priors are ignored; fixed values stay fixed. Smooths and random effects are integrated out by Laplace's method, and
    their sds are estimated.

    A model built with no `M` is fitted in the Poisson limit, as secr fits it. `E_D` is density per km².
    It warns if the search did not converge or an estimate sits on a boundary, and runs every check that needs no
    draws, such as those of the buffer and the cells. The result goes wherever a fit goes, except to LOO, WAIC and the
    realised maps.

    Args:
        model: From a factory, or your own.
        profile: The quantities, such as `"E_D"`, whose intervals are to come from the profile likelihood; `True` for
            all. The others' are symmetric on the link scale.
        c_hat: The overdispersion, as from `chi_square_tests`. It multiplies every variance, and `compare` and
            `average` then go by QAIC. In `mark_resight` it is of the unmarked counts, and by default is estimated.

    Returns:
        An `MLE`, whose `table` has each estimate with its standard error and 95% interval.

    Examples:
        >>> list(scr.mle(model, profile="E_D").table.index)
        ['p0', 'sigma', 'E_N', 'E_D']
    """
    stated = 1.0 if c_hat is None else checked_c_hat(c_hat)
    specs = specifications_of(model)
    for spec in specs:
        spec.require("mle")
        if profile and pools_in(spec):
            raise DataError("profile= takes no smooth or random effect. Leave it out, or use scr.fit.")
    refuse_additions(model, specs, "mle")
    specs = [spec.resized(replace(spec.size, M=math.inf)) if spec.size.automatic else spec for spec in specs]
    search = searched(model, specs, stated)
    for note in specs[0].notes(Approximation) if c_hat is None else ():
        (values,) = search.coordinates.values(search.peak.x)
        stated = note.c_hat(specs[0].total(values), values)
        search = searched(model, [replace(specs[0], start=specs[0].start | values)], stated)
    coordinates, density, peak, rivals = search
    profiled = _profiled_rows(profile, list(coordinates.rows(coordinates.start)))
    loglik, of_counts = plain_loglik(search, stated)
    boundary = coordinates.undetermined(peak)
    with np.errstate(all="ignore"):
        table, covariance = _estimates(coordinates, peak, stated)
        for row in profiled:
            table.loc[row, ["lower", "upper"]] = profile_interval(coordinates, density, peak, row)
        around = zip(*map(coordinates.values, _around(peak)), strict=True)
        nearby = [Nearby(spec, list(values), _step_lengths(peak)) for spec, values in zip(specs, around, strict=True)]
        unfitted = sum(note.log_p(one.values[0]) for one in nearby for note in one.specification.notes(Unfitted))
        whole = MLE(
            table,
            loglik=loglik + unfitted,
            n_parameters=len(peak.x)
            - len(coordinates.effects)
            - sum(one.from_elsewhere for one in coordinates.free)
            - sum(map(n_confounded, specs)),
            converged=peak.converged,
            boundary=boundary,
            M=math.inf,
            covariates=(),
            observations=Observations("", 0, ""),
            findings=_of_search(peak.converged, boundary, rivals),
            covariance=covariance,
            c_hat=stated,
            of_counts=of_counts,
        )
        scopes = [spec.scope for spec in specs]
        each = {one.specification.scope: _of_population(whole, one, scopes) for one in nearby}
    result = each[""] if scopes == [""] else of_populations(whole, each)
    result.findings.warn()
    return result
