"""The factories of open populations."""

from collections.abc import Mapping

import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import DataError, expect
from scr_models.formulas.parsing import Formulas
from scr_models.model.changes import factory
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.parts.occasions import Occasions
from scr_models.parts.open.times import Times
from scr_models.parts.population import OpenPopulation
from scr_models.parts.traps import Traps
from scr_models.space.statespace import StateSpace
from scr_models.zoo.integrated import Detections, survey_parts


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
            `time_since_marking`, `newly_marked`, `cohort` and `state`, and have `(1 | individual)`, `ar1(session)`,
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
    population = OpenPopulation(
        formula=formula,
        times=times,
        given="first_capture",
        emigration=emigration,
        transients=transients,
        covariates=covariates,
        priors=priors,
    )
    return population.model(Occasions(data))


@factory
def jolly_seber(
    data: Captures | Histories,
    *,
    formula: Formulas = None,
    times: Times = None,
    emigration: str | None = None,
    recruitment: str = "per_animal",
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
            `phi` and `f` may name `density`. Ages cannot be named: those of the uncaught animals are not known.
        times: When each session was: a list, a dict, a table of `session` and `time`, or a covariate's name.
        emigration: `"random"` or `"markov"` temporary emigration. `N` then counts the animals that are away too.
        recruitment: `"per_animal"`; or `"entry"`, POPAN's form, in which `entry` is the odds of entering in an interval
            against being there in the first session.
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
    population = OpenPopulation(
        formula=formula,
        times=times,
        emigration=emigration,
        recruitment=recruitment,
        covariates=covariates,
        M=M,
        priors=priors,
    )
    return population.model(Occasions(data))


@factory
def scr_open(
    data: Captures | Mapping[str, object],
    space: StateSpace,
    *,
    given: str | None = None,
    movement: str | None = None,
    detection: Detections = None,
    formula: Formulas = None,
    times: Times = None,
    emigration: str | None = None,
    transients: bool = False,
    recruitment: str = "per_animal",
    linked: bool = True,
    covariates: Covariates = None,
    counts: str | None = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """As `jolly_seber`, with the detections of `scr_discrete` in each session, and a move between sessions.

        an entrant's centre is a cell, in proportion to the density formula's weights
        a survivor's next centre is in proportion to exp(-d² / 2 dispersal²), or another movement

    Args:
        data: Captures of several sessions, in which an ID is one animal, with any states, telemetry, recoveries and
            fates. The traps may change. Or a dict of named surveys, as `integrated` takes them; transects then need a
            `year`.
        space: The habitat of all the sessions.
        given: `"first_capture"` for the spatial CJS model, which has ages and transients, and no abundance.
        movement: `"static"`, the same centre; `"independent"`, one drawn afresh; `"normal"`; or `"exponential"`, with
            the weights `exp(-d / dispersal)`. That is over the usual interval, and a missed year adds a move.
            By default it is static, or normal where the animals are seen to shift.
        detection: The detection function, such as `"halfnormal"` or `"halfnormal_hazard"`; by default the detector's.
        formula: Those of detection may name `marked`, `marked_here` and `caught_last` beside the closed model's terms.
            Those of `phi`, `recovery`, `f` and `dispersal` take sessions and classes, and the first two take the
            cells' covariates too. That of `D` says where entrants settle.
        times: When each session was: a list, a dict, a table of `session` and `time`, or a covariate's name.
        emigration: `"random"` or `"markov"`. An animal that is away keeps its centre, and is not detected.
        transients: Whether a share `transient` of the newly marked animals leaves for good. It needs `given`.
        recruitment: `"per_animal"`, or POPAN's `"entry"`.
        linked: Whether an ID in two surveys is one animal.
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
    expect("The one state-space of all the sessions", space, StateSpace, "a StateSpace.from_ method")
    population = OpenPopulation(
        space,
        formula=formula,
        times=times,
        given=given,
        movement=movement,
        emigration=emigration,
        transients=transients,
        recruitment=recruitment,
        covariates=covariates,
        M=M,
        priors=priors,
    )
    if isinstance(data, Mapping):
        return population.model(survey_parts(data, detection), linked=linked, counts=counts)
    if isinstance(detection, Mapping) or not linked:
        raise DataError("linked=, and a dict as detection=, are for a dict of several surveys. Leave them out.")
    return population.model(Traps(data, detection=detection, counts=counts))
