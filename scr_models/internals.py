"""Every use of another library's private parts. Each has a test, and `pyproject.toml` bounds those libraries."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

__all__ = ["initial_values", "numba_njit", "nutpie_model", "register_logp", "register_numba"]

type Tensor = Any

register_logp = _logprob.register  # gives a RandomVariable its log-probability
register_numba = register_funcify_and_cache_key  # gives an Op its code, for `pm.sample` and `model.compile_logp`


def initial_values(model: pm.Model, chosen: Mapping[Tensor, np.ndarray]) -> list[Tensor]:
    """Each free variable's transformed start, as a graph. Unlike `model.initial_point`, this compiles nothing."""
    return make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values | dict(chosen),
        return_transformed=True,
    )


def nutpie_model(
    size: int,
    density: Callable[[np.ndarray], tuple[float, np.ndarray]],
    stored: Callable[[np.ndarray], np.ndarray],
    start: Callable[[int], np.ndarray],
) -> object:
    """For `nutpie.sample`: a log density with its gradient, whose trace holds `stored` of each draw as `x`."""
    from nutpie.compiled_pyfunc import from_pyfunc

    def expand(z: np.ndarray) -> dict[str, np.ndarray]:
        return {"x": stored(z)}

    return from_pyfunc(
        size, lambda: density, lambda *seeds: expand, [np.dtype(float)], [(size,)], ["x"], make_initial_point_fn=start
    )
