"""The simulator of integrated models."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scr_models.errors import DataError, FitWarning
from scr_models.formulas.parsing import Formulas
from scr_models.modelling.simulation import (
    Parameters,
    as_recorded,
    draw_covariates,
    draw_kinds,
    known_laws,
    population_size,
    settle,
)
from scr_models.parameters.covariates import Covariates
from scr_models.progress import shows_progress
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import plane_of, session_spaces
from scr_models.zoo.integrated.design import Detections, Everyone, described, detecting
from scr_models.zoo.integrated.family import Integrated
from scr_models.zoo.integrated.joining import joined, parts_of
from scr_models.zoo.integrated.part import Living
from scr_models.zoo.integrated.uncertain import shared_out, uncertain_among
from scr_models.zoo.spatial.family import Spaces
from scr_models.zoo.spatial.simulate import draw_cells, with_classes

OF_IDENTITY = ("p_identified", "both_share", "both_flanks_known", "marked_share", "lam0_marking")


def _split(parameters: Parameters, lead: str, others: list[str], share_sigma: bool) -> tuple[Parameters, Parameters]:
    """The parameters of the survey of uncertain identity, under its own factory's names; and those of the others."""
    ours, theirs = dict[str, Any](), dict[str, Any]()
    for name, value in parameters.items():
        is_theirs = any(f"_{other}_" in f"{name}_" for other in others)
        is_ours = f"_{lead}_" in f"{name}_" or name in OF_IDENTITY
        is_ours |= name.startswith(("sigma", "shape")) and not share_sigma and not is_theirs
        ours |= {} if is_theirs else {name.replace(f"_{lead}", "", 1): value}
        theirs |= {} if is_ours else {name: value}
    return ours, theirs


@shows_progress
def simulate_integrated(
    surveys: Mapping[str, object],
    space: Spaces,
    parameters: Parameters,
    *,
    linked: bool = True,
    detection: Detections = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    counts: str = "poisson",
    seed: Seed = None,
    population: bool = False,
) -> Any:
    """Simulate one population, and each of several surveys of it.

    Args:
        surveys: By name, surveys whose detectors, transects and effort to use. Their records, telemetry and removals
            are left out. To plan one, simulate it on its own first. A survey of uncertain identity gets animals of its
            own, at the same density, as the model has it.
        space: The habitat, or a dict with one for each session.
        parameters: The model's, by the names that a fit gives them, and the population's size: `N`, its expectation
            `E_N`, or the expected density `D` per km².
        linked: Whether an animal has one ID in all surveys, or another in each.
        detection: One function for the surveys of marked animals, or a dict by survey: `"halfnormal"`, `"exponential"`,
            `"hazard_rate"`, `"logistic"`, `"halfnormal_hazard"` or `"exponential_hazard"`.
        formula: Such as `["D ~ forest", "lam0_cameras ~ bk", "sigma ~ sex"]`. A transect's density is at its own
            covariates, or else at those of the cell that its `x` and `y` fall in.
        covariates: The animals' own: shares as in `{"sex": {"female": 0.6, "male": 0.4}}`, or a `pm.X.dist(...)`.
        counts: `"poisson"` or `"negative_binomial"`, for the transects and the count detectors. Each survey then has a
            dispersion of its own.
        seed: For the random numbers.
        population: Whether also to return a table of all animals, with their centres.

    Returns:
        A dict of surveys, as `integrated` takes it.

    Examples:
        >>> lines = scr.simulate_distances({"D": 1, "sigma": 40}, width=100, effort=[50] * 8, seed=1)
        >>> truth = {"D": 0.6, "p0_cameras": 0.2, "sigma": 700, "sigma_lines": 40}
        >>> list(scr.simulate_integrated({"cameras": data, "lines": lines}, space, truth, seed=1))
        ['cameras', 'lines']
    """
    rng, (lead, surveys) = as_generator(seed), uncertain_among(surveys)
    if lead is not None:
        if population:
            raise DataError(f"The animals of {lead.name} are drawn apart from the others'. Leave out population=.")
        own, theirs = shared_out(lead, parts_of(surveys), detection, formula, covariates, counts)
        ours, rest = _split(parameters, lead.name, list(surveys), any(part.shared for part in parts_of(surveys)))
        others = simulate_integrated(surveys, space, rest, linked=linked, seed=rng, **theirs._asdict())
        return {lead.name: lead.simulated(space, ours, own, rng), **others}
    parts, data = joined([part.without_records() for part in parts_of(surveys)], plane_of(space), linked=True)
    spaces, (plans, density) = session_spaces(space, data.sessions, data.plane), detecting(parts, detection, formula)
    area = sum(one.area for one in spaces)
    size = population_size(parameters, area, rng)
    named = {name.casefold() for plan in plans.values() for one in plan.formulas.values() for name in one.variables}
    nobody = dict.fromkeys(data.members, np.zeros(0, dtype=int))

    def settled(animals: pd.DataFrame, given: Parameters) -> tuple[Integrated, dict[str, np.ndarray]]:
        laws = known_laws(animals, [name for name in animals.columns[2:] if name.casefold() in named]) or None
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            design = described(
                parts, data, spaces, Everyone(animals, nobody, np.arange(len(animals))), plans, density, laws, counts
            )
        return settle(Integrated(design), given, rng)

    family, values = settled(animals := draw_covariates(covariates, size, rng), parameters)
    if family.description.layered_traits:
        family, values = settled(animals := with_classes(animals, family, values, rng), values)
    description = family.description
    cells, starts = draw_cells(description, values, size, rng), description.habitat.starts
    session = np.searchsorted(starts, cells, side="right") - 1
    table = as_recorded(animals.iloc[:size]).assign(session=np.array(data.sessions, dtype=object)[session])
    living = Living(table, session, draw_kinds(description, values, size, rng), cells - starts[session])
    expected = next(
        (parameters[name] * (area if "D" in name else 1) for name in ("E_N", "D", "E_D") if name in parameters), size
    )
    values[description.size_name], simulated = np.asarray(expected, dtype=float), {}
    for part in family.parts:
        known_as = table if linked else table.assign(individual=f"{part.name} " + table["individual"])
        simulated[part.name] = part.simulate(values, living._replace(table=known_as), rng)
    x, y = np.concatenate([one.xy for one in spaces])[cells].T
    return (simulated, table.assign(x=x, y=y)) if population else simulated
