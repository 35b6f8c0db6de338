"""SCR on a continuous state-space, which chooses its own buffer and quadrature."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from scr_models.data.captures import Captures
from scr_models.errors import DataError, expect, positive
from scr_models.models.build import to_model, with_automatic_M, with_priors
from scr_models.models.closed import Covariates
from scr_models.models.description import Description
from scr_models.models.formulas import Formulas
from scr_models.models.movement import guess_sigma, spatial_recaptures
from scr_models.models.pilot import piloted
from scr_models.models.priors import Priors
from scr_models.models.reach import needed_buffer
from scr_models.models.spatial import describe_spatial
from scr_models.space.statespace import StateSpace

TOLERANCE = 4e-4  # the change in log density that a finer grid may still make
FIRST_CELLS, MOST_CELLS = 40_000, 600_000
FINER = 1.6


def _boxes(data: Captures, buffer: float, spacing: float) -> dict[str, StateSpace]:
    return {layout.session: StateSpace.box(layout.xy, buffer, spacing, data.plane) for layout in data.layouts}


def _area(data: Captures, buffer: float) -> float:
    return float(sum(np.prod(np.ptp(layout.xy, axis=0) + 2 * buffer) for layout in data.layouts))


def _profiles(description: Description) -> np.ndarray:
    """The pilot fit's detection parameters, for the kinds that detected animals may be."""
    theta = description.theta(description.start | description.fixed, np).reshape(3, len(description.kinds.table), -1)
    likely = [
        kinds[np.argmax(description.kind_weights(description.start | description.fixed, np)[kinds])]
        for kinds in description.kinds.of_animal
    ]
    kinds = (
        np.arange(theta.shape[1])
        if all(trait.family == "categorical" for trait in description.traits)
        else np.unique(likely)
    )
    return theta[:, kinds].reshape(3, -1)


def _change(coarse: Description, fine: Description) -> float:
    """The relative change in density between two grids, or a third of that in sigma if it is more."""
    density, sigma = (abs(np.log(fine.start[name] / coarse.start[name])) for name in ("p_star", "typical_sigma"))
    return float(max(density, sigma / 3))


def _choose(data: Captures, buffer: float | None, fit_on: Callable[..., Description]) -> Description:
    sigma = guess_sigma(data, (buffer or 0) / 4)
    if not sigma:
        raise DataError(
            "With traps at a single place, nothing shows how far animals range. Pass buffer=, and a prior on sigma."
        )

    def no_finer_than(spacing: float, width: float, cells: float) -> float:
        return max(spacing, np.sqrt(_area(data, width) / cells))

    width = buffer or 5 * sigma
    draft = fit_on(width, no_finer_than(0.6 * sigma, width, MOST_CELLS / 4), {})
    # The grid and the buffer must also hold for the values of sigma around the estimate.
    doubt = np.exp(min(1.5 / np.sqrt(2 * spatial_recaptures(data) + 1), 0.7))
    for _ in range(0 if buffer else 3):
        widest = _profiles(draft).max(axis=1) + np.array([0, np.log(doubt), 0])
        widest[2] = _profiles(draft)[2].min()
        needed = max(needed_buffer(layout, draft.rule, widest, 2e-4) for layout in data.layouts)
        settled, width = needed < 1.2 * width, needed
        if settled:
            break
        draft = fit_on(width, no_finer_than(0.6 * float(draft.start["typical_sigma"]), width, FIRST_CELLS), draft.start)

    # An animal seen k times has a centre known to about sigma / sqrt(k).
    narrowest, most_seen = np.exp(_profiles(draft)[1].min()), data.detections.groupby("animal")["count"].sum().max()
    spacing = min(no_finer_than(2.1 * narrowest / np.sqrt(most_seen), width, FIRST_CELLS), 0.8 * narrowest / doubt)
    spacing = no_finer_than(spacing, width, MOST_CELLS / FINER**2)
    chosen = fit_on(width, spacing, draft.start)
    while True:
        finer = fit_on(width, spacing / FINER, chosen.start)
        change = _change(chosen, finer)
        if change < TOLERANCE:
            return chosen
        chosen, spacing = finer, spacing / FINER
        if _area(data, width) / (spacing / FINER) ** 2 > MOST_CELLS:
            note = f"The finest grid that scr0 allows still changed density by {change:.2%}."
            return chosen.but(notes=(note,) if change > 2.5 * TOLERANCE else ())


def scr0(
    data: Captures,
    *,
    buffer: float | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """Activity centres are uniform over the traps' bounding box plus a buffer. `D` is per km².

    The integral over centres is refined until density is right to 0.1%. Each session has its own box.

    Args:
        data: The survey.
        buffer: In the data's units; by default, wide enough to hold nearly every animal that could be caught.
        detection: As for `scr_discrete`.
        formula: As for `scr_discrete`; `"D ~ session"` gives each session its own density.
        covariates: As for `scr_discrete`.
        M: The upper bound on N; by default about 100 times the plausible N. `math.inf` is the Poisson limit.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Examples:
        >>> [variable.name for variable in scr.scr0(data).free_RVs]
        ['p0', 'sigma', 'psi']
    """
    expect("The data", data, Captures, "read_captures or another reader of captures")
    free: dict[str, Any] = {}

    def fit_on(width: float, spacing: float, start: dict[str, np.ndarray]) -> Description:
        draft = describe_spatial("scr0", data, _boxes(data, width, spacing), detection, formula, covariates)
        draft, chosen = with_priors(draft, M, priors)
        free.update(chosen)
        return piloted(replace(draft, start=start))

    description = _choose(data, None if buffer is None else positive("buffer", buffer), fit_on)
    return to_model(with_automatic_M(description), free)
