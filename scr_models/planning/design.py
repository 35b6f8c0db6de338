"""A planned survey, as its own simulator and the factory that would fit it."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.distances import Distances
from scr_models.data.observation import Observation
from scr_models.errors import DataError, unknown
from scr_models.formulas.parsing import Formulas, split_formulas
from scr_models.likelihood.sampling import thinning
from scr_models.model.changes import specification_of
from scr_models.model.simulation import Parameters
from scr_models.model.specification import Specification
from scr_models.parameters.covariates import Covariates
from scr_models.parts.assembly import Request
from scr_models.parts.declaration import Declaration, Spaces, require_space
from scr_models.parts.population import Population
from scr_models.parts.transects import Transects
from scr_models.zoo.closed import m0, mh, simulate_histories
from scr_models.zoo.distance import distance_sampling, simulate_distances
from scr_models.zoo.integrated import integrated, survey_parts
from scr_models.zoo.open import cjs, jolly_seber, scr_open
from scr_models.zoo.scr import scr_discrete
from scr_models.zoo.simulate_integrated import of_one_population, simulate_integrated
from scr_models.zoo.simulate_lives import simulate_open_histories
from scr_models.zoo.simulate_open import simulate_open
from scr_models.zoo.simulate_scr import simulate_captures

NOT_OPTIONS = ("parameters", "seed", "population", "flanks", "continuous", "counts")
UNCERTAIN = (
    "Animals of uncertain identity have no likelihood that gives their precision. Plan the survey without them, or use "
    "simulation_study."
)


def _keywords(function: Callable[..., object]) -> list[str]:
    return list(inspect.signature(function).parameters)


@dataclass(frozen=True, eq=False)
class Proposal:
    simulator: Callable[..., Any]  # of the parameters and the options
    factory: Callable[..., pm.Model]  # of the survey and the options
    options: Mapping[str, Any]
    is_open: bool
    # Whether k times the animals give k times the information. Not so where they fill traps, or come in clumps.
    scales: bool

    @property
    def releases(self) -> np.ndarray | None:
        """The animals marked in each session, where only those are followed."""
        return None if self.options.get("releases") is None else np.asarray(self.options["releases"], dtype=float)

    def _taken_by(self, function: Callable[..., object], options: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in options.items() if name in _keywords(function)}

    def simulate(self, parameters: Parameters, size: float, rng: np.random.Generator) -> Any:
        """A survey of so many animals, as expected."""
        options = self._taken_by(self.simulator, self.options)
        if self.releases is None:
            parameters = {**parameters, "E_N_super" if self.is_open else "E_N": size}
        else:
            options["releases"] = np.round(self.releases * size / self.releases.sum()).astype(int).tolist()
        with thinning():
            return self.simulator(parameters, seed=rng, **options)

    def model(self, data: Any, parameters: Parameters) -> Specification:
        """That of a simulated survey, with these parameters fixed."""
        options = {name: value for name, value in self.options.items() if name != "covariates"}
        options = self._taken_by(self.factory, options | {"M": math.inf})
        return specification_of(self.factory(data, priors=parameters, **options))


def _on_transects(
    plan: Distances,
    space: Spaces | None,
    parameters: Parameters,
    *,
    counts: str,
    seed: np.random.Generator,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
) -> Distances:
    """A new survey of the plan's transects."""
    if space is not None:
        part = Transects(plan, detection=detection, counts=counts, multipliers={})
        return of_one_population(Request({"": part}, space, formula, covariates), parameters, seed)[0][""]  # type: ignore[return-value]
    transects = plan.transects
    return simulate_distances(
        parameters,
        width=plan.width,
        effort=transects["effort"].tolist(),
        transect=plan.transect,
        detection=detection,
        observers=plan.observers.design if plan.observers else None,
        visits=None if plan.visits is None else round(len(plan.visits) / len(transects)),
        counts=counts,
        sites=dict(transects.drop(columns=["stratum", "transect", "effort"])),
        formula=formula,
        covariates=covariates,
        seed=seed,
        left=plan.left,
        bins=plan.bins if len(plan.bins) else None,
        distance_units=plan.units,
        effort_units="km" if plan.transect == "line" else None,
    )


def _in_habitat(
    space: Spaces,
    data: Distances,
    *,
    counts: str,
    M: float,
    priors: Parameters,
    detection: str | None = None,
    formula: Formulas = None,
) -> pm.Model:
    """The model of transects whose population is that of the whole state-space."""
    density, of_detection = split_formulas(formula, "D")
    part = Transects(data, detection=detection, counts=counts, multipliers={}, formula=of_detection)
    return Population(space, density=density, M=M, priors=priors).model(part)


def _are_surveys(traps: object) -> bool:
    kinds = (Captures, Distances, Declaration, Observation, Mapping)
    return isinstance(traps, Mapping) and bool(traps) and all(isinstance(one, kinds) for one in traps.values())


def _without_places(options: dict[str, Any], is_open: bool) -> tuple[Callable[..., Any], Callable[..., pm.Model]]:
    if not is_open:
        if "occasions" not in options:
            raise DataError("Say how long the survey runs: pass occasions=.")
        return simulate_histories, mh if "mixture" in options else m0
    if "sessions" not in options:
        raise DataError("Say how long the study runs: pass sessions=, and occasions= for those within each.")
    return simulate_open_histories, cjs if "releases" in options else jolly_seber


def design_of(traps: Any, space: Any, parameters: Parameters, stated: Mapping[str, Any]) -> Proposal:
    """The population is open if the parameters have survival."""
    options = {name: value for name, value in stated.items() if value is not None}
    is_open = "phi" in parameters
    parts = survey_parts(traps, None) if _are_surveys(traps) else {}
    if "p_identified" in parameters or any(part.is_uncertain for part in parts.values()):
        raise DataError(UNCERTAIN)
    simulator: Callable[..., Any]
    factory: Callable[..., pm.Model]
    if space is None and traps is not None and not isinstance(traps, Distances):
        require_space(space)
    if traps is None and space is None:
        simulator, factory = _without_places(options, is_open)
    elif isinstance(traps, Distances) and not is_open:
        simulator = partial(_on_transects, traps, space)
        factory = partial(distance_sampling, multipliers={}) if space is None else partial(_in_habitat, space)
    elif is_open:
        simulator = partial(simulate_open, {"lines": traps} if isinstance(traps, Distances) else traps, space)
        factory = partial(scr_open, space=space)
        options.setdefault("movement", "normal" if "dispersal" in parameters else "static")
    else:
        simulator = partial(simulate_integrated if parts else simulate_captures, traps, space)
        factory = partial(integrated if parts else scr_discrete, space=space)
    allowed = [name for name in _keywords(simulator) if name not in NOT_OPTIONS]
    for name in options:
        if name not in allowed:
            raise unknown("option for this kind of survey", name, allowed)

    surveys = [part.data for part in parts.values()] or [traps]
    detectors = [options.get("detector") or getattr(one, "detector", None) for one in surveys]
    has_transects = any(isinstance(one, Distances) for one in surveys)
    is_clumped = any(name.startswith("dispersion") for name in parameters)
    if has_transects or "count" in detectors:
        options["counts"] = "negative_binomial" if is_clumped else "poisson"
    if "releases" in options:
        options |= {"given": "first_capture", "transients": "transient" in parameters}
    elif "entry" in parameters:
        options["recruitment"] = "entry"
    has_fixes = bool(options.get("collars")) and not is_open
    scales = not ("single" in detectors or (has_transects and is_clumped) or has_fixes)
    return Proposal(simulator, factory, options, is_open, scales)
