"""Each observer's detection given the other's: its fit test and its plot."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import beta

from scr_models.data.distances import Distances
from scr_models.data.plotting import Axes, axes, plain, plot_band
from scr_models.errors import DataError
from scr_models.model.draws import Draw, Draws
from scr_models.model.notes import Tally
from scr_models.parameters.algebra import Values
from scr_models.surveys.transects.strip import Strip


def _bands(data: Distances, distance: np.ndarray) -> np.ndarray:
    """Each distance's bin, or its place among a few bands that hold about as many."""
    if len(data.bins):
        return np.searchsorted(data.bins, distance) - 1
    number = int(np.clip(len(distance) // 20, 2, 8))
    return np.searchsorted(np.quantile(distance, np.arange(1, number) / number), distance)


def who_saw(strip: Strip, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    """The groups at each band of distance, by who saw them."""
    data = strip.data
    assert data.observers
    if strip.trials:
        distance = data.observers.trials["distance"].to_numpy()
        outcome = 1 * data.observers.trials["seen"].to_numpy()
        chances = np.column_stack(strip.trials.of_trials(draw.values, np)[::-1])
    else:
        distance = data.distance
        outcome = data.observers.outcome
        chances = np.column_stack(strip.groups.group_terms(draw.values, np).who) + 1e-300
    chances /= chances.sum(axis=1, keepdims=True)
    in_band = np.eye((bands := _bands(data, distance)).max() + 1)[bands].T
    tables = np.eye(chances.shape[1])[outcome], rng.multinomial(1, chances), chances
    yield Tally("observers", *((in_band @ table).ravel() for table in tables))


def observers_plot(strip: Strip, draws: Draws, ax: Axes | None) -> Axes:
    data = strip.data
    two = strip.observers
    if two is None or data.observers is None:
        raise DataError("This survey had one observer. For two, read it with observers=.")
    ax = axes(ax)
    along = np.linspace(0, data.width, 25)
    each = list(map(draws.values, draws.thinned(300)))
    are_removing = data.observers.are_removing
    numbers = [strip.groups.numbers_seen(values) / data.n for values in each]
    design = two.design(along, strip.curve.every_profile)

    def given_other(values: Values, observer: int) -> np.ndarray:
        if are_removing:
            return two.outcomes(values, along, strip.curve.every_profile, np)[0]
        return two.chances(values, design[observer], np).seen

    names = data.observers.names[: 1 if are_removing else two.n_counting]
    are_alike = len(names) > 1 and np.array_equal(design[0], design[1])
    for observer, name in enumerate(names):
        if strip.trials:
            distance, seen = (data.observers.trials[column].to_numpy() for column in ("distance", "seen"))
        else:
            by_other = data.observers.saw[:, 1 - observer] | are_removing
            distance = data.distance[by_other]
            seen = data.observers.saw[by_other, observer]
        if not (are_alike and observer):
            curves = [share @ given_other(values, observer) for share, values in zip(numbers, each, strict=True)]
            whose, colour = ("both observers", "0.3") if are_alike else (f"observer {plain(name)}", f"C{observer}")
            plot_band(ax, along, np.array(curves), f"{whose}: fitted", colour)
        band = np.unique(_bands(data, distance), return_inverse=True)[1]
        number = np.bincount(band)
        hits = np.bincount(band, seen)
        low, high = beta.ppf([[0.025], [0.975]], hits + 0.5, number - hits + 0.5)
        middle = np.bincount(band, distance) / number + (observer - 0.5) * data.width / 150
        share = hits / number
        reach = np.maximum([share - low, high - share], 0)
        ax.errorbar(
            middle, share, reach, fmt="o", lw=1, color=f"C{observer}", label=f"observer {plain(name)}: observed"
        )
    ax.set(xlabel=f"distance from the {data.transect} ({data.units})", xlim=(0, data.width), ylim=(0, 1.02))
    ax.set(
        ylabel=f"probability of detection, given that {'either' if are_removing else 'the other'} saw it",
        title="The first observer's share" if are_removing else "Each observer's detection given the other's",
    )
    ax.yaxis.label.set_size("small")  # or it outgrows the axes
    ax.legend(loc="lower left")
    return ax
