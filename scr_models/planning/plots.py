"""Pictures of a plan: its layout, and what more traps or occasions would buy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scr_models.data.plotting import has_pattern, plain
from scr_models.errors import DataError, choose, expect, figure, listening, silenced
from scr_models.likelihood.sampling import neighbourhoods, unit_hazard
from scr_models.maps.base import draw_layer, habitat_map, image_of, panels_for
from scr_models.planning.placing import AtTruth, at_truth
from scr_models.planning.precision import assumed, precision
from scr_models.planning.sites import named_sites, trap_grid
from scr_models.planning.truth import truth_of
from scr_models.progress import shows_progress
from scr_models.space.statespace import StateSpace
from scr_models.surveys.traps.array import trap_landmarks


def _animals_and_detected(planned: AtTruth) -> np.ndarray:
    """The expected numbers of both in each cell."""
    array, values, total = planned
    classes = array.states.classes
    weights = total * np.exp(array.habitat.cell_weights(values, np)).reshape(array.habitat.n_layers, -1)
    cells = np.arange(weights.shape[1])
    given = array.encounters, array.theta(values), array.cell_distances(values), 0
    numbers = np.zeros((2, len(cells)))
    for kind in np.flatnonzero(classes.kinds.in_population):
        animals = classes.layer_shares(values)[kind] * weights[classes.layer_of_kind[kind]]
        numbers[0] += animals
        for near in neighbourhoods(*given, np.full(len(cells), kind), cells):
            hazard = unit_hazard(near.survey, given[1], near.animals) * near.survey.sessions[0].effort
            numbers[1, near.who] -= animals[near.who] * np.expm1(-hazard.sum(axis=(1, 2)))
    return numbers


@shows_progress
def plot_layout(
    traps: object, space: StateSpace, truth: Any, *, assume: Mapping[str, Any] | None = None, **options: Any
) -> np.ndarray:
    """Map planned traps over the chance that an animal is detected, and over density where that varies.

    Args:
        traps: A table of traps, as from `place_traps` or `trap_grid`.
        space: The habitat.
        truth: The parameters or a pilot survey's fit, as `precision` takes them.
        assume: With a pilot, values that replace its own.
        **options: `occasions`, and any `detector`, `detection`, `formula`, `covariates`, `effort` or `cost`.

    Returns:
        An array of the axes.

    Examples:
        >>> scr.plot_layout(data.traps, space, {"D": 0.7, "p0": 0.2, "sigma": 700}, occasions=5)[0].get_title()
        'Chance of detection'
    """
    pilot = assumed(traps, space, truth, assume, options)
    planned = at_truth(named_sites(traps)[0], space, truth_of(pilot.centre), pilot.options)
    (cells,) = planned.array.habitat.spaces
    animals, detected = _animals_and_detected(planned)
    density = animals / cells.cell_areas
    caption = f"{figure(detected.sum(), 2)} of {figure(animals.sum(), 2)} animals would be detected"
    layers: dict[str, tuple[Any, ...]] = {
        "Chance of detection": (detected / animals, "for an animal centred here", caption, "magma", 1)
    }
    if has_pattern(density):
        layers["Assumed density"] = (density, "animals per km²", "The habitat that the traps sample", "viridis", None)
    axes = []
    for (title, panel), (values, label, caption, colours, top) in zip(
        panels_for(list(layers)), layers.values(), strict=True
    ):
        ax, canvas = habitat_map(cells, trap_landmarks(planned.array, 0), panel, title, caption)
        draw_layer(ax, cells, image_of(canvas, values), label, cmap=colours, vmin=0, vmax=top)
        axes.append(ax)
    return np.array(axes)


@shows_progress
def plot_precision(
    space: StateSpace,
    truth: Any,
    *,
    traps: ArrayLike,
    spacing: ArrayLike,
    occasions: ArrayLike,
    target: str = "E_D",
    **options: Any,
) -> np.ndarray:
    """Plot the CV of a square grid against its number of traps, their spacing and the occasions.

    Each of the three is a number or a list. A list gets a panel, in which the others stay at their middle values. A
    hollow point is a design with too few recaptures for its CV to be trusted.

    Args:
        space: The habitat, in the middle of which `trap_grid` puts the traps.
        truth: The parameters or a pilot survey's fit, as `precision` takes them. A pilot's medians are used.
        traps: The numbers of traps.
        spacing: The distances between them, in the state-space's units.
        occasions: The numbers of occasions.
        target: The row of `precision` to plot.
        **options: The other arguments of `precision`.

    Returns:
        An array of the axes.

    Examples:
        >>> truth = {"D": 0.7, "p0": 0.2, "sigma": 700}
        >>> scr.plot_precision(space, truth, traps=[25, 49], spacing=1200, occasions=8)[0].get_xlabel()
        'traps'
    """
    import matplotlib.pyplot as plt
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    expect("The habitat", space, StateSpace, "scr.StateSpace")
    pilot = assumed(None, space, truth, options.pop("assume", None), options)
    apart = f"{space.plane.unit} apart"
    given = {"traps": traps, apart: spacing, "occasions": occasions}
    settings: dict[str, list[Any]] = {name: np.unique(values).tolist() for name, values in given.items()}
    if not (varied := [name for name, values in settings.items() if len(values) > 1]):
        raise DataError("Give a list for at least one of traps=, spacing= and occasions=.")
    usual = {name: values[len(values) // 2] for name, values in settings.items()}
    found: dict[tuple[float, ...], tuple[float, bool]] = {}
    for name in varied:
        for design in (tuple((usual | {name: value}).values()) for value in settings[name]):
            if design not in found:
                with silenced(), listening() as heard:
                    table = precision(
                        trap_grid(space, *design[:2]), space, pilot.centre, occasions=design[2], **pilot.options
                    )
                found[design] = table.loc[choose("target", target, table["cv"].dropna().index), "cv"], bool(heard)
    _, axes = plt.subplots(
        1, len(varied), figsize=(4.4 * len(varied), 3.8), sharey=True, squeeze=False, layout="constrained"
    )
    for ax, name in zip(axes[0], varied, strict=True):
        cvs, are_sparse = np.transpose([found[tuple((usual | {name: value}).values())] for value in settings[name]])
        ax.plot(settings[name], cvs, color="C0")
        ax.scatter(settings[name], cvs, ec="C0", fc=np.where(are_sparse, "white", "C0"), zorder=3)
        held = ", ".join(f"{figure(value)} {other}" for other, value in usual.items() if other != name)
        ax.set(xlabel=f"spacing ({space.plane.unit})" if name == apart else name, title=held)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=name != apart))
        ax.grid(axis="y", color="0.9")
    first = axes[0, 0]
    trusted = [cv for cv, is_sparse in found.values() if not is_sparse] or [min(found.values())[0]]
    first.set(
        ylabel=f"expected CV of {plain(target)}", ylim=(0, 1.1 * min(max(found.values())[0], 2 * max(trusted), 10))
    )
    first.yaxis.set_major_formatter(PercentFormatter(1))
    if any(is_sparse for _, is_sparse in found.values()):
        first.legend(
            [first.scatter([], [], ec="C0", fc="white")],
            ["too few recaptures to trust"],
            frameon=False,
            loc="lower left",
        )
    return axes[0]
