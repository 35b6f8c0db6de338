"""How precise a planned survey will be."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

from scr_models.errors import DataError, FitWarning, figure, positive, silenced, warn
from scr_models.formulas.parsing import Formulas
from scr_models.parameters.covariates import Covariates
from scr_models.parts.declaration import Spaces
from scr_models.planning.design import Proposal, design_of
from scr_models.planning.information import CHANGE, Outlook, Trial, outlook_of, trial_of
from scr_models.planning.pilot import Pilot, pilot_of
from scr_models.planning.truth import Truth, declining, trend_quantity, truth_of
from scr_models.progress import shows_progress
from scr_models.readers.sessions import Occasions
from scr_models.results.fitted import is_mle
from scr_models.seeds import Seed, as_generator

FEWEST = {"recaptures": 20, "moves": 10}  # for the large-sample figures to hold
FEWEST_GROUPS = 40
SURE = 0.95  # the probability of a decline at which it counts as detected


def assumed(
    traps: object, space: object, truth: Any, assume: Mapping[str, Any] | None, stated: Mapping[str, Any]
) -> Pilot:
    """The truth, any doubt of it, and the plan's options."""
    stated = {name: value for name, value in stated.items() if value is not None}
    if not (isinstance(truth, xr.DataTree) or is_mle(truth)):
        if assume:
            raise DataError("assume= changes a pilot's fit. Put those values in the truth itself.")
        return Pilot(truth, [], stated)
    pilot = pilot_of(truth, space, assume or {})
    kept = {name: value for name, value in pilot.options.items() if name != "detector" or not hasattr(traps, name)}
    return pilot._replace(options=kept | stated)


def _at(trial: Trial, truth: Truth, share: float = 1.0) -> Trial:
    """The trial at another truth, with this share of the animals to simulate."""
    changed = {name: np.asarray(value) for name, value in truth.parameters.items() if not isinstance(value, Mapping)}
    spec = replace(trial.specification, start=trial.specification.start | changed)
    truth = truth._replace(parameters={**trial.truth.parameters, **truth.parameters})
    return Trial(spec, truth, share * trial.size, share * trial.animals)


def _error_of_change(
    design: Proposal, trial: Trial, outlook: Outlook, decline: float, rng: np.random.Generator
) -> float:
    """That of the log of the ratio of density, when it does decline so."""
    spec = trial.specification
    if len(spec.states.sessions) > 1:
        return float(outlook_of(design, _at(trial, declining(trial.truth, spec, decline)), rng).se[CHANGE])
    name = trend_quantity(spec)
    first = outlook.se[name] / outlook.estimate[name]
    if design.scales:
        return float(first * np.sqrt(1 + 1 / (1 - decline)))
    later = outlook_of(design, _at(trial, trial.truth._replace(amount=trial.truth.amount * (1 - decline))), rng)
    return float(np.hypot(first, later.se[name] / later.estimate[name]))


def _sizes(
    design: Proposal, trial: Trial, decline: float | None, rng: np.random.Generator
) -> tuple[Outlook, pd.Series]:
    """The outlook; and its figures whose logs are nearly linear in the truth: errors or CVs, and counts."""
    outlook = outlook_of(design, trial, rng)
    sizes = (outlook.se / outlook.estimate.abs().where(~outlook.is_signed, 1)).drop(CHANGE, errors="ignore")
    if decline is not None:
        sizes[CHANGE] = _error_of_change(design, trial, outlook, decline, rng)
    return outlook, pd.concat([sizes, outlook.counts])


def warn_if_sparse(counts: pd.Series) -> None:
    limits = FEWEST if "recaptures" in counts else {"animals": FEWEST_GROUPS}
    few = [f"{figure(counts[name], 2)} {name}" for name, least in limits.items() if counts.get(name, least) < least]
    if few:
        warn(
            f"This design expects only {' and '.join(few)}. That is too few to trust its standard errors, which hold "
            "for large samples: real fits would be less precise, and some would fail. Add effort, or try the design "
            "with simulation_study.",
            FitWarning,
        )


@shows_progress
def precision(
    traps: object,
    space: Spaces | None,
    truth: Any,
    *,
    occasions: Occasions = None,
    detector: str | None = None,
    detection: Any = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    decline: float | None = None,
    assume: Mapping[str, Any] | None = None,
    seed: Seed = 0,
    **options: Any,
) -> pd.DataFrame:
    """The standard errors that a planned survey can expect, from the Fisher information of its own likelihood.

    They are large-sample figures, and it warns where the recaptures are too few for that. They come from a simulation,
    whose own error is about 2% of each. The population is open if the truth has `phi`.

    Args:
        traps: A table or a GIS file of traps; a survey whose traps, searches or transects to use; or a dict of named
            surveys. None, with no `space`, is a survey of capture histories.
        space: The habitat, or a dict with one for each session. Transects need none.
        truth: The parameters, as the survey's simulator takes them; or a pilot survey's fit, from `fit` or `mle`. The
            size may also be `D0`, the density at covariates of 0. In an open population `N` and `D` are those of the
            first session.
        occasions: Their number, or one for each session.
        detector: `"proximity"` unless the survey or the pilot says otherwise.
        detection: The detection function, as the simulator takes it; by default the pilot's.
        formula: One or a list; by default the pilot's.
        covariates: The distributions of the animals' own, as in `{"sex": {"female": 0.6, "male": 0.4}}`.
        decline: A share, such as 0.3, for the row `power`: the chance that `trend` gives so large a decline a
            probability over 0.95. It is from the first session to the last; or with one session, to a repeat of it.
        assume: With a pilot, values that replace or add to its own, such as `{"phi": 0.7, "f": 0.3}`.
        seed: For the simulation.
        **options: Others of the simulator, such as `effort`, `cost`, `collars`, `times` or `movement`.

    Returns:
        A row for each parameter, `E_N` and `E_D`, with its true `estimate`, its expected `se` and its `cv`. The rows
        `animals`, `recaptures` and `moves` have the expected numbers. With a pilot, `se`, `cv` and `power` are means
        over its uncertainty, and `cv_lower` to `cv_upper` holds the CV with a probability of 95%.

    Examples:
        >>> table = scr.precision(data.traps, space, {"D": 0.7, "p0": 0.2, "sigma": 700}, occasions=5)
        >>> list(table.index)
        ['p0', 'sigma', 'E_N', 'E_D', 'animals', 'recaptures', 'moves']
    """
    if decline is not None and positive("decline", decline) >= 1:
        raise DataError(f"decline is the share that is lost, and {decline} is not below 1. For 30%, pass 0.3.")
    rng = as_generator(seed)
    stated = {"occasions": occasions, "detector": detector, "detection": detection, "formula": formula}
    pilot = assumed(traps, space, truth, assume, stated | {"covariates": covariates} | options)
    has_size = options.get("releases") is None
    centre = truth_of(pilot.centre, has_size=has_size)
    design = design_of(traps, space, centre.parameters, pilot.options)
    trial = trial_of(design, centre, rng)
    outlook, sizes = _sizes(design, trial, decline, rng)
    with silenced(), np.errstate(all="ignore"):
        others = [_at(trial, truth_of(point, has_size=has_size), 0.4) for point in pilot.around]
        changes = [np.log(_sizes(design, other, decline, rng)[1] / sizes) for other in others]
    spread = np.sqrt(sum((change.fillna(0) ** 2 for change in changes), 0 * sizes.clip(upper=1)))
    warn_if_sparse(outlook.counts)

    estimate = outlook.estimate.drop(CHANGE, errors="ignore")
    rows = estimate.index
    to_cv = 1 / estimate.abs().replace(0, np.nan).where(outlook.is_signed[rows], 1)
    mean = (sizes * np.exp(spread**2 / 2))[rows]
    table = pd.DataFrame({"estimate": estimate, "se": mean * estimate.abs().where(~outlook.is_signed[rows], 1)})
    table["cv"] = mean * to_cv
    if pilot.around:
        table["cv_lower"], table["cv_upper"] = ((sizes * np.exp(z * spread))[rows] * to_cv for z in (-1.96, 1.96))
    numbers = outlook.counts.copy()
    if decline is not None:
        errors = sizes[CHANGE] * np.exp(spread[CHANGE] * norm.ppf((np.arange(99) + 0.5) / 99))
        numbers["power"] = norm.cdf(-np.log1p(-decline) / errors - norm.ppf(SURE)).mean()
    return pd.concat([table, numbers.astype(float).to_frame("estimate")])
