"""From survival and recruitment to the population's size in each session, for each cohort."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import softplus
from scr_models.model.cohorts import Cohorts
from scr_models.parameters.algebra import Values

LEAST_LEFT = 1e-3  # of the animals that there would have been, however many were removed


class Sizes(NamedTuple):
    survival: Array  # the mean over each interval between sessions, as (cohort, interval)
    entry: Array  # the share of all animals that enters by each session, as (cohort, session)
    present: Array  # the share of all animals that is alive in it
    makeup: Array | None = None  # the share of those in each condition and cell, where that was needed
    arriving: Array | None = None  # the same of its entrants


def log_excess(log_survival: Array, log_f: Array, interval: Array, xp: Backend) -> Array:
    """Over an interval dt, an animal survives with phi ** dt and the population grows by (phi + f) ** dt.

    This is the log of the growth over the survival.
    """
    return interval * softplus(log_f - log_survival / interval, xp)


def _sizes(log_survival: Array, excess: Array, n_intervals: int, removed: Array | None, xp: Backend) -> Sizes:
    """From each interval's rates. `removed` is each session's removals, as a share of all the kind's animals."""
    so_far = as_data(np.tri(n_intervals + 1, n_intervals, -1), xp)
    log_size = (so_far * (log_survival + excess)[..., None, :]).sum(axis=-1)
    size = xp.exp(log_size - log_size.max(axis=-1, keepdims=True))
    entrants = xp.concatenate([size[..., :1], size[..., 1:] * -xp.expm1(-excess)], axis=-1)
    if removed is not None:
        # A removed animal takes all its growth with it. The first size is the one that leaves the total as it is.
        lost = (so_far * (removed / (size + 1e-100))[..., None, :-1]).sum(axis=-1)
        first = (1 + (entrants * lost).sum(axis=-1, keepdims=True)) / entrants.sum(axis=-1, keepdims=True)
        left = xp.maximum(1 - lost / first, LEAST_LEFT)
        size = size * left
        entrants = entrants * left
    total = entrants.sum(axis=-1, keepdims=True)
    return Sizes(xp.exp(log_survival), entrants / total, size / total)


def even_dynamics(
    log_survival: Array, log_f: Array, intervals: np.ndarray, removed: Array | None, xp: Backend
) -> Sizes:
    """Where all animals of a kind survive alike. Both rates are as (kind, interval)."""
    return _sizes(log_survival, log_excess(log_survival, log_f, intervals, xp), len(intervals), removed, xp)


def uneven_dynamics(
    survival: Array,
    moved: Callable[[int, Array], Array],
    settling: Array,
    log_f: Array,
    steps: Sequence[np.ndarray],
    removed: Array | None,
    xp: Backend,
) -> Sizes:
    """Where survival differs between cells or states, its mean follows where the animals are.

    `steps` has the lengths of each interval's steps. `survival` is as (kind, step, place), and `settling` as (kind,
    session, place). `moved` takes a step's survivors to their next places.
    """
    makeup = [settling[..., 0, :]]
    arriving = [settling[..., 0, :]]
    log_survival = []
    excess = []
    step = 0
    for k, lengths in enumerate(steps):
        # The shares that were there when the interval opened, and that have entered since.
        old = makeup[-1]
        new = None
        log_growth = 0.0
        for length in lengths:
            here = survival[..., step, :]
            mean = ((old if new is None else old + new) * here).sum(axis=-1) + 1e-300
            gain = log_excess(xp.log(mean), log_f[..., k], length, xp)
            kept = (xp.exp(-gain) / mean)[..., None]
            recruits = -xp.expm1(-gain)[..., None] * settling[..., k + 1, :]
            old = kept * moved(step, old * here)
            new = recruits if new is None else recruits + kept * moved(step, new * here)
            log_growth = log_growth + xp.log(mean) + gain
            step = step + 1
        assert new is not None
        excess.append(gain if len(lengths) == 1 else xp.log1p(new.sum(axis=-1) / (old.sum(axis=-1) + 1e-300)))
        log_survival.append(log_growth - excess[-1])
        makeup.append(old + new)
        arriving.append(
            settling[..., k + 1, :] if len(lengths) == 1 else new / (new.sum(axis=-1, keepdims=True) + 1e-300)
        )
    sizes = _sizes(xp.stack(log_survival, axis=-1), xp.stack(excess, axis=-1), len(steps), removed, xp)
    return sizes._replace(makeup=xp.stack(makeup, axis=-2), arriving=xp.stack(arriving, axis=-2))


def entry_dynamics(
    survival: Array,
    moved: Callable[[int, Array], Array],
    settling: Array,
    odds: Array,
    n_intervals: int,
    removed: Array | None,
    xp: Backend,
) -> Sizes:
    """POPAN's form: each interval has its `odds` of entry against the first session, whoever is alive.

    The other arguments are those of `uneven_dynamics`, with one step in each interval.
    """
    entry = xp.concatenate([xp.ones_like(odds[..., :1]), odds[..., :-1]], axis=-1)
    entry = entry / entry.sum(axis=-1, keepdims=True)
    alive = [entry[..., :1] * settling[..., 0, :]]
    means = []
    for k in range(n_intervals):
        number = alive[-1].sum(axis=-1) + 1e-300
        survivors = alive[-1] * survival[..., k, :]
        means.append(survivors.sum(axis=-1) / number)
        if removed is not None:
            survivors = survivors * xp.maximum(1 - removed[..., k] / number, LEAST_LEFT)[..., None]
        alive.append(moved(k, survivors) + entry[..., k + 1, None] * settling[..., k + 1, :])
    numbers = xp.stack(alive, axis=-2)
    present = numbers.sum(axis=-1)
    return Sizes(xp.stack(means, axis=-1), entry, present, numbers / (present[..., None] + 1e-300))


def removed_shares(cohorts: Cohorts, total: Array, values: Values, xp: Backend) -> Array | None:
    """Each session's removals over all the animals of their class, as (cohort, session); None where there were none.

    An animal whose class is not known counts in each by its share.
    """
    removed = cohorts.data.removed
    classes = cohorts.classes
    kinds = classes.kinds
    if cohorts.is_conditional or not removed[:, :-1].any():
        return None
    members = classes.members if classes.labels else np.ones((len(kinds.table), 1))
    weights = xp.exp(classes.kind_weights(values, xp))
    shares = (as_data(members.T * kinds.in_population, xp) * weights).sum(axis=1) + 1e-300
    animals = np.flatnonzero(removed.any(axis=1))
    possible = np.array([members[kinds.of_animal[animal]].any(axis=0) for animal in animals], dtype=float)
    options, option = np.unique(possible, axis=0, return_inverse=True)
    numbers = np.eye(len(options))[option.ravel()].T @ removed[animals]
    each = as_data(options, xp) / (as_data(options, xp) * shares).sum(axis=1, keepdims=True)
    by_class = (each[:, :, None] * as_data(numbers, xp)[:, None, :]).sum(axis=0)
    # The first quick fit has no size yet.
    total = 1.5 * cohorts.data.n if total is None else total
    return by_class[as_data(members.argmax(axis=1)[cohorts.listed.kind], xp)] / total
