"""Carry an open population forward in time, under a quota."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
import xarray as xr

from scr_models.data.plotting import Axes, axes, plain
from scr_models.data.seasons import Seasons, steps_in
from scr_models.errors import DataError, listing, positive, whole
from scr_models.limits import within_limit
from scr_models.model.facts import vital_rates
from scr_models.model.protocols import FollowsLives
from scr_models.populations.open.future import FEWER, futures
from scr_models.populations.open.population import DynamicPopulation
from scr_models.progress import shows_progress
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import Fitted, fit_or_average
from scr_models.results.populations import Result
from scr_models.results.summary import interval
from scr_models.sampling.mle import MLE
from scr_models.seeds import Seed, as_generator
from scr_models.tables.labels import as_label

VALUES_AT_ONCE = 2_000_000


def _usual_interval(data: Seasons) -> float:
    return data.step or float(np.median(np.diff(data.times)))


def _futures(
    member: Fitted, numbers: np.ndarray, times: np.ndarray, quotas: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As (draw, 2, session): the animals alive in each session to come, and those removed in the one before."""
    population = cast(DynamicPopulation, member.specification.population)
    steps = steps_in(np.diff(times), _usual_interval(member.specification.data))
    size = sum(rows.size for rows in population.design.rows.values())
    parts = []
    for some in np.array_split(numbers, min(len(numbers) * size // VALUES_AT_ONCE + 1, len(numbers))):
        alive = cast(FollowsLives, member.specification.engines.lead).left_alive(member, some, rng)
        draws = [member.values(draw) for draw in some]
        parts.append(futures(population, member.expected_total[some], draws, alive, times, quotas, steps, rng))
    return np.concatenate(parts)


def _future_times(data: Seasons, sessions: int | Sequence[float]) -> np.ndarray:
    """From the last session on."""
    past = data.times
    if isinstance(sessions, Sequence):
        within_limit("occasions", len(sessions), FEWER)
    if not np.ndim(sessions):
        within_limit("occasions", whole("sessions", sessions), FEWER)
        return past[-1] + _usual_interval(data) * np.arange(whole("sessions", sessions) + 1)
    times = np.append(past[-1], sessions)
    if times.dtype.kind not in "iuf" or len(times) < 2 or not (np.diff(times) > 0).all():
        raise DataError(f"sessions must be their number, or their times in rising order after the last, {past[-1]:g}.")
    within_limit("occasions", steps_in(np.diff(times), _usual_interval(data)).sum(), FEWER)
    return times


def _quotas(removals: int | Sequence[int], n_sessions: int) -> np.ndarray:
    is_wrong_length = isinstance(removals, Sequence) and len(removals) != n_sessions
    if is_wrong_length or np.shape(removals) not in ((), (n_sessions,)):
        raise DataError(f"removals must be one quota, or one for each of the {n_sessions} sessions.")
    return np.array([whole("removals", quota, zero=True) for quota in np.broadcast_to(removals, n_sessions).tolist()])


def _assumptions(fitted: Fitted) -> str:
    specs = [one.specification for one in fitted.members]
    predictors = [spec.predictors[name] for spec in specs for name in vital_rates(spec)]
    following = dict.fromkeys(
        name for spec in specs for name in cast(DynamicPopulation, spec.population).following_density
    )
    density = (
        f"The number alive in each session acts on {listing(following)}."
        if following
        else "Nothing depends on density."
    )
    varying = listing(dict.fromkeys(predictor.formula for predictor in predictors if predictor.formula))
    rates = (
        f"Under {varying}, each interval takes the session effects and covariates of a past one at random; trends run "
        "on, and random effects of sessions are drawn anew."
        if varying
        else "Survival and recruitment stay as they were, with no good or bad years."
    )
    return (
        f"{rates} {density} The quota is taken at random just after each session, from the last one "
        "surveyed on, and comes on top of all the deaths that survival already includes."
    )


@shows_progress
def forecast(
    fit: Result,
    sessions: int | Sequence[float],
    *,
    removals: int | Sequence[int] = 0,
    below: float | None = None,
    random_seed: Seed = 0,
) -> xr.Dataset:
    """Carry each draw's living animals forward, with random deaths and recruits, under a quota.

    Args:
        fit: Of `jolly_seber` or `scr_open`, or an average of such fits.
        sessions: How many to forecast, the usual interval apart; or their times.
        removals: The number of animals that is removed before each of them, or a list of one for each.
        below: A population size, for `p_below`.
        random_seed: For the futures.

    Returns:
        Draws of `N` in each `session` to come, and of the animals `removed` before it, which are fewer than the quota
        only where none are left. `p_below` is the chance that N has fallen under `below` by each session, and
        `p_decline` the chance that it is then less than in the last session surveyed. `N_past` has the fit's own draws,
        and `attrs["assumptions"]` says what the forecast takes for granted.

    Examples:
        >>> truth = {"N_super": 300, "p": 0.6, "phi": 0.7, "f": 0.3}
        >>> histories = scr.simulate_open_histories(truth, sessions=5, seed=1)
        >>> past = scr.fit(scr.jolly_seber(histories), draws=300, random_seed=1, progressbar=False)
        >>> scr.forecast(past, 3, removals=20, below=100)["N"].dims
        ('chain', 'draw', 'session')
    """
    if isinstance(fit, MLE):
        raise DataError("A forecast starts from draws of the living animals, which mle does not make. Use scr.fit.")
    fitted = fit_or_average(with_draws(fit, draws=2000))
    rng = as_generator(random_seed)
    population = fitted.specification.population
    if not (population.timeline and population.extent.bounded):
        raise DataError(
            f"{fitted.specification.name} does not estimate recruitment, so it has no forecast. Fit jolly_seber, or "
            "scr_open without given=."
        )
    data = fitted.specification.data
    times = _future_times(data, sessions)
    quotas = _quotas(removals, len(times) - 1)
    past = fitted.draws("N")
    within_limit("animal-draws", 2 * len(past) * len(quotas), FEWER)
    N, removed = fitted.gathered(lambda member, numbers: _futures(member, numbers, times, quotas, rng)).swapaxes(0, 1)
    are_times = [*map(as_label, data.times)] == data.sessions
    names = [as_label(round(time, 9)) if are_times else f"+{k + 1}" for k, time in enumerate(times[1:].tolist())]
    result = xr.Dataset(
        {
            "N": fitted.labelled(N, "session", session=names),
            "removed": fitted.labelled(removed, "session", session=names),
            "p_decline": ("session", np.mean(past[:, -1:] > N, axis=0)),
            "N_past": fitted.labelled(past, "past_session", past_session=data.sessions),
        },
        {"time": ("session", times[1:]), "past_time": ("past_session", data.times)},
        {"assumptions": _assumptions(fitted)},
    )
    if below is not None:
        result["p_below"] = "session", np.mean(np.minimum.accumulate(N, axis=1) < positive("below", below), axis=0)
        result.attrs["below"] = below
    return result


def plot_forecast(forecasts: xr.Dataset | Mapping[object, xr.Dataset], *, ax: Axes | None = None) -> Axes:
    """Plot the population's past and its futures, as medians with 50% and 95% intervals.

    Args:
        forecasts: From `forecast`; or `{name: forecast}`, such as those of one fit under several quotas.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> truth = {"N_super": 300, "p": 0.6, "phi": 0.7, "f": 0.3}
        >>> histories = scr.simulate_open_histories(truth, sessions=5, seed=1)
        >>> past = scr.fit(scr.jolly_seber(histories), draws=300, random_seed=1, progressbar=False)
        >>> scr.plot_forecast(scr.forecast(past, 3)).get_ylabel()
        'animals'
    """
    named = {"forecast": forecasts} if isinstance(forecasts, xr.Dataset) else forecasts
    if (
        not isinstance(named, Mapping)
        or not named
        or not all(isinstance(one, xr.Dataset) and "N_past" in one for one in named.values())
    ):
        raise DataError("plot_forecast takes the result of scr.forecast, or a dict of such results.")
    ax = axes(ax)
    first = next(iter(named.values()))
    ticks = dict[float, str]()
    past = first["N_past"].to_numpy().reshape(-1, first.sizes["past_session"])
    middle = np.median(past, axis=0)
    ax.errorbar(
        first["past_time"],
        middle,
        np.abs(interval(past, 0.95).T - middle),
        fmt="o",
        color="black",
        capsize=4,
        label="estimated",
    )
    for name, one in named.items():
        times = np.append(one["past_time"][-1], one["time"])
        draws = np.concatenate([one["N_past"][..., -1:], one["N"]], axis=-1).reshape(-1, len(times))
        (line,) = ax.plot(times, np.median(draws, axis=0), label=plain(name))
        for prob in (0.5, 0.95):
            ax.fill_between(times, *interval(draws, prob).T, color=line.get_color(), alpha=0.15, lw=0)
        ticks |= {
            time: plain(label)
            for part in ("past_", "")
            for time, label in zip(one[f"{part}time"].values, one[f"{part}session"].values, strict=True)
        }
    for level in {one.attrs["below"] for one in named.values() if "below" in one.attrs}:
        ax.axhline(level, color="grey", ls="--", label=f"{level:g} animals")
    shown = sorted(ticks)[:: len(ticks) // 13 + 1]
    ax.set_xticks(shown, [ticks[time] for time in shown])
    ax.set(xlabel="session", ylabel="animals", ylim=(0, None), title="Forecast: median, with 50% and 95% intervals")
    ax.legend()
    return ax
