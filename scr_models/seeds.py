"""What every call that draws random numbers takes for its seed."""

from collections.abc import Sequence

import numpy as np

from scr_models.errors import DataError, whole_if_so

type Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


def as_generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(whole_if_so(seed))
    except (TypeError, ValueError):
        raise DataError(f"A seed must be a whole number, 0 or more, not {seed!r}.") from None


def seed_text(seed: Seed) -> str:
    if isinstance(seed, np.random.SeedSequence) and not seed.spawn_key:
        return str(seed.entropy)
    return (
        "a NumPy generator"
        if isinstance(seed, np.random.Generator | np.random.SeedSequence)
        else str(whole_if_so(seed))
    )
