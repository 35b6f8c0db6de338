"""Maps: density, activity centres, and the cost of movement."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from scr_models.data.plotting import Axes, checked_cmap, checked_vmax, label_points, legend_below, plain
from scr_models.errors import DataError, FitWarning, choose, figure, listing
from scr_models.likelihood.leastcost import network, shortest_paths
from scr_models.maps.base import base_map, draw_layer, draw_scaled, image_of, panels_for
from scr_models.maps.colours import Colours
from scr_models.maps.projection import Spaces, counts_of
from scr_models.maps.surfaces import centres_in, density_surface
from scr_models.model.facts import detected_in, habitat_of
from scr_models.model.notes import HomeRange
from scr_models.progress import shows_progress
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import Estimated, Fitted, any_result, require_named
from scr_models.results.populations import Result, takes_population
from scr_models.tables.labels import find_label, place_of

STATISTICS = {
    "mean": "posterior mean",
    "sd": "posterior standard deviation",
    "lower": "lower end of the 95% interval",
    "upper": "upper end of the 95% interval",
    "cv": "coefficient of variation",
}
ESTIMATES = STATISTICS | {"mean": "estimate", "sd": "standard error"}
CAPTIONS = {
    "realised": "Where this sample's animals had their centres; not a habitat model",
    "expected": "The fitted model of density over the habitat",
}


def _meaning(fitted: Fitted, statistic: str) -> str:
    return (ESTIMATES if isinstance(fitted, Estimated) else STATISTICS)[statistic]


def scale_label(fitted: Fitted, statistic: str, unit: str) -> str:
    meaning = _meaning(fitted, statistic)
    return f"{meaning} of {unit}" if statistic == "cv" else f"{unit}, {meaning}"


def one_session(fitted: Fitted, session: object) -> tuple[int, str]:
    """The session's number, and words for a title."""
    names = fitted.states.sessions
    if session is None and len(names) > 1:
        raise DataError(f"A map shows one session. Choose one of {listing(names)} with session=.")
    index = 0 if session is None else place_of("session", session, names)
    return index, f", session {plain(names[index])}" if len(names) > 1 else ""


@shows_progress
@takes_population
def plot_density(
    idata: Result | Mapping[Any, Result],
    kind: str = "realised",
    *,
    statistic: str = "mean",
    session: object = None,
    animal_class: object = None,
    ax: Axes | None = None,
    surface: xr.Dataset | None = None,
    space: Spaces = None,
    individuals: bool = False,
    within: float | None = None,
    vmax: float | None = None,
    cmap: object = None,
) -> Axes | np.ndarray:
    """Map density per km², with the detectors, the habitat's outline and a scale.

    Maps of the same kind and statistic in one figure share a colour scale, unless they have a `vmax`.

    Args:
        idata: A spatial fit or an average, from `fit` or `mle`; or `{name: fit}`, for a panel of each.
        kind: `"realised"` is where this survey's animals had their centres, and `"expected"` is the model of habitat.
        statistic: `"mean"`, or the uncertainty: `"sd"`, `"cv"`, `"lower"` or `"upper"`.
        session: The session, where there are several; by default each gets a panel.
        animal_class: One class; by default all together.
        ax: The axes to draw on.
        surface: The matching `density_surface`, if you have it already.
        space: For the expected map, another landscape or the same one changed.
        individuals: In distance sampling, whether to map individuals in place of groups.
        within: A distance in the survey's units. Each pixel then has the density of the habitat so near to it.
        vmax: The top of the colour scale.
        cmap: A matplotlib colour map, or its name.

    Returns:
        The axes, or an array of them for several sessions or fits.

    Examples:
        >>> scr.plot_density(idata, "expected", statistic="sd").get_title()
        'Expected density: posterior standard deviation'
    """
    options: dict[str, Any] = {"statistic": statistic, "animal_class": animal_class, "surface": surface, "space": space}
    options |= {"individuals": individuals, "within": within, "vmax": vmax, "cmap": cmap}
    if isinstance(idata, Mapping) and not isinstance(idata, xr.DataTree):
        require_named("plot_density", idata)
        if ax is not None or surface is not None:
            raise DataError("Each of several fits has its own panel and its own surface. Leave ax= and surface= out.")
        for result in idata.values():
            one_session(any_result(result), session)
        panels = panels_for(list(idata))
        for name, panel in panels:
            plot_density(idata[name], kind, session=session, ax=panel, **options)
            panel.title.set_text(f"{plain(name)}\n{panel.get_title()}")
        return np.array([panel for _, panel in panels])
    fitted = any_result(idata)
    choose("statistic", statistic, STATISTICS)
    names = fitted.states.sessions
    if session is None and ax is None and len(names) > 1:
        if surface is None and space is None and len({one.xy.tobytes() for one in fitted.states.spaces}) == 1:
            # One pass over the draws then gives every session.
            choice: dict[str, Any] = {"animal_class": animal_class, "individuals": individuals, "within": within}
            options["surface"] = density_surface(idata, kind, **choice)
        return np.array(
            [plot_density(idata, kind, session=name, ax=panel, **options) for name, panel in panels_for(names)]
        )
    index, words = one_session(fitted, session)
    if isinstance(space, Mapping):
        space = {name: cells for name, cells in space.items() if find_label(name, names) == names[index]}
    if surface is None:
        surface = density_surface(
            idata,
            kind,
            session=names[index],
            animal_class=animal_class,
            space=space,
            individuals=individuals,
            within=within,
        )
    elif within not in (None, surface.attrs.get("within")):
        raise DataError("surface= was made with another within=. Leave one of them out.")
    surface = surface.sel(session=names[index]) if "session" in surface.dims else surface
    kind = surface.attrs["kind"]
    unit = surface.attrs["units"]
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the surface has warned
        (cells,) = counts_of(idata, "expected", names[index], animal_class, space).spaces
    title = f"{kind.capitalize()} density{' of individuals' * individuals}"
    title += "" if statistic == "mean" else f": {_meaning(fitted, statistic)}"
    words += f", within {figure(near)} {cells.plane.unit}" if (near := surface.attrs.get("within")) else ""
    words += "" if animal_class is None else f", {plain(animal_class)}"
    ax, canvas = base_map(fitted, index, ax, title + words, CAPTIONS[kind], cells)
    image = surface[statistic].to_numpy()
    if image.shape != (len(canvas.y), len(canvas.x)):
        raise DataError("surface= is of another state-space. Pass that as space= too.")
    usual = "magma" if statistic in ("sd", "cv") else "viridis"
    label = scale_label(fitted, statistic, unit)
    draw_scaled(ax, cells, image, label, f"{kind} {statistic} {unit}", Colours(cmap or usual, vmax))
    if animal_class is None and space is None and fitted.states.spaces:
        overall = fitted.draws("D" if kind == "realised" else "E_D").reshape(fitted.size, -1)[:, index]
        middle = fitted.weights @ overall
        low, high = fitted.uncertain(overall, "log").quantile([0.025, 0.975]).to_numpy()
        (ax.get_legend() or ax.legend(handles=[], loc="lower right")).set_title(
            f"Overall {middle:.3g} {unit} (95% interval {low:.3g} to {high:.3g})", {"size": "small"}
        )
    return ax


@shows_progress
@takes_population
def plot_activity_centres(
    idata: Result, *, individuals: ArrayLike | None = None, session: object = None, ax: Axes | None = None
) -> Axes | np.ndarray:
    """Map each detected animal's centre: a cloud of draws and their mean.

    Args:
        idata: A spatial fit of marked animals.
        individuals: The IDs to show; by default all. Up to 30 are labelled.
        session: The session's name, where there are several.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> scr.plot_activity_centres(idata).get_title()
        'Activity centres of detected animals'
    """
    fitted = Fitted(with_draws(idata))
    spec = fitted.specification
    if session is None and ax is None and individuals is None and len(fitted.states.sessions) > 1:
        panels = panels_for(fitted.states.sessions)
        return np.array([plot_activity_centres(idata, session=name, ax=panel) for name, panel in panels])
    index, words = one_session(fitted, session)
    fitted.specification.require("centres")
    space = habitat_of(fitted.specification).spaces[index]
    names = spec.data.animals["individual"].iloc[detected_in(fitted.specification, index)]
    places = {name: place for place, name in enumerate(names)}
    wanted = list(places)
    if individuals is not None:
        wanted = [choose("individual", find_label(name, places), places) for name in np.atleast_1d(individuals)]
    draws = centres_in(fitted, index)
    ax, _ = base_map(
        fitted, index, ax, f"Activity centres of detected animals{words}", "Each cloud is one animal's posterior"
    )
    rng = np.random.default_rng(0)
    for number, name in enumerate(wanted):
        centres = draws[:, places[name]]
        cloud = centres[fitted.thinned(250)]
        if not habitat_of(fitted.specification).continuous:  # draws at cell centres would hide one another
            cloud = cloud + rng.uniform(-0.5, 0.5, cloud.shape) @ space.lattice.basis
        ax.scatter(*cloud.T, s=3, lw=0, alpha=0.3, color=f"C{number % 10}", rasterized=True)
        ax.scatter(*centres.mean(axis=0), s=22, fc=f"C{number % 10}", ec="black", lw=0.6, zorder=4)
    ax.scatter([], [], s=22, fc="0.75", ec="black", lw=0.6, label="posterior mean, in the animal's colour")
    if len(wanted) <= 30:
        label_points(ax, draws[:, [places[name] for name in wanted]].mean(axis=0), wanted)
    legend_below(ax)
    return ax


def _log_cost(fitted: Fitted, index: int) -> np.ndarray | None:
    spec = fitted.specification
    if "cost" not in spec.predictors:
        return None
    return spec.predictors["cost"].linked(fitted.typical(), np)[habitat_of(fitted.specification).cells_of(index)]


@shows_progress
@takes_population
def plot_cost(
    idata: Result, *, session: object = None, ax: Axes | None = None, vmax: float | None = None, cmap: object = None
) -> Axes:
    """Map the cost of a unit of movement under a `cost ~` formula, at the posterior median.

    Args:
        idata: A fit, from `fit` or `load`.
        session: The session's name, where there are several.
        ax: The axes to draw on; by default new ones.
        vmax: The top of the colour scale.
        cmap: A matplotlib colour map, or its name.

    Returns:
        The axes.

    Examples:
        >>> scr.plot_cost(idata)
        Traceback (most recent call last):
        scr_models.errors.DataError: This fit estimated no cost. Fit a formula such as 'cost ~ elevation'.
    """
    fitted = Fitted(with_draws(idata))
    index, words = one_session(fitted, session)
    log_cost = _log_cost(fitted, index)
    if log_cost is None:
        raise DataError("This fit estimated no cost. Fit a formula such as 'cost ~ elevation'.")
    ax, canvas = base_map(
        fitted, index, ax, f"Cost of movement{words}", plain(fitted.specification.predictors["cost"].formula)
    )
    draw_layer(
        ax,
        canvas.space,
        image_of(canvas, np.exp(log_cost)),
        "cost per unit of length, posterior median",
        cmap=checked_cmap(cmap or "cividis"),
        vmax=checked_vmax(vmax),
        norm="log" if np.ptp(log_cost) > 3 else "linear",
    )
    return ax


@shows_progress
@takes_population
def plot_home_range(
    idata: Result,
    point: object,
    *,
    session: object = None,
    ax: Axes | None = None,
    vmax: float | None = None,
    cmap: object = None,
) -> Axes:
    """Map the use of an animal centred at `point`, an (x, y), with the line around 95% of it.

    Use falls off as detection does, along least-cost paths if the model has them.

    Args:
        idata: A fit, from `fit` or `load`.
        point: The x and y of the activity centre.
        session: The session's name, where there are several.
        ax: The axes to draw on; by default new ones.
        vmax: The top of the colour scale.
        cmap: A matplotlib colour map, or its name.

    Returns:
        The axes.

    Examples:
        >>> scr.plot_home_range(idata, data.traps[["x", "y"]].mean()).get_title()
        'Home range around a point'
    """
    fitted = Fitted(with_draws(idata))
    index, words = one_session(fitted, session)
    point = np.asarray(getattr(point, "coords", point), dtype=float).reshape(1, -1)
    space = habitat_of(fitted.specification).spaces[index]
    home = next(iter(fitted.specification.notes(HomeRange)), None)
    if home is None or home.distances == "fixed":
        raise DataError(
            "A home range needs a model of movement that reaches every cell: straight lines, or a 'cost ~' formula."
        )
    if point.shape != (1, 2) or space.locate(point)[0] < 0:
        raise DataError(
            f"The point {tuple(point[0].tolist())} is outside the state-space. Give its x and y in {space.plane.unit}."
        )
    log_cost = _log_cost(fitted, index)
    distance = np.linalg.norm(space.xy - point, axis=1)
    if log_cost is not None:
        distance = shortest_paths(log_cost, network(space, point))[0]
    use = home.rule.hazard(distance, np.median(home.theta(fitted.typical()), axis=1))
    ax, canvas = base_map(
        fitted, index, ax, f"Home range around a point{words}", "The line holds 95% of use, at the posterior median"
    )
    image = image_of(canvas, use / use.max())
    ranked = np.sort(use / use.max())
    ax.contour(
        canvas.x,
        canvas.y,
        np.nan_to_num(image),
        [ranked[np.argmax(np.cumsum(ranked) > 0.05 * ranked.sum())]],
        colors="crimson",
        linewidths=1,
    )
    ax.scatter(*point.T, marker="*", s=70, color="crimson", zorder=4, label="activity centre")
    draw_layer(
        ax,
        space,
        image,
        "use, relative to the centre",
        cmap=checked_cmap(cmap or "YlGnBu"),
        vmin=0,
        vmax=checked_vmax(vmax),
    )
    return ax
