"""Every use of the private parts of PyMC and its samplers. Each has a test, and `pyproject.toml` bounds them."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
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
    size: int, density: int, stored: int, context: int, start: Callable[[int], np.ndarray], owner: object
) -> object:
    """For `nutpie.sample`, from the addresses of two C functions. It keeps `owner` alive for as long as they may run.

    `density(size, z, gradient, value, context)` returns 0, or 3 where the result is not finite.
    `stored(size, size, z, x, context)` gives what the trace holds of a draw as `x`, and returns 0.
    """
    from nutpie.compile_pymc import CompiledPyMCModel

    unused: dict[str, Any] = {"shared_var_keys": {}, "shared_data": {}, "expand_func": None, "dims": {}, "_coords": {}}
    return CompiledPyMCModel(
        compiled_logp_func=SimpleNamespace(address=density),
        compiled_expand_func=SimpleNamespace(address=stored),
        user_data=SimpleNamespace(ctypes=SimpleNamespace(data=context)),
        initial_point_func=start,
        logp_func=owner,
        n_expanded=size,
        shape_info=(["x"], [slice(size)], [(size,)]),
        _n_dim=size,
        _shapes={"x": (size,)},
        **unused,
    )
