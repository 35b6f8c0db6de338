"""Non-spatial capture-recapture: M0, Mt, Mb, Mh and individual covariates."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import DataError, choose, expect
from scr_models.models.build import build
from scr_models.models.description import Description
from scr_models.models.design import Vocabulary, detection_design
from scr_models.models.formulas import Formulas, parse_formulas
from scr_models.models.priors import Priors
from scr_models.models.supports.closed import MIXTURES, history_layout
from scr_models.models.traits import HIDDEN_CLASSES
from scr_models.readers.histories import read_histories

type Covariates = Mapping[str, Any] | None

WORDS = Vocabulary(("t", "T", "b", "B", HIDDEN_CLASSES))


def describe_closed(
    model: str,
    data: Histories | Captures,
    baseline: str,
    formula: Formulas,
    covariates: Covariates,
    mixture: str | None = None,
) -> Description:
    expect("The data", data, (Histories, Captures), "read_histories or read_captures")
    data = read_histories(data)
    if (data.occasions["effort"] > 0).sum() < 2:
        raise DataError("One occasion cannot separate abundance from detection. A non-spatial model needs two or more.")
    formulas = parse_formulas(formula, [baseline])
    design = detection_design(data, [history_layout(data)], formulas, [baseline], covariates, WORDS)
    return Description(model, data, "logistic", mixture=mixture, **design)


def m0(
    data: Histories | Captures,
    *,
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Every animal has the same probability `p` of capture on an occasion, unless a formula varies it.

    Args:
        data: The capture histories, or spatial captures whose locations are then ignored.
        formula: Such as `"p ~ t + b"`, with `t`, `T`, `b`, `B`, `h2` and covariates of animals and occasions.
        covariates: The distributions of animals' covariates, as for `scr_discrete`.
        M: The upper bound on N; by default about 100 times the plausible N. `math.inf` is the Poisson limit.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> [variable.name for variable in scr.m0(data).free_RVs]
        ['p', 'psi']
    """
    return build(describe_closed("m0", data, "p", formula, covariates), M, priors)


def mt(data: Histories | Captures, *, M: float | None = None, priors: Priors = None) -> pm.Model:
    """A capture probability for each occasion: `m0` with `"p ~ t"`. `p` is that of the first.

    Examples:
        >>> scr.mt(data).coords["p_term"][0]
        't[T.2]'
    """
    return build(describe_closed("mt", data, "p", "p ~ t", None), M, priors)


def mb(data: Histories | Captures, *, M: float | None = None, priors: Priors = None) -> pm.Model:
    """A lasting response to the first capture: `m0` with `"p ~ b"`. `p` is that of a first capture.

    Examples:
        >>> scr.mb(data).coords["p_term"]
        ('b',)
    """
    return build(describe_closed("mb", data, "p", "p ~ b", None), M, priors)


def mh(
    data: Histories | Captures,
    *,
    mixture: str = "logit_normal",
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Animals differ in capture probability. `p0` is its middle, and `sigma_p` its spread on the logit scale.

    Args:
        data: The capture histories.
        mixture: `"logit_normal"`, with median `p0`; `"beta"`, with mean `p0` and `sigma_p**2 = 1/a + 1/b`; or
            `"finite"`, two classes at `logit(p0) ± sigma_p`, of which `share` is the higher one's.
        formula: Such as `"p0 ~ t"`; its terms add to each animal's logit.
        covariates: The distributions of animals' covariates, as for `scr_discrete`.
        M: The upper bound on N, which Mh's long tail may reach.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> [variable.name for variable in scr.mh(data, mixture="finite").free_RVs]
        ['p0', 'sigma_p', 'share', 'psi']
    """
    return build(
        describe_closed("mh", data, "p0", formula, covariates, choose("mixture", mixture, MIXTURES)), M, priors
    )


def individual_covariate(
    data: Histories | Captures,
    covariate: str,
    *,
    distribution: Any = "normal",
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Logit capture probability is linear in a covariate of the animal; missing values are integrated over.

    Args:
        data: The capture histories.
        covariate: The column's name. `p0` is the probability where it is 0, and `p0_coef` is per unit of it.
        distribution: Its distribution over all animals: `"normal"`, `"lognormal"` or `"categorical"` to
            estimate it, or any `pm.X.dist(...)` to give it. Text is always categorical.
        M: The upper bound on N.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> [variable.name for variable in scr.individual_covariate(data, "sex").free_RVs]
        ['p0', 'p0_coef', 'sex_share', 'psi']
    """
    expect("The covariate", covariate, str, "a column's name")
    term = f"`{covariate}`"
    if isinstance(distribution, str):
        column = getattr(data, "animals", {}).get(covariate)
        text = column is not None and column.dtype.kind not in "biuf"
        if text and distribution == "normal":
            distribution = "categorical"
        term = f"C({term})" if distribution == "categorical" and not text else term
    return build(
        describe_closed("individual_covariate", data, "p0", f"p0 ~ {term}", {covariate: distribution}), M, priors
    )
