"""The kernel as a C function, compiled once and cached on disk.

PyTensor graphs call it by symbol. Linking the kernel into each graph would compile it again for
every model.
"""

import ctypes
import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding
import numba
from numba import types
from pytensor.link.numba.cache import compile_numba_function_src

from scr_models.likelihood.kernel import passes

_PLAN, _REALS = types.CPointer(types.int64), types.CPointer(types.float64)
# One entry point for both passes, so that the code they share is optimised once.
_SIGNATURE = types.void(_PLAN, *[_REALS] * 7, types.int64)
BACKWARD = -1
_SOURCE = f"""
def entry(plan, a, b, c, distances, tape, out, extra, mode):
    if mode == {BACKWARD}:
        backward(plan, distances, tape, a, extra, out)
    else:
        forward(plan, a, b, c, distances, tape, out, extra, mode)
"""
_LOCK = threading.Lock()


class Kernel(NamedTuple):
    key: str
    symbol: Any  # callable from numba code
    call: Callable[..., None]  # callable from Python, with addresses; releases the GIL
    owner: Any


@cache
def source_key() -> str:
    """A hash of all that the compiled code depends on; numba's own check sees a single file."""
    here = Path(__file__).parent
    files = [*sorted(here.glob("kernel/*.py")), *(here / name for name in ("detection.py", "native.py", "op.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:24]


@cache
def _compile() -> Kernel:
    key = source_key()
    scope = {**globals(), "forward": passes.forward, "backward": passes.backward}
    entry = compile_numba_function_src(_SOURCE, "entry", scope, cache_key=f"scr_models_{key}")
    compiled = numba.cfunc(_SIGNATURE, cache=True, error_model="numpy")(entry)
    llvmlite.binding.add_symbol(f"scr_models_{key}", compiled.address)
    call = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 8, ctypes.c_int64)(compiled.address)
    return Kernel(key, types.ExternalFunction(f"scr_models_{key}", _SIGNATURE), call, compiled)


def kernel() -> Kernel:
    with _LOCK:
        return _compile()
