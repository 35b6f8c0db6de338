"""Which likelihood a survey of captures gets, by the records of uncertain identity that it has."""

from collections.abc import Callable, Mapping

import pymc as pm

from scr_models.data.captures import Captures
from scr_models.errors import expect
from scr_models.modelling.family import Family
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors
from scr_models.tables.roles import key
from scr_models.tables.signs import BOTH
from scr_models.zoo.identity.flanks import with_flanks
from scr_models.zoo.identity.unidentified import with_unidentified

OF_IDENTITY = ("p_identified", "both_share", "psi", "E_N", "E_N_total")


def is_uncertain(data: Captures) -> bool:
    expect("The data", data, Captures, "read_captures or another reader of captures")
    return bool(data.unidentified or data.flanks)


def suited_to_flanks(data: Captures, detection: str | None, covariates: Covariates) -> tuple[str | None, Covariates]:
    """Two flanks of one sex are likelier to be one animal, by as much as that sex is rare. So sex is modelled."""
    if not (is_uncertain(data) and data.flanks):
        return detection, covariates
    sexes = [name for name in data.animals if key(name) == "sex" and data.animals[name].nunique() > 1]
    if isinstance(covariates, Mapping) or covariates is None:
        named = {key(name) for name in covariates or {}}
        covariates = {name: "categorical" for name in sexes if key(name) not in named} | dict(covariates or {})
    return detection or ("halfnormal_hazard" if (data.flanks.rows["side"] == BOTH).any() else None), covariates


def uncertain_model(data: Captures, pilot: Callable[[Priors], Family], M: float | None, priors: Priors) -> pm.Model:
    """`pilot(priors)` gives the family that takes every ID for an animal, with its pilot fit."""
    plain = pilot(
        {name: one for name, one in priors.items() if name not in OF_IDENTITY}
        if isinstance(priors, Mapping)
        else priors
    )
    return (with_unidentified if data.unidentified else with_flanks)(plain, M, priors)
