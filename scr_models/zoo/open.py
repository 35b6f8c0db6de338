"""The factories of open populations."""

import math

import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import DataError
from scr_models.families.adapter import open_model
from scr_models.families.lives.family import CJS, JollySeber
from scr_models.families.open.linking import linked
from scr_models.families.open.spatial import OpenSCR
from scr_models.families.open.times import Times
from scr_models.formulas.parsing import Formulas
from scr_models.model.changes import factory
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.space.statespace import StateSpace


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
    return open_model(data, CJS.of(seasons, formula, covariates, emigration, transients), math.inf, priors)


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
    return open_model(
        data, JollySeber.of(linked(data, times, has_places=False), formula, covariates, emigration), M, priors
    )


@factory
def scr_open(
    data: Captures,
    space: StateSpace,
    *,
    movement: str | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    times: Times = None,
    emigration: None = None,
    covariates: Covariates = None,
    counts: str | None = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """As `jolly_seber`, with the detections of `scr_discrete` in each session, and a move between sessions.

        an entrant's centre is a cell, in proportion to the density formula's weights
        a survivor's next centre is in proportion to exp(-d² / 2 dispersal²), or another movement

    Args:
        data: Captures of several sessions, in which an ID is one animal, with any telemetry and recoveries. The traps
            may change.
        space: The habitat of all the sessions.
        movement: `"static"`, the same centre; `"independent"`, one drawn afresh; `"normal"`; or `"exponential"`, with
            the weights `exp(-d / dispersal)`. That is over the usual interval, and a missed year adds a move.
            By default it is static, or normal where the animals are seen to shift.
        detection: The detection function, such as `"halfnormal"` or `"halfnormal_hazard"`; by default the detector's.
        formula: Those of detection may name `marked`, `marked_here` and `caught_last` beside the closed model's terms.
            Those of `phi`, `recovery`, `f` and `dispersal` take sessions and classes, and the first two take the
            cells' covariates too. That of `D` says where entrants settle.
        times: When each session was: a list, a dict, a table of `session` and `time`, or a covariate's name.
        emigration: It must be left out, since `movement` is this model's emigration.
        covariates: The distribution of each covariate of the animal in the population.
        counts: At count detectors, `"poisson"` or `"negative_binomial"`. By default the survey chooses.
        M: The upper bound on `N_super`.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> truth = {"N_super": 150, "p0": 0.2, "sigma": 700, "phi": 0.7, "f": 0.3}
        >>> years = scr.simulate_open(data.traps, space, truth, occasions={2022: 5, 2023: 5, 2025: 5}, seed=1)
        >>> [variable.name for variable in scr.scr_open(years, space, movement="normal").free_RVs]
        ['p0', 'sigma', 'phi', 'f', 'dispersal', 'psi']
    """
    if emigration is not None:
        raise DataError(
            "scr_open has no temporary emigration: an animal is away when its activity centre is far from the traps. "
            "Leave emigration= out, and choose a movement such as 'normal'; or fit jolly_seber."
        )
    return open_model(
        data,
        OpenSCR.of(linked(data, times, has_places=True), space, movement, detection, formula, covariates, counts),
        M,
        priors,
    )
