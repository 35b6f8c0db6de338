"""Pictures of change between sessions."""

import numpy as np

from scr_models.data.plotting import Axes, axes, plain
from scr_models.errors import DataError, choose
from scr_models.maps.base import base_map, draw_scaled
from scr_models.maps.colours import Colours
from scr_models.maps.map_plots import scale_label
from scr_models.maps.projection import counts_of
from scr_models.model.facts import times_of
from scr_models.progress import shows_progress
from scr_models.results.fitted import Estimated, Fitted, any_result
from scr_models.results.populations import Result
from scr_models.results.summary import interval
from scr_models.results.units import unit_of
from scr_models.tables.labels import place_of
from scr_models.threads import in_threads


def _of_several_sessions(fit: Result) -> Fitted:
    fitted = any_result(fit)
    if len(fitted.states.sessions) < 2 or not fitted.specification.population.extent.bounded:
        raise DataError("Change needs an abundance in two sessions or more, and this fit has none or one.")
    return fitted


@shows_progress
def plot_population(fit: Result, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the population through the sessions, as realised and as expected, with 95% intervals.

    Args:
        fit: Of several sessions, open or closed.
        quantity: `"D"` or `"N"`; by default density, where the model has an area.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> truth = {"N_super": 300, "p": 0.6, "phi": 0.7, "f": 0.3}
        >>> histories = scr.simulate_open_histories(truth, sessions=5, seed=1)
        >>> scr.plot_population(scr.mle(scr.jolly_seber(histories))).get_ylabel()
        'animals'
    """
    fitted = _of_several_sessions(fit)
    ax = axes(ax)
    options = [name for name in ("D", "N") if f"E_{name}" in fitted.posterior]
    name = choose("quantity", quantity or options[0], options)
    sessions = fitted.states.sessions
    times = times_of(fitted.specification)
    expected = fitted.uncertain(fitted.draws(f"E_{name}"), "log", "session").to_numpy().reshape(-1, len(sessions))
    (line,) = ax.plot(times, np.median(expected, axis=0), label="expected")
    ax.fill_between(times, *interval(expected, 0.95).T, color=line.get_color(), alpha=0.25, lw=0)
    if not isinstance(fitted, Estimated):
        middle = np.median(fitted.draws(name), axis=0)
        ends = np.abs(interval(fitted.draws(name), 0.95).T - middle)
        ax.errorbar(times, middle, ends, fmt="o", color="black", capsize=4, label="realised")
    ax.set_xticks(times, [plain(session) for session in sessions])
    ax.set(xlabel="session", ylabel=unit_of(name, fitted.specification), ylim=(0, None))
    ax.set_title("The population through time: median and 95% interval")
    ax.legend()
    return ax


@shows_progress
def plot_change(
    idata: Result,
    start: object = None,
    end: object = None,
    *,
    kind: str = "realised",
    animal_class: object = None,
    ax: Axes | None = None,
    vmax: float | None = None,
    cmap: object = None,
) -> Axes:
    """Map the posterior mean change in density from one session to another, by default the first to the last.

    It returns the axes, and its other arguments are those of `plot_density`. For the doubt in a change, compare
    sessions of `region_abundance`.

    Args:
        idata: A fit, from `fit` or `load`.
        start: The earlier session.
        end: The later session.
        kind: `"realised"` or `"expected"` density.
        animal_class: One class; by default all together.
        ax: The axes to draw on; by default new ones.
        vmax: The largest gain or loss on the colour scale.
        cmap: A matplotlib colour map, or its name.

    Returns:
        The axes.

    Examples:
        >>> truth = {"N": 200, "p0": 0.2, "sigma": 700}
        >>> years = scr.simulate_captures(data.traps, space, truth, occasions={2023: 5, 2024: 5}, seed=1)
        >>> scr.plot_change(scr.mle(scr.scr_discrete(years, space, formula="D ~ session")), kind="expected").get_title()
        'Change in expected density, 2023 to 2024'
    """
    fitted = _of_several_sessions(idata)
    sessions = fitted.states.sessions
    first = 0 if start is None else place_of("session", start, sessions)
    last = len(sessions) - 1 if end is None else place_of("session", end, sessions)
    counts = counts_of(idata, kind, None, animal_class)
    space = counts.spaces[last]
    if not np.array_equal(counts.spaces[first].xy, space.xy):
        raise DataError(
            "These sessions have different state-spaces, so their maps cannot be subtracted. Give them one."
        )
    title = f"Change in {counts.kind} density, {plain(sessions[first])} to {plain(sessions[last])}"
    ax, canvas = base_map(
        fitted, last, ax, title, "A loss is below 0" if cmap else "Red is a loss, and blue a gain", space
    )

    weights = fitted.weights

    def change(draw: int) -> np.ndarray:
        by_session = counts.smooth(draw)
        return weights[draw] * canvas.density([by_session[last] - by_session[first]])[0]

    mean = sum(in_threads(change, np.flatnonzero(weights).tolist()), np.zeros(1))
    label = scale_label(fitted, "mean", unit_of("D", fitted.specification))
    draw_scaled(ax, space, canvas.paint(mean), label, f"change {counts.kind}", Colours(cmap or "RdBu", vmax, True))
    return ax
