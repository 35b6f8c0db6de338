"""Random numbers for compiled moves that take too many, and too unevenly, to be handed them. This is SplitMix64."""

import numpy as np

from scr_models.compiled.routines import Ints
from scr_models.compiled.simd import inlined, log

STEP, FIRST, SECOND = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def seeded(rng: np.random.Generator) -> np.ndarray:
    """A state, which each number changes in place."""
    return rng.integers(2**63, size=1)


@inlined
def uniform(state: Ints) -> float:
    """Between 0 and 1, and never either."""
    z = np.uint64(state[0]) + STEP
    state[0] = np.int64(z)
    z = (z ^ (z >> np.uint64(30))) * FIRST
    z = (z ^ (z >> np.uint64(27))) * SECOND
    return (np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@inlined
def below(state: Ints, n: int) -> int:
    return int(uniform(state) * n)


@inlined
def jitter(state: Ints) -> float:
    """Symmetric about 0, with an sd of 1."""
    return 2.449489742783178 * (uniform(state) - uniform(state))


@inlined
def accepts(state: Ints, gain: float) -> bool:
    """Metropolis's rule, for this gain in log density."""
    return gain >= 0 or gain > log(uniform(state))
