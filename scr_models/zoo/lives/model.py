"""Survival and recruitment from capture histories: Cormack-Jolly-Seber, and Jolly-Seber."""

import math

import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.formulas.parsing import Formulas
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.zoo.lives.family import CJS, JollySeber
from scr_models.zoo.open.linking import linked
from scr_models.zoo.open.times import Times


@factory
def cjs(
    data: Captures | Histories,
    *,
    formula: Formulas = None,
    times: Times = None,
    emigration: str | None = None,
    transients: bool = False,
    covariates: Covariates = None,
    priors: Priors = None,
) -> pm.Model:
    """Apparent survival, from the recaptures of each animal after its first. There is no abundance.

        alive[i, s + 1] ~ Bernoulli(alive[i, s] * phi ** (times[s + 1] - times[s]))
        y[i, s, k] ~ Bernoulli(alive[i, s] * p), on occasion k of session s
        with states, a survivor's next state ~ Categorical(transition[its state])
        with recoveries, an animal that dies is found ~ Bernoulli(recovery)

    Args:
        data: Captures of several sessions, in which an ID is one animal; or histories, whose occasions are the
            sessions unless a `session` column of their occasions groups them. Uneven effort multiplies the hazard of
            capture, unless the formula of `p` names `effort` or has a level for each session.
        formula: Such as `["phi ~ session + sex", "p ~ sex"]`. An interval has the name and the covariates of the
            session that opens it, and `T` is that session's time since the first. Formulas may also name `age`,
            `time_since_marking`, `newly_marked` and `state`, and have `(1 | individual)`, `ar1(session)`,
            `rw(session)` or `fixed(0, session=2020)`. That of `p` may name `caught_last` and `marked`.
        times: When each session was: a list, a dict, a table of `session` and `time`, or the name of a covariate of
            the sessions. By default their labels if those are numbers, and otherwise 0, 1, 2. `phi` is per unit of it.
        emigration: `"markov"`, under which a survivor is away in the next session with the chance `leave` if it is
            present and `stay_away` if it is not; or `"random"`, under which both are `leave`.
        transients: Whether a share `transient` of the newly marked animals leaves for good after its first session.
        covariates: The distribution of each covariate of the animal: `"normal"`, `"lognormal"`, `"categorical"` or a
            `pm.X.dist(...)`. It matters only where some values are missing.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter. `{"p": 0}` is for recoveries alone.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> histories = scr.read_histories(["1100", "1010", "0110", "0101", "0011", "1000"])
        >>> [variable.name for variable in scr.cjs(histories).free_RVs]
        ['p', 'phi']
    """
    seasons = linked(data, times, has_places=False, marked_only=True)
    return build(CJS.of(seasons, formula, covariates, emigration, transients), math.inf, priors)


@factory
def jolly_seber(
    data: Captures | Histories,
    *,
    formula: Formulas = None,
    times: Times = None,
    emigration: str | None = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """As `cjs`, with the first captures too, which give recruitment `f` per animal and each session's abundance.

        N_super ~ Binomial(M, psi), the animals that were ever present
        E_N[s + 1] = E_N[s] * (phi + f) ** dt, of which E_N[s] * phi ** dt survived and the rest are recruits
        each animal enters in a session in proportion to its recruits, or in the first to E_N[0]

    Args:
        data: Captures of several sessions, or histories, with any states and recoveries.
        formula: For `p`, `phi`, `f` and the parameters of any other part, such as `["phi ~ sex", "f ~ session"]`.
            Ages cannot be named, since those of the animals never caught are not known.
        times: When each session was: a list, a dict, a table of `session` and `time`, or a covariate's name.
        emigration: `"random"` or `"markov"` temporary emigration. `N` then counts the animals that are away too.
        covariates: The distribution of each covariate of the animal in the population.
        M: The upper bound on `N_super`, with a uniform prior up to it. By default the prior is on its log.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> histories = scr.read_histories(["1100", "1010", "0110", "0101", "0011", "1000"])
        >>> [variable.name for variable in scr.jolly_seber(histories).free_RVs]
        ['p', 'phi', 'f', 'psi']
    """
    return build(JollySeber.of(linked(data, times, has_places=False), formula, covariates, emigration), M, priors)
