"""A population and its surveys, as parts of a `pm.Model` of the user's own."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.distances import Distances
from scr_models.data.observation import Observation
from scr_models.errors import DataError, expect, listening, listing
from scr_models.formulas.predictors import LINKS, Predictor
from scr_models.likelihood.arrays import Array
from scr_models.modelling.build import add_parameters, add_survey, with_automatic_M, with_priors
from scr_models.modelling.description import Description, SurveyDesign
from scr_models.modelling.pilot import piloted
from scr_models.parameters.priors import Priors
from scr_models.zoo.integrated.family import Integrated
from scr_models.zoo.integrated.joining import in_survey
from scr_models.zoo.integrated.model import bound_for, integrated_family
from scr_models.zoo.integrated.options import IntegratedOptions
from scr_models.zoo.integrated.transects import Lines
from scr_models.zoo.spatial.custom import checked_tensor, kept_name, users_density
from scr_models.zoo.spatial.family import Spaces


@dataclass(frozen=True, eq=False)
class Traps:
    """Captures or searches, with any telemetry, for `Population.observe`.

    A parameter is a number or any PyTensor expression on its natural scale: a scalar, or a vector with a value for each
    row of `data.traps`. One that is left out gets its default prior.

    Attributes:
        detection: The detection function's name; by default half-normal in whichever baseline is given.

    Examples:
        >>> scr.Traps(data, lam0=0.1).function
        'halfnormal_hazard'
    """

    data: Captures
    _: KW_ONLY
    p0: Array = None
    lam0: Array = None
    sigma: Array = None
    shape: Array = None
    detection: str | None = None

    def __post_init__(self) -> None:
        expect("The data", self.data, Captures, "read_captures or read_searches")

    @property
    def given(self) -> dict[str, Array]:
        """The parameters that were given."""
        offered = {"p0": self.p0, "lam0": self.lam0, "sigma": self.sigma, "shape": self.shape}
        return {role: value for role, value in offered.items() if value is not None}

    @property
    def function(self) -> str | None:
        """The detection function, where the arguments settle it."""
        by_baseline = "halfnormal" if self.p0 is not None else "halfnormal_hazard" if self.lam0 is not None else None
        return self.detection or by_baseline


@dataclass(frozen=True, eq=False)
class Transects:
    """Distance sampling, for `Population.observe`. A parameter is a scalar, or has a value for each transect.

    Attributes:
        detection: `"halfnormal"`, `"hazard_rate"` or `"exponential"`.

    Examples:
        >>> scr.Transects(scr.read_distances({"distance": [4, 11]}, width=50, effort=10), sigma=20).given
        {'sigma': 20}
    """

    data: Distances
    _: KW_ONLY
    sigma: Array = None
    shape: Array = None
    detection: str | None = None

    def __post_init__(self) -> None:
        expect("The data", self.data, Distances, "read_distances")

    @property
    def given(self) -> dict[str, Array]:
        """The parameters that were given."""
        return {role: value for role, value in {"sigma": self.sigma, "shape": self.shape}.items() if value is not None}

    @property
    def function(self) -> str | None:
        """The detection function, if it was given."""
        return self.detection


class OwnSurveys(Integrated):
    names = ("own_surveys",)
    users_variables = True


def _own_formulas(surveys: Mapping[str, object]) -> list[str]:
    """Surveys at traps share a parameter only if all were given the same scalar for it, or none was given any."""
    traps = {name: survey for name, survey in surveys.items() if isinstance(survey, Traps)}
    formulas = []
    for role in ("sigma", "shape"):
        users = {
            name: one.given.get(role) for name, one in traps.items() if role == "sigma" or one.function == "hazard_rate"
        }
        if len({id(value) for value in users.values()}) > 1 or any(
            np.ndim(value) for value in users.values() if value is not None
        ):
            formulas += [f"{role}_{name} ~ 1" for name in users]
    return formulas


def _with_users_parameters(design: SurveyDesign, given: Mapping[str, Array], kept: dict[str, str]) -> SurveyDesign:
    """`kept` gathers the variable that stands for each of the model's parameters."""
    if strange := [role for role in given if role not in design.predictors]:
        raise DataError(
            f"{design.detection!r} takes {listing(set(design.predictors) - {'D'})}, and not {listing(strange)}."
        )
    starts, predictors = np.cumsum([0, *map(len, design.settings)]), dict(design.predictors)
    tensors = {
        role: checked_tensor(role, value, [starts[-1]], "detectors", LINKS[role]) for role, value in given.items()
    }
    settings, n_rows = design.settings, len(next(iter(predictors.values())).matrix)
    if any(length for _, length in tensors.values()):
        settings = tuple(
            0 * one + np.arange(start, start + len(one))[:, None] for one, start in zip(settings, starts, strict=False)
        )
        n_rows *= starts[-1]
    for role, predictor in predictors.items():
        if role != "D":
            predictors[role] = replace(predictor, matrix=np.zeros((n_rows, 0)))
    for role, (tensor, length) in tensors.items():
        name = predictors[role].name
        kept[name] = kept.get(name) or kept_name(name, tensor)
        predictors[role] = replace(
            predictors[role], anchor=kept[name], index=np.arange(n_rows) % length if length else None
        )
    return replace(design, predictors=predictors, settings=settings)


class Population:
    """A closed population over a state-space, for a `pm.Model` of your own. Call `observe` once, with all its surveys.

    Args:
        space: The habitat, or a dict with one for each session.
        density: A formula, such as `"D ~ forest"`.
        log_density: Or any PyTensor expression with a value for each cell, up to a constant.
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
        space: Spaces,
        *,
        density: str | None = None,
        log_density: Array = None,
        M: float | None = None,
        priors: Priors = None,
    ) -> None:
        if density is not None and log_density is not None:
            raise DataError("Give only one of density= and log_density=.")
        self.space, self.density, self.log_density, self.M, self.priors = space, density, log_density, M, priors

    def _with_users_variables(self, plain: Integrated, surveys: Mapping[str, object]) -> tuple[Description, set[str]]:
        """The description whose predictors are the user's variables, and the names of those."""
        description, designs, kept = plain.description, {}, dict[str, str]()
        density = description.predictors["D"]
        if self.log_density is not None:
            density = users_density(self.log_density, description.spaces)
            kept["D"] = density.anchor
        for part in plain.parts:
            survey, design = surveys[part.name], replace(part.design, predictors=part.predictors)
            with in_survey(part.name):
                if isinstance(survey, Traps | Transects) and survey.given:
                    design = _with_users_parameters(design, survey.given, kept)
                if isinstance(part, Lines) and "D" in kept:
                    design.predictors["D"] = _on_transects(density, part)
            designs[part.name] = design
        predictors = {one.name: one for design in designs.values() for one in design.predictors.values()} | {
            "D": density
        }
        start = {name: value for name, value in description.start.items() if name not in {*kept, *kept.values()}}
        return replace(
            description,
            model="own_surveys",
            predictors=predictors,
            options=replace(IntegratedOptions.of(description), surveys=designs),
            start=start,
        ), set(kept.values())

    def observe(
        self, *, linked: bool = True, counts: str | None = None, **surveys: Traps | Transects | Observation
    ) -> None:
        """Add the surveys' likelihood, as `integrated` has it, to the current model.

        Args:
            linked: Whether an ID in two surveys is one animal.
            counts: The distribution of the transects' counts. By default they choose.
            **surveys: Each under its name.
        """
        model = pm.Model.get_context(error_if_none=False)
        if model is None or model.name:
            raise DataError("Call observe inside an unnamed `with pm.Model():`, after your own variables.")
        if taken := {"n", "y", "psi", "E_N", "E_D", "N", "D"} & set(model.named_vars):
            raise DataError(
                f"observe and fit define {listing(sorted(taken))} themselves. Rename yours, and call observe once."
            )
        parts = {name: survey for name, survey in surveys.items() if isinstance(survey, Traps | Transects)}
        detection = {name: survey.function for name, survey in parts.items() if survey.function}
        formulas = [*_own_formulas(surveys), *([self.density] if self.density else [])]
        with listening() as heard:
            data = surveys | {name: survey.data for name, survey in parts.items()}
            plain = integrated_family(data, self.space, linked, detection, formulas, None, counts)
            plain, priors = with_priors(plain, bound_for(plain, self.M), self.priors)
            plain = with_automatic_M(piloted(plain)) if plain.support.uses_kernel else plain
            description, users = self._with_users_variables(plain, surveys)
        family = OwnSurveys(replace(description, warnings=tuple(dict.fromkeys(heard))))
        ours = [parameter for parameter in family.all_parameters if parameter.name not in users]
        if unused := {*priors, *description.fixed} - {parameter.name for parameter in ours}:
            raise DataError(
                f"priors= has {listing(sorted(unused))}, which you also gave as a parameter. Leave one out."
            )
        if taken := {parameter.name for parameter in ours} & set(model.named_vars):
            raise DataError(
                f"Your {listing(sorted(taken))} is given to no survey, whose own would have that name. Pass it."
            )
        add_survey(family, {name: model[name] for name in users} | add_parameters(family, ours, priors))


def _on_transects(density: Predictor, part: Lines) -> Predictor:
    cells = part.cells(part.population)
    if cells is None:
        raise DataError("log_density= is of the cells, so each transect needs its x and y. Add them, or use density=.")
    return replace(
        density, matrix=np.zeros((len(cells), 0)), index=None if density.index is None else density.index[cells]
    )
