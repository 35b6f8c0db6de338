"""The best places for some traps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scr_models.data.captures import Captures
from scr_models.errors import DataError, expect, figure, listing, silenced, unknown, whole
from scr_models.formulas.parsing import Formulas, formula_texts
from scr_models.model.simulation import counts_in, draw_covariates
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Covariates
from scr_models.parts.assembly import Request
from scr_models.parts.simulating import at_values, named_laws
from scr_models.parts.traps import Traps
from scr_models.planning.criterion import Criterion, groups_of, reach_of, target_row
from scr_models.planning.design import design_of
from scr_models.planning.information import outlook_of, trial_of
from scr_models.planning.precision import assumed, warn_if_sparse
from scr_models.planning.sites import kept_sites, named_sites, rows_to_return
from scr_models.planning.truth import Truth, total_of, truth_of, unfixed
from scr_models.progress import shows_progress
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import StateSpace
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.simulate import empty_survey, planned_layouts
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.threads import in_threads

SEARCHES = 3
# The most that one search spends on each trap, and in all. Work is in nanoseconds, roughly.
STEPS, WORK, MOST_WORK = 4000, 3e7, 15e9
OPTIONS = ("occasions", "effort", "detector", "detection", "formula", "covariates", "cost")


class AtTruth(NamedTuple):
    """Some traps in one session, before they have caught anything."""

    array: TrapArray
    values: Values
    total: float


def at_truth(traps: object, space: StateSpace, truth: Truth, options: Mapping[str, Any]) -> AtTruth:
    expect("The habitat", space, StateSpace, "scr.StateSpace")
    for name, value in options.items():
        if name not in OPTIONS and value is not None:
            raise unknown("option", name, OPTIONS)
    planned = planned_layouts(traps, options.get("effort"), options.get("occasions"), space)
    if len(planned.layouts) > 1 or "phi" in truth.parameters or planned.layouts[0].searched:
        raise DataError(
            "This takes point traps in one session. Lay those out, and then judge the whole study by precision."
        )
    empty = empty_survey(planned, options.get("detector") or str(getattr(traps, "detector", "proximity")))
    part = Traps(
        empty, detection=options.get("detection"), cost=options.get("cost"), counts=counts_in(truth.parameters)
    )
    rng = np.random.default_rng(0)
    laws = options.get("covariates")
    formula = formula_texts(options.get("formula"))
    animals = draw_covariates(laws, 200, rng)
    request = Request({"": part}, space, formula, named_laws(animals, formula) or None)
    spec, values = at_values(request, animals, truth.parameters, rng)
    spec = unfixed(replace(spec, fixed=values), laws)
    return AtTruth(cast(TrapSurvey, spec.surveys[0]).array, spec.guess(), total_of(truth, spec))


def _within_reach(array: TrapArray, reach: float, n: int, kept: np.ndarray) -> np.ndarray:
    """The sites that could catch any animal of the habitat."""
    (space,) = array.habitat.spaces
    (layout,) = array.layouts
    gaps = KDTree(space.xy).query(layout.xy)[0]
    is_near = gaps < reach + space.spacing
    is_lost = gaps > reach + np.hypot(*np.ptp(space.xy, axis=0))
    is_lost[kept] = ~is_near[kept]
    if is_lost.any() or is_near.sum() < n:
        far = is_lost if is_lost.any() else ~is_near
        raise DataError(
            f"The sites {listing(layout.traps['trap'][far], 5)} are {figure(gaps[far].min(), 3)} {space.plane.unit} or "
            "more from the habitat, and so out of its animals' reach. Check their coordinates, CRS and units."
        )
    return np.flatnonzero(is_near)


def _survey_at(empty: Captures, chosen: np.ndarray) -> Captures:
    (layout,) = empty.layouts
    covariates = {name: values[chosen] for name, values in layout.covariates.items()}
    traps = layout.traps.iloc[chosen].reset_index(drop=True)
    return replace(empty, layouts=(replace(layout, traps=traps, effort=layout.effort[chosen], covariates=covariates),))


@shows_progress
def place_traps(
    sites: object,
    n: int,
    space: StateSpace,
    truth: Any,
    *,
    occasions: int | None = None,
    target: str = "E_D",
    keep: object = None,
    seed: Seed = None,
    detector: str | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    assume: Mapping[str, Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The sites at which `n` traps give the least error of density, or of a slope on habitat.

    Several searches each find a good layout, and `precision` chooses among those. A layout must also show how far
    animals range, so one with few moves between traps gives way to one with more.

    Args:
        sites: The candidates: a table or a GIS file of points, or a state-space, whose cells are then the sites.
        n: The number of traps, those in `keep` included.
        space: The habitat.
        truth: The parameters or a pilot survey's fit, as `precision` takes them. A pilot's medians are used.
        occasions: Their number.
        target: `"E_D"`, `"E_N"`, `"sigma"`, or a slope such as `"D_coef[forest]"`.
        keep: The sites that must have a trap: their rows, their names, or a flag for each site. Sites with no names go
            by the labels of their rows.
        seed: For the search.
        detector: `"proximity"` unless the pilot says otherwise.
        detection: The detection function, as `simulate_captures` takes it.
        formula: One or a list, such as `["D ~ forest", "sigma ~ sex"]`.
        covariates: The distributions of the animals' own, as in `{"sex": {"female": 0.6, "male": 0.4}}`.
        assume: With a pilot, values that replace its own.
        **options: `effort` at each site, or fixed `cost`, as `simulate_captures` takes them.

    Returns:
        Those rows of `sites`, for `precision`, `simulate_captures` and `write_traps`. Sites with no names get a column
        `trap`, which numbers them from 1.

    Examples:
        >>> len(scr.place_traps(data.traps, 20, space, {"D": 1, "p0": 0.3, "sigma": 700}, occasions=8, seed=1))
        20
    """
    n = whole("n", n)
    rng = as_generator(seed)
    table, has_names = named_sites(sites)
    if n > len(table):
        raise DataError(f"There are only {len(table)} sites for {n} traps. Add sites, or place fewer traps.")
    stated = {"occasions": occasions, "detector": detector, "detection": detection, "formula": formula}
    pilot = assumed(sites, space, truth, assume, stated | {"covariates": covariates} | options)
    centre = truth_of(pilot.centre)
    array, values, total = at_truth(table, space, centre, pilot.options)
    target = target_row(array, target)
    rows = rows_to_return(sites, table, array.data, space)
    kept = kept_sites(keep, rows, array.layouts[0].traps, array.habitat.spaces[0], by_name=has_names)
    if len(kept) > n:
        raise DataError(f"keep= has {len(kept)} sites, which is more than the {n} traps. n counts those that are kept.")
    groups = groups_of(array, values, total)
    near = _within_reach(array, max(reach_of(array, group) for group in groups), n, kept)
    criterion = Criterion(array, values, groups, near, target)
    kept = np.searchsorted(near, kept)
    free = np.setdiff1d(np.arange(len(near)), kept)
    steps = int(min(min(STEPS, WORK / criterion.cost) * min(n - len(kept), len(near) - n), MOST_WORK / criterion.cost))

    def search(own: np.random.Generator) -> tuple[int, ...]:
        order = np.argsort(np.log(own.exponential(size=len(free))) - np.log(criterion.detections[free]))
        traps, _ = criterion.annealed(np.append(kept, free[order[: n - len(kept)]]), len(kept), steps, own)
        return tuple(near[np.sort(traps)])

    layouts = [np.array(one) for one in dict.fromkeys(in_threads(search, rng.spawn(SEARCHES), run=1))]
    of_survey = {name: value for name, value in pilot.options.items() if name not in ("occasions", "effort")}
    outlooks = []
    for chosen in layouts:
        design = design_of(_survey_at(array.data, chosen), space, centre.parameters, of_survey)
        with silenced():
            outlooks.append(outlook_of(design, trial_of(design, centre, rng), rng))
    best = int(np.argmin([one.se[target] * max(1, 1 / (one.counts["moves"] + 1e-9)) for one in outlooks]))
    if (moves := outlooks[best].counts["moves"]) < 1 or np.isinf(outlooks[best].se[target]):
        raise DataError(
            f"The best layout expects only {moves:.1f} moves between traps, which cannot show how far animals range, "
            "and so cannot give their density. Add sites within two sigmas of each other, more traps or more occasions."
        )
    warn_if_sparse(outlooks[best].counts)
    return rows.iloc[layouts[best]]
