"""The public part of a closed population."""

from collections.abc import Mapping

import pymc as pm

from scr_models.engines.settling import as_model
from scr_models.errors import DataError
from scr_models.formulas.parsing import Formulas, formula_texts, split_formulas
from scr_models.likelihood.arrays import Array
from scr_models.model.joining import check_name
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.parts.assembly import Request
from scr_models.parts.building import add_population
from scr_models.parts.declaration import Spaces
from scr_models.parts.open.options import LifeOptions, life_options
from scr_models.parts.open.times import Times
from scr_models.parts.others import declared, with_counts
from scr_models.space.statespace import StateSpace


class Population:
    """A closed population, which surveys observe. Every closed model of the zoo is one of these and its surveys.

        N ~ Binomial(M, psi), and P(animal i's centre s[i] = cell) is in proportion to D[cell]
        log D[cell] = log D0 + (the formula's terms) @ D_coef

    For several populations in one model, observe each inside its own `with pm.Model(name=...):`.

    Args:
        space: The habitat, or a dict with one for each session. With none, centres are uniform about one survey's
            `Traps`; `Occasions` need no places; and `Transects` are of the area that they cover.
        density: A formula, such as `"D ~ forest"`.
        log_density: Or any PyTensor expression with a value for each cell, up to a constant.
        covariates: For animals' covariates, their distribution over all animals: `"categorical"`, `"normal"`,
            `"lognormal"` or a `pm.X.dist(...)`.
        buffer: With no habitat, how far past the traps centres may lie. By default it holds nearly every animal that
            could be caught.
        M: The upper bound on N, with a uniform prior up to it. By default the prior is on the scale of log N.
        priors: For `psi`, `D_coef`, and any other parameter that you leave to its default.

    Examples:
        >>> import pymc as pm
        >>> lines = scr.simulate_distances({"D": 0.6, "sigma": 40}, width=100, effort=[50] * 8, seed=1)
        >>> with pm.Model() as mine:
        ...     reach = pm.Gamma("reach", mu=800, sigma=300)
        ...     scr.Population(space).observe(cameras=scr.Traps(data, sigma=reach), lines=scr.Transects(lines))
        >>> [variable.name for variable in mine.observed_RVs]
        ['n', 'y', 'y_lines']
    """

    def __init__(
        self,
        space: Spaces | None = None,
        *,
        density: Formulas = None,
        log_density: Array = None,
        covariates: Covariates = None,
        buffer: float | None = None,
        M: float | None = None,
        priors: Priors = None,
    ) -> None:
        if formula_texts(density) and log_density is not None:
            raise DataError("Give only one of density= and log_density=.")
        if log_density is not None and space is None:
            raise DataError("log_density= has a value for each cell, so it needs a state-space. Pass one.")
        if others := split_formulas(density, "D")[1]:
            raise DataError(f"density= is a formula of D, such as 'D ~ forest', and not {others[0]!r}.")
        self.space = space
        self.formula = density
        self.log_density = log_density
        self.covariates = covariates
        self.buffer = buffer
        self.M = M
        self.priors = priors
        self._life: LifeOptions | None = None

    def _add(
        self, surveys: Mapping[str, object], linked: bool, counts: str | None, formula: Formulas
    ) -> dict[str, object]:
        for name in surveys if list(surveys) != [""] else ():
            check_name(name)
        parts = with_counts({name: declared(name, survey) for name, survey in surveys.items()}, counts)
        formulas = [*formula_texts(self.formula), *formula_texts(formula)]
        request = Request(parts, self.space, formulas, self.covariates, bool(linked), self.log_density, life=self._life)
        return add_population(request, self.M, self.priors, self.buffer)

    def observe(
        self, survey: object = None, /, *, linked: bool = True, counts: str | None = None, **surveys: object
    ) -> None:
        """Add the surveys' likelihood, with `psi`, `E_N`, `E_D`, `n` and `y`, to the current model. Call it once.

        Args:
            survey: One survey with no name, whose parameters then have none of their own.
            linked: Whether an ID in two surveys is one animal.
            counts: The distribution of the counts of each survey that states none. By default each chooses.
            **surveys: Or each under its name, which ends those of its parameters: `Traps`, `Occasions`, `Transects`
                or an `Observation` of your own.
        """
        if (survey is None) == (not surveys):
            raise DataError("observe takes one survey, or several by name, as in observe(cameras=scr.Traps(data)).")
        self._add(surveys or {"": survey}, linked, counts, None)

    def model(
        self, surveys: object, *, linked: bool = True, counts: str | None = None, formula: Formulas = None
    ) -> pm.Model:
        """A new `pm.Model` of this population, for `fit` or `mle`.

        Args:
            surveys: One survey, or a dict of several by name.
            linked: Whether an ID in two surveys is one animal.
            counts: The distribution of the counts of each survey that states none. By default each chooses.
            formula: Further formulas, under the names that the parameters have in the model.

        Returns:
            The model.

        Examples:
            >>> [variable.name for variable in scr.Population(space).model(scr.Traps(data)).free_RVs]
            ['p0', 'sigma', 'psi']
        """
        named = surveys if isinstance(surveys, Mapping) else {"": surveys}
        return as_model(lambda: self._add(named, linked, counts, formula))


class OpenPopulation(Population):
    """A population whose animals enter, survive and move between sessions, and keep their IDs.

    `cjs`, `jolly_seber` and `scr_open` are each one of these and its surveys.

        N_super ~ Binomial(M, psi), the animals that were ever present
        E_N[s + 1] = E_N[s] * (phi + f) ** dt, of which E_N[s] * phi ** dt survived and the rest are recruits

    Args:
        space: The habitat of all the sessions, for `Traps`, `Transects` and an `Observation`. `Occasions` need none.
        formula: Those of `phi`, `f`, `D` and the other parameters of the population.
        times: When each session was: a list, a dict, a table of `session` and `time`, or a covariate's name.
        given: `"first_capture"` follows each animal only from that on. There is then no abundance and no recruitment.
        movement: `"static"`, `"independent"`, `"normal"` or `"exponential"`. By default the survey chooses.
        emigration: `"random"` or `"markov"` temporary emigration.
        transients: Whether a share `transient` of the newly marked animals leaves for good. It needs `given`.
        recruitment: `"per_animal"`, with the rate `f`; or `"entry"`, POPAN's form, with the odds `entry`.
        covariates: For animals' covariates, their distribution over all animals.
        M: The upper bound on `N_super`, with a uniform prior up to it. By default the prior is on its log.
        priors: For any parameter that you leave to its default.

    Examples:
        >>> histories = scr.read_histories(["1100", "1010", "0110", "0101", "0011", "1000"])
        >>> model = scr.OpenPopulation(given="first_capture").model(scr.Occasions(histories))
        >>> [variable.name for variable in model.free_RVs]
        ['p', 'phi']
    """

    def __init__(
        self,
        space: StateSpace | None = None,
        *,
        formula: Formulas = None,
        times: Times = None,
        given: str | None = None,
        movement: str | None = None,
        emigration: str | None = None,
        transients: bool = False,
        recruitment: str = "per_animal",
        covariates: Covariates = None,
        M: float | None = None,
        priors: Priors = None,
    ) -> None:
        if movement is not None and space is None:
            raise DataError("movement= is of activity centres, so it needs a state-space. Pass one, or leave it out.")
        super().__init__(space, covariates=covariates, M=M, priors=priors)
        self.formula = formula
        self._life = life_options(times, given, movement, emigration, transients, recruitment)
