"""Survival and recruitment from capture histories: Cormack-Jolly-Seber, and Jolly-Seber."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.data.seasons import Seasons
from scr_models.formulas.effort import is_unaccounted
from scr_models.formulas.parsing import Formulas, parse_formulas
from scr_models.formulas.profiles import Vocabulary
from scr_models.likelihood.arrays import Backend
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, beta
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draws, KernelDraw, Population
from scr_models.modelling.findings import Finding
from scr_models.modelling.quantities import Quantity
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import HIDDEN_CLASSES, Covariates
from scr_models.parameters.priors import Priors
from scr_models.zoo.open.family import Open, open_design, unused_sessions
from scr_models.zoo.open.linking import linked
from scr_models.zoo.open.support import ConditionalOpenSupport
from scr_models.zoo.open.times import Times

WORDS = Vocabulary(("t", "T", "b", "B", "session", HIDDEN_CLASSES), trap_columns=True, n_nodes=33)


def _with_effort(data: Seasons) -> Seasons:
    """Each occasion's effort, as a share of the mean, multiplies the hazard of capture, as it does at a trap."""
    efforts = [layout.covariates["effort"] for layout in data.layouts]
    mean = np.concatenate([effort[effort > 0] for effort in efforts]).mean()
    layouts = tuple(replace(layout, effort=effort / mean) for layout, effort in zip(data.layouts, efforts, strict=True))
    return replace(data, captures=replace(data.captures, layouts=layouts))


class JollySeber(Open):
    names = ("jolly_seber",)
    title = "Jolly-Seber"

    def defaults(self) -> dict[str, Default]:
        p = beta(1, 1, start=min(self.support.typical_rate, 0.5), slope_sd=2.5)
        return {"p": p, "phi": self.survival, "f": self.recruitment}

    @classmethod
    def of(cls, data: Seasons, formula: Formulas, covariates: Covariates) -> Self:
        formulas, conditional = parse_formulas(formula, ["p", *cls.vital_rates]), cls.whole_population is None
        design = open_design(data, formulas, ["p"], cls.vital_rates, covariates, WORDS, conditional=conditional)
        first = unused_sessions(data, conditional)
        if is_unaccounted(data.layouts[first:], design.settings[first:], design.predictors["p"], formulas.get("p")):
            data = _with_effort(data)
        return cls(Description(cls.names[0], data, "logistic", **design._asdict()))

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from super().check_estimate(values)
        if not all(np.isin(layout.effort, (0, 1)).all() for layout in self.data.layouts):
            problem = "Effort differs between occasions, and multiplies the hazard of capture. p is at the mean effort."
            yield Finding("effort", problem, "To estimate its effect, fit 'p ~ log(effort)'.", serious=False)

    def methods(self) -> Iterator[str]:
        yield "It made no use of where the animals were caught."

    def questions(self) -> dict[str, str]:
        return super().questions() | {"effort": "Is effort even, or does the formula of p allow for it?"}


class CJS(JollySeber):
    names = ("cjs",)
    title = "Cormack-Jolly-Seber"
    support_type = ConditionalOpenSupport
    whole_population = None
    vital_rates = ("phi",)

    def abundances(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        return {}

    def population(self, draws: Draws, passes: KernelDraw, rng: np.random.Generator) -> Population:
        return Population({}, np.zeros((draws.size, 1, 1), dtype=int))

    def long_tail(self) -> None:
        return None


@factory
def cjs(
    data: Captures | Histories,
    *,
    formula: Formulas = None,
    times: Times = None,
    covariates: Covariates = None,
    priors: Priors = None,
) -> pm.Model:
    """Apparent survival, from the recaptures of each animal after its first. There is no abundance.

        alive[i, s + 1] ~ Bernoulli(alive[i, s] * phi ** (times[s + 1] - times[s]))
        y[i, s, k] ~ Bernoulli(alive[i, s] * p), on occasion k of session s

    Args:
        data: Captures of several sessions, in which an ID is one animal; or histories, whose occasions are the
            sessions unless a `session` column of their occasions groups them. Uneven effort multiplies the hazard of
            capture, unless the formula of `p` names `effort` or has a level for each session.
        formula: Such as `["phi ~ session + sex", "p ~ sex"]`. An interval has the name and the covariates of the
            session that opens it, and `T` is that session's time since the first.
        times: When each session was: a list, a dict, a table of `session` and `time`, or the name of a covariate of
            the sessions. By default their labels if those are numbers, and otherwise 0, 1, 2. `phi` is per unit of it.
        covariates: The distributions of animals' covariates, as for `scr_discrete`.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> histories = scr.read_histories(["1100", "1010", "0110", "0101", "0011", "1000"])
        >>> [variable.name for variable in scr.cjs(histories).free_RVs]
        ['p', 'phi']
    """
    return build(CJS.of(linked(data, times, has_places=False), formula, covariates), math.inf, priors)


@factory
def jolly_seber(
    data: Captures | Histories,
    *,
    formula: Formulas = None,
    times: Times = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """As `cjs`, with the first captures too, which give recruitment `f` per animal and each session's abundance.

        N_super ~ Binomial(M, psi), the animals that were ever present
        E_N[s + 1] = E_N[s] * (phi + f) ** dt, of which E_N[s] * phi ** dt survived and the rest are recruits
        each animal enters in a session in proportion to its recruits, or in the first to E_N[0]

    `M` bounds `N_super`; by default it is about 100 times its plausible value.

    Examples:
        >>> histories = scr.read_histories(["1100", "1010", "0110", "0101", "0011", "1000"])
        >>> [variable.name for variable in scr.jolly_seber(histories).free_RVs]
        ['p', 'phi', 'f', 'psi']
    """
    return build(JollySeber.of(linked(data, times, has_places=False), formula, covariates), M, priors)
