"""Distance sampling."""

import pymc as pm

from scr_models.data.distances import Distances
from scr_models.errors import choose, expect
from scr_models.models.build import build
from scr_models.models.closed import Covariates
from scr_models.models.description import Description
from scr_models.models.design import Vocabulary, detection_design
from scr_models.models.formulas import Formulas, parse_formulas
from scr_models.models.priors import Priors
from scr_models.models.supports.base import one_trap

# Group sizes and sea states are a few numbers with no usual distribution, so each gets its own share.
WORDS = Vocabulary((), n_nodes=65, most_levels=20)


def describe_distances(
    data: Distances, detection: str | None, formula: Formulas, covariates: Covariates
) -> Description:
    expect("The data", data, Distances, "read_distances")
    detection = choose("detection function", detection or "halfnormal", ("halfnormal", "hazard_rate", "exponential"))
    names = ["sigma", "shape"] if detection == "hazard_rate" else ["sigma"]
    design = detection_design(data, [one_trap()], parse_formulas(formula, names), names, covariates, WORDS)
    return Description("distance_sampling", data, detection, typical_sigma=data.width / 2, **design)


def distance_sampling(
    data: Distances,
    *,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Detection is certain on the transect and falls with distance.

    `N` and `D` (per km²) count groups in the covered area.

    Args:
        data: The survey.
        detection: `"halfnormal"` (the default), `"hazard_rate"` or `"exponential"`; sigma is in the distances' units.
        formula: Such as `"sigma ~ observer + size"`.
        covariates: The distributions of the groups' covariates, as for `scr_discrete`.
        M: The upper bound on N; by default about 100 times the plausible N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> lines = scr.read_distances({"distance": [4, 11, 25, 2, 9]}, width=50, effort=10)
        >>> [variable.name for variable in scr.distance_sampling(lines).free_RVs]
        ['sigma', 'psi']
    """
    return build(describe_distances(data, detection, formula, covariates), M, priors)
