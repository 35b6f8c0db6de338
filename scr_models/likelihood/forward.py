"""The forward algorithm of a hidden Markov model. It knows no model."""

from collections.abc import Sequence

from scr_models.likelihood.arrays import Array


def advance(message: Array, transition: Array) -> Array:
    """From the weight of each state, as (..., state), to that of each next state."""
    return (message[..., :, None] * transition).sum(axis=-2)


def look_back(transition: Array, future: Array) -> Array:
    """From the probability of what is to come in each next state to that in each state."""
    return (transition * future[..., None, :]).sum(axis=-1)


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
