"""Pointer arithmetic, and an exp and log that the compiler can vectorise, as it cannot libm's."""

import math
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from scr_models.compiled.pipeline import Lean
from scr_models.compiled.routines import Ints, Reals

_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": Lean}
# Reordering sums would undo the rounding corrections below, so only reductions may do it.
inlined = numba.njit(fastmath={"contract"}, forceinline=True, **_OPTIONS)
reduction = numba.njit(fastmath=True, forceinline=True, **_OPTIONS)

LINE = 8  # words in a cache line; arrays start on one, or every vector load would straddle two
LN2, TWO_52 = math.log(2), 2.0**52
# To add this rounds a number to a whole k, and leaves the exponent of 2**k in the last bits.
ROUNDER = 1.5 * TWO_52 + 1023
# (exp(r) - 1 - r) / r**2, interpolated at eight Chebyshev points between -LN2 / 2 and LN2 / 2.
EXP_TAIL = (
    0.4999999999995512,
    0.1666666666666275,
    0.04166666678624724,
    0.008333333344100632,
    0.0013888839114610386,
    0.0001984122476414072,
    2.4867867977844032e-05,
    2.761748950211794e-06,
)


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


@intrinsic
def larger(context: Any, first: Any, second: Any) -> Any:
    """LLVM vectorises a running maximum of this, and not of numba's `max`."""

    def generate(_context: Any, builder: ir.IRBuilder, _signature: Any, arguments: list[ir.Value]) -> ir.Value:
        real = ir.DoubleType()
        maximum = builder.module.declare_intrinsic("llvm.maxnum", [real], ir.FunctionType(real, [real, real]))
        return builder.call(maximum, arguments)

    return numba.float64(numba.float64, numba.float64), generate


@inlined
def aligned(memory: Reals) -> Reals:
    """The first cache line within this memory, whose first word says where that starts."""
    memory[0] = start = LINE - address(memory) // 8 % LINE
    return at(memory, start)


@inlined
def exp(x: float) -> float:
    """Relative error under 2e-13; exactly 0 below -600, which keeps products clear of slow subnormals."""
    clipped = x if x < 700.0 else 700.0
    rounded = clipped * (1 / LN2) + ROUNDER
    r = clipped - (rounded - ROUNDER) * LN2
    r2, c = r * r, EXP_TAIL
    even, odd = c[0] + r2 * (c[2] + r2 * (c[4] + r2 * c[6])), c[1] + r2 * (c[3] + r2 * (c[5] + r2 * c[7]))
    value = (1 + r + r2 * (even + r * odd)) * _from_bits(_bits(rounded) << 52)
    return value if x > -600.0 else 0.0


@inlined
def exp_at_most(x: float) -> float:
    """A bound on exp(x) that is under 7% too high, from the line between the two powers of 2 around it."""
    return _from_bits(numba.int64((min(max(x, -700.0), 700.0) * (1 / LN2) + 1023) * TWO_52))


@inlined
def log_at_least(x: float) -> float:
    """A bound on log(x) that is under 0.06 too low, from the same lines."""
    return (_bits(x) * (1 / TWO_52) - 1023) * LN2


@inlined
def log_ratio(s: float) -> float:
    """log((1 + s) / (1 - s)), for s within 0.172 of 0."""
    z = s * s
    tail = 2 / 9 + z * (2 / 11 + z * (2 / 13 + z * (2 / 15 + z * (2 / 17))))
    return s * (2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * tail))))


@inlined
def log(x: float) -> float:
    """For positive, normal x."""
    shifted = _bits(x) + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
    k = _from_bits(((shifted >> 52) & 0x7FF) | 0x4330000000000000) - (TWO_52 + 1023)
    m = _from_bits((shifted & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD)
    return k * LN2 + log_ratio((m - 1) / (m + 1))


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
def exponentials(a: Reals, level: float, n: int, out: Reals) -> float:
    """Fill `out` with exp(a - level), and return its sum."""
    result = 0.0
    for i in range(n):
        value = exp(a[i] - level)
        out[i] = value
        result += value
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
        result = larger(a[i], result)
    return result


@inlined
def add_scaled(target: Reals, factor: float, source: Reals, n: int) -> None:
    for i in range(n):
        target[i] += factor * source[i]


@inlined
def fill(target: Reals, value: float, n: int) -> None:
    for i in range(n):
        target[i] = value


@inlined
def copy(target: Reals, source: Reals, n: int) -> None:
    for i in range(n):
        target[i] = source[i]


@inlined
def fill_monomials(powers: Reals, parent: Ints, axis: Ints, z: Reals, n: int) -> None:
    """The first is 1, and each other is its `parent` times the coordinate `axis`."""
    powers[0] = 1.0
    for term in range(1, n):
        powers[term] = powers[parent[term]] * z[axis[term]]
