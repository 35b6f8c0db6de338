"""The public part of a survey at traps."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

from scr_models.data.captures import Captures
from scr_models.data.survey import Roster
from scr_models.engines.bursts import AtCameras, checked_counts
from scr_models.engines.choice import CAPTURES, FLANKS, MARKS
from scr_models.errors import DataError, expect, listing
from scr_models.formulas.cells import cell_predictor
from scr_models.formulas.parsing import Formula, Formulas
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import Profiles, detection_profiles
from scr_models.likelihood.arrays import Array
from scr_models.model.unused import OF_LIVES, point_out_unused
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import is_given
from scr_models.parts.declaration import Context, Declaration
from scr_models.parts.given import by_element, classes_given, elements_of, with_given
from scr_models.space.statespace import StateSpace
from scr_models.surveys.traps.array import TRAP_WORDS, TrapArray, detection_parameters
from scr_models.surveys.traps.crowding import availability
from scr_models.surveys.traps.movement import describe_movement, guess_sigma, spatial_recaptures
from scr_models.surveys.traps.stretching import STRETCHED
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.tables.roles import key
from scr_models.tables.signs import BOTH


def _use(formula: Formula, data: Captures, spaces: Sequence[StateSpace]) -> Predictor:
    if data.layouts[0].searched:
        raise DataError(
            f"{formula.text!r} needs point traps, each in one cell. Give the plots or lines a covariate of lam0."
        )
    if data.telemetry and not all(space.lattice.is_rectangular(space.xy) for space in spaces):
        raise DataError(f"With fixes, {formula.text!r} needs cells on a regular grid with right angles.")
    return cell_predictor("use", formula, data, spaces)


def refuse_what_needs_identity(array: TrapArray) -> None:
    data = array.data
    reasons = {
        "flanks": data.flanks,
        f"the response {listing(array.behaviours)}": array.behaviours,
        "traps that hold their animal": data.fitted_as == "multi",
        "removals": data.detections["removed"].any(),
        "totals at proximity detectors": data.totals and data.detector == "proximity",
        "costs or distances of your own": array.measure != "straight",
        "resource selection": "use" in array.predictors,
    }
    if found := [reason for reason, holds in reasons.items() if holds]:
        raise DataError(
            f"Unidentified detections cannot be combined with {found[0]}. Leave one of the two out of the model."
        )


@dataclass(frozen=True, eq=False)
class Traps(Declaration):
    """Captures or searches, with any telemetry, flanks or unidentified detections, for `Population.observe`.

        p[i, j, k] = p0 * exp(-distance(s[i], trap j)² / 2 sigma²), or another detection function
        y[i, j, k] ~ Bernoulli(1 - (1 - p[i, j, k]) ** effort[j, k]), at a proximity detector

    A parameter is a number or any PyTensor expression on its natural scale. It may have a value for each row of
    `data.traps`; or for each class of animal, as a dict such as `{"female": a, "male": b}` or as a variable with
    `dims="sex"`. One that is left out gets its default prior.

    Attributes:
        detection: The detection function's name; by default half-normal in whichever baseline is given.
        formula: One or a list, such as `["p0 ~ bk", "sigma ~ sex", "cost ~ elevation", "use ~ elevation"]`.
        cost: Fixed costs of movement: a covariate's name, or anything that `with_covariates` takes.
        distances: Your own distances, as (cell, trap); `inf` where there is no path.
        counts: At count detectors, `"poisson"` or `"negative_binomial"`. By default the survey chooses.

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
    formula: Formulas = None
    cost: object = None
    distances: object = None
    counts: str | None = None
    shared: ClassVar[tuple[str, ...]] = ("sigma", "shape", "cost", "use", "p_identified")

    def __post_init__(self) -> None:
        expect("The data", self.data, Captures, "read_captures or another reader of captures")

    @property
    def given(self) -> dict[str, Array]:
        """The parameters that were given."""
        offered = {"p0": self.p0, "lam0": self.lam0, "sigma": self.sigma, "shape": self.shape}
        return {role: value for role, value in offered.items() if value is not None}

    @property
    def function(self) -> str | None:
        """The detection function, where the arguments or the data settle it."""
        shows_both_flanks = self.data.flanks and (self.data.flanks.rows["side"] == BOTH).any()
        of_hazard = self.lam0 is not None or shows_both_flanks
        return self.detection or ("halfnormal" if self.p0 is not None else "halfnormal_hazard" if of_hazard else None)

    @property
    def records(self) -> str:  # type: ignore[override]
        """The kind of its records."""
        return FLANKS if self.data.flanks else MARKS if self.data.unidentified else CAPTURES

    @property
    def has_counts(self) -> bool:
        return self.data.detector == "count" and not self.data.layouts[0].searched

    def roles(self, *, with_use: bool) -> list[str]:
        detection, roles = detection_parameters(self.data, self.function, with_use=with_use)
        if strange := [role for role in self.given if role not in roles]:
            raise DataError(f"{detection!r} takes {listing(roles)}, and not {listing(strange)}.")
        return [*roles, "cost", "use", *["p_identified"] * bool(self.data.unidentified)]

    def _with_sex(self, covariates: Covariates) -> Covariates:
        """Two flanks of one sex are likelier to be one animal, by as much as that sex is rare. So sex is modelled."""
        animals = self.data.animals
        if not self.data.flanks or not isinstance(covariates, Mapping | None):
            return covariates
        named = {key(name) for name in covariates or {}}
        sexes = [name for name in animals if key(name) == "sex" and "sex" not in named and animals[name].nunique() > 1]
        return dict.fromkeys(sexes, "categorical") | dict(covariates or {})

    def profiles(
        self, roster: Roster, formulas: Mapping[str, Formula], covariates: Covariates, classes: Mapping[str, str | None]
    ) -> Profiles:
        data = self.data
        used = [formula for role, formula in formulas.items() if role not in STRETCHED]
        words = replace(TRAP_WORDS, by_trap="use" in formulas or by_element(self.given, data.animals))
        classes = {**classes, **classes_given(self.given, data.animals)}
        return detection_profiles(roster.of(data), data.layouts, used, self._with_sex(covariates), words, classes)

    def first_sigma(self, fallback: float) -> tuple[float, float]:
        return guess_sigma(self.data, fallback), spatial_recaptures(self.data)

    def _of_cells(self, context: Context, cost: Predictor | None, own: dict[str, Predictor]) -> dict[str, Predictor]:
        """The predictors with those of cost and use, whose covariates are centred unless the user's values forbid."""
        use = context.formulas.get("use")
        of_cells = {"cost": cost, "use": _use(use, self.data, context.states.spaces) if use and use.variables else None}
        predictors = dict(own)
        for role, predictor in of_cells.items():
            if predictor is None:
                continue
            predictor = predictor.named(context.names[role])
            scaled = STRETCHED[role][0]
            name = own[scaled].name
            is_common = name == scaled and predictor.name != role  # to surveys that have other costs
            if is_common or is_given(name) or scaled in self.given or context.simulated is not None:
                predictor = predictor.at_zero()
            elif predictor.centre.any():
                predictors[scaled] = replace(own[scaled], anchor=f"{name}_centred")
            predictors[role] = predictor
        return predictors

    def designed(self, context: Context) -> TrapSurvey:
        data = self.data
        habitat = context.states.habitat
        profiles = context.profiles
        assert habitat is not None and profiles is not None
        point_out_unused(data, ("unidentified", "flanks", *OF_LIVES * bool(context.states.cohorts)))
        detection, _ = detection_parameters(data, self.function, with_use="use" in context.formulas)
        movement = describe_movement(data, habitat.spaces, context.formulas.get("cost"), self.cost, self.distances)
        traps = elements_of("traps", data.layouts, profiles.settings, axis=0)
        predictors = with_given(
            context.predictors, self.given, context.lender, context.states.classes, data.animals, traps
        )
        shares_sigma = context.name and context.names["sigma"] == "sigma" and movement.distances is None
        array = TrapArray(
            name=context.name,
            data=data,
            states=context.states,
            detector=data.fitted_as,
            detection=detection,
            predictors=self._of_cells(context, movement.cost, predictors),
            settings=profiles.settings,
            behaviours=profiles.behaviours,
            typical_sigma=movement.sigma,
            prior_sigma=context.shared_sigma if shares_sigma else None,
            availability=availability(data, habitat.density, habitat.spaces, movement.sigma),
            distances=movement.distances,
        )
        counted: list[AtCameras] = [data, *([data.unidentified] if data.unidentified else [])]
        return TrapSurvey(replace(array, counts=checked_counts(self.counts, counted, detection, array, context.name)))
