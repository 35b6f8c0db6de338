"""From survival and recruitment to the population's size in each session, for each kind of animal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import softplus
from scr_models.modelling.description import Description
from scr_models.parameters.algebra import Values


class Dynamics(NamedTuple):
    survival: Array  # the mean over each interval between sessions, as (kind, interval)
    entry: Array  # the share of all animals that enters by each session, as (kind, session)
    present: Array  # the share of all animals that is alive in it, or would be if none had been removed
    makeup: Array | None = None  # the share of those in each cell or state, where that can change


def log_excess(log_survival: Array, log_f: Array, interval: Array, xp: Backend) -> Array:
    """Over an interval dt, an animal survives with phi ** dt and the population grows by (phi + f) ** dt.

    This is the log of the growth over the survival.
    """
    return interval * softplus(log_f - log_survival / interval, xp)


def even_dynamics(log_survival: Array, log_f: Array, intervals: np.ndarray, xp: Backend) -> Dynamics:
    """Where all animals of a kind survive alike. Both rates are as (kind, interval)."""
    excess, so_far = log_excess(log_survival, log_f, intervals, xp), np.tri(len(intervals) + 1, len(intervals), -1)
    log_size = (as_data(so_far, xp) * (log_survival + excess)[..., None, :]).sum(axis=-1)
    size = xp.exp(log_size - log_size.max(axis=-1, keepdims=True))
    entrants = xp.concatenate([size[..., :1], size[..., 1:] * -xp.expm1(-excess)], axis=-1)
    total = entrants.sum(axis=-1, keepdims=True)
    return Dynamics(xp.exp(log_survival), entrants / total, size / total)


def uneven_dynamics(
    survival: Array,
    moved: Callable[[int, Array], Array],
    settling: Array,
    log_f: Array,
    intervals: np.ndarray,
    xp: Backend,
) -> Dynamics:
    """Where survival differs between cells or states, its mean follows where the animals are.

    `survival` and `settling` are as (kind, session, place). `moved` takes an interval's survivors to their next places.
    """
    makeup, log_means = [settling[..., 0, :]], []
    for k, interval in enumerate(intervals):
        survivors = makeup[-1] * survival[..., k, :]
        mean = survivors.sum(axis=-1) + 1e-300
        log_means.append(xp.log(mean))
        not_recruits = xp.exp(-log_excess(log_means[-1], log_f[..., k], interval, xp))
        arriving = (not_recruits / mean)[..., None] * moved(k, survivors)
        makeup.append(arriving + (1 - not_recruits)[..., None] * settling[..., k + 1, :])
    return even_dynamics(xp.stack(log_means, axis=-1), log_f, intervals, xp)._replace(makeup=xp.stack(makeup, axis=-2))


def _removed_by_kind(description: Description, values: Values, xp: Backend) -> Array:
    """As (kind, session). An animal whose class is not known counts in each by its share."""
    weights, removed = xp.exp(description.kind_weights(values, xp)), description.data.removed
    options: dict[tuple[int, ...], np.ndarray] = {}
    for animal in np.flatnonzero(removed.any(axis=1)):
        kinds = tuple(description.kinds.of_animal[animal])
        options[kinds] = options.get(kinds, 0) + 1.0 * removed[animal]
    possible = np.array([np.isin(np.arange(len(description.kinds.table)), kinds) for kinds in options], dtype=float)
    shares = as_data(possible, xp) * weights + 1e-300 * possible
    shares = shares / shares.sum(axis=1, keepdims=True)
    return (shares[:, :, None] * as_data(np.array(list(options.values())), xp)[:, None, :]).sum(axis=0)


def are_incidental(data: Seasons) -> bool:
    """Whether the removals are lost in the error of a count. E_N then ignores them, as openCR's does."""
    return bool(data.removed[:, :-1].sum() < np.sqrt(data.n) / 2)


def left_of(description: Description, dynamics: Dynamics, values: Values, xp: Backend) -> Array:
    """The share of each kind that is alive in each session, less the removed animals that would have lived to it."""
    if are_incidental(description.data):
        return dynamics.present
    removed, missing = _removed_by_kind(description, values, xp), [0 * dynamics.survival[:, 0]]
    for session in range(len(description.data.times) - 1):
        missing.append((missing[-1] + removed[:, session]) * dynamics.survival[:, session])
    members = description.classes.members if description.classes.labels else np.ones((len(description.kinds.table), 1))
    numbers = description.expected_total(values, xp) * xp.exp(description.kind_weights(values, xp))
    numbers = (numbers * description.kinds.in_population)[:, None]

    def by_class(by_kind: Array) -> Array:
        return (as_data(members.T, xp)[:, :, None] * by_kind).sum(axis=1)

    without = by_class(numbers * dynamics.present) + 1e-300
    # However many were taken, a session's entrants are there.
    left = xp.maximum(without - by_class(xp.stack(missing, axis=1)), by_class(numbers * dynamics.entry))
    return dynamics.present * (left / without)[as_data(members.argmax(axis=1), xp)]
