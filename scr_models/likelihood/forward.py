"""The forward algorithm of a hidden Markov model. It knows no model."""

from collections.abc import Sequence

import numpy as np

from scr_models.likelihood.arrays import Array, Backend, as_data


def advance(message: Array, transition: Array) -> Array:
    """From the weight of each state, as (..., state), to that of each next state."""
    return (message[..., :, None] * transition).sum(axis=-2)


def look_back(transition: Array, future: Array) -> Array:
    """From the probability of what is to come in each next state to that in each state."""
    return (transition * future[..., None, :]).sum(axis=-1)


def in_succession(transitions: Array, runs: np.ndarray, n_states: int, xp: Backend) -> Array:
    """The transition over each run of steps, from those of the steps, as (..., step, state, next state).

    Next states past the first `n_states` are never left. Neighbours are joined in pairs, so long runs cost little.
    """
    while runs.max() > 1:
        within = np.arange(runs.sum()) - np.repeat(runs.cumsum() - runs, runs)
        first = np.flatnonzero(within % 2 == 0)
        is_paired = within[first] + 1 < np.repeat(runs, runs)[first]
        before, after = (transitions[..., as_data(steps, xp), :, :] for steps in (first, first + is_paired))
        onward = (before[..., :n_states, None] * after[..., None, :, :]).sum(axis=-2)
        joined = xp.concatenate([onward[..., :n_states], onward[..., n_states:] + before[..., n_states:]], axis=-1)
        paired = 1.0 * is_paired[:, None, None]
        transitions, runs = joined * paired + before * (1 - paired), (runs + 1) // 2
    return transitions


def forward(initial: Array, transitions: Sequence[Array], emissions: Sequence[Array]) -> Array:
    """The probability of a sequence of observations, summed over every path through the states.

    Any leading axes are of separate sequences, and broadcast together.

    Args:
        initial: The probability of each state at the first time, as (..., state).
        transitions: For each interval, the probability of each next state, as (..., state, next state).
        emissions: For each time, the probability of what was observed in each state, as (..., state).
    """
    message = initial * emissions[0]
    for transition, emission in zip(transitions, emissions[1:], strict=True):
        message = advance(message, transition) * emission
    return message.sum(axis=-1)
