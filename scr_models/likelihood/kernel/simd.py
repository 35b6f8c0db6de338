"""Pointer arithmetic, and an exp and log that the compiler can vectorise, as it cannot libm's."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from scr_models.likelihood.kernel.routines import Reals

_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Reordering sums would undo the rounding corrections below, so only reductions may do it.
inlined = numba.njit(fastmath={"contract"}, forceinline=True, **_OPTIONS)
reduction = numba.njit(fastmath=True, forceinline=True, **_OPTIONS)

LN2_HIGH, LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
TWO_52 = 2.0**52


@intrinsic
def at(context: Any, pointer: Any, offset: Any) -> Any:
    """The pointer `offset` elements further on."""
    return pointer(pointer, numba.int64), lambda _c, builder, _s, args: builder.gep(args[0], [args[1]])


@intrinsic
def address(context: Any, pointer: Any) -> Any:
    return numba.int64(pointer), lambda _c, builder, _s, args: builder.ptrtoint(args[0], ir.IntType(64))


@intrinsic
def call_back(context: Any, function: Any, first: Any, second: Any) -> Any:
    """Call the C function at an address with two whole numbers."""
    word = ir.IntType(64)
    pointer = ir.FunctionType(word, [word, word]).as_pointer()
    signature = numba.int64(numba.int64, numba.int64, numba.int64)
    return signature, lambda _c, builder, _s, args: builder.call(builder.inttoptr(args[0], pointer), args[1:])


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    return numba.int64(numba.float64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    return numba.float64(numba.int64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.DoubleType())


@inlined
def exp(x: float) -> float:
    """Relative error under 1e-14; exactly 0 below -600, which keeps products clear of slow subnormals."""
    clipped = x if x > -600.0 else -600.0
    clipped = clipped if clipped < 700.0 else 700.0
    k = np.floor(clipped * 1.4426950408889634 + 0.5)
    r = clipped - k * LN2_HIGH - k * LN2_LOW
    r2 = r * r
    even = 1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * (1 / 40320 + r2 * (1 / 3628800))))
    odd = 1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * (1 / 362880 + r2 * (1 / 39916800))))
    value = (1 + (r + r2 * (even + r * odd))) * _from_bits(_bits(k + (TWO_52 + 1023)) << 52)
    return value if x > -600.0 else 0.0


@inlined
def log(x: float) -> float:
    """For positive, normal x."""
    shifted = _bits(x) + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
    k = _from_bits(((shifted >> 52) & 0x7FF) | 0x4330000000000000) - (TWO_52 + 1023)
    m = _from_bits((shifted & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD)
    s = (m - 1) / (m + 1)
    z = s * s
    tail = 2 / 9 + z * (2 / 11 + z * (2 / 13 + z * (2 / 15 + z * (2 / 17))))
    return k * 0.6931471805599453 + s * (2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * tail))))


@inlined
def log1p(x: float, one_plus_x: float) -> float:
    series = x * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5)))))
    full = log(one_plus_x)
    return series if abs(x) < 1e-3 else full


@inlined
def one_minus_exp(x: float, exp_minus_x: float) -> float:
    """1 - exp(-x), accurate for small x."""
    series = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120)))))
    return series if x < 1e-3 else 1 - exp_minus_x


@inlined
def excess(x: float) -> tuple[float, float]:
    """log((exp(x) - 1) / x) and its slope: what "at least one event" adds to "exactly one"."""
    safe = x if x > 1e-2 else 1e-2
    hit = 1 - exp(-safe)
    value, slope = safe + log(hit / safe), (safe - hit) / (safe * hit)
    small_value, small_slope = x * (1 / 2 + x * (1 / 24 - x * x / 2880)), 1 / 2 + x * (1 / 12 - x * x * (1 / 720))
    return (value if x > 1e-2 else small_value), (slope if x > 1e-2 else small_slope)


@reduction
def total(a: Reals, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += a[i]
    return result


@reduction
def dot(a: Reals, b: Reals, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += a[i] * b[i]
    return result


@reduction
def weighted_sums(w: Reals, a: Reals, b: Reals, n: int) -> tuple[float, float]:
    """The sums of w a and of w a b."""
    first, second = 0.0, 0.0
    for i in range(n):
        product = w[i] * a[i]
        first += product
        second += product * b[i]
    return first, second


@reduction
def largest(a: Reals, n: int) -> float:
    result = -1e300
    for i in range(n):
        result = a[i] if a[i] > result else result
    return result


@inlined
def add_scaled(target: Reals, factor: float, source: Reals, n: int) -> None:
    for i in range(n):
        target[i] += factor * source[i]


@inlined
def fill(target: Reals, value: float, n: int) -> None:
    for i in range(n):
        target[i] = value
