"""Eight numbers as one value, for loops that are too short, or too deeply nested, for the compiler to vectorise."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from scr_models.compiled.routines import Reals
from scr_models.compiled.simd import at, inlined

type Lanes = Any

WIDTH = 8
_INT, _REAL = ir.IntType(32), ir.DoubleType()
_VECTOR = ir.VectorType(_REAL, WIDTH)


class _LanesType(numba.types.Type):
    pass


LANES = _LanesType("lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _generated(build: Callable[..., ir.Value | None]) -> Callable[..., ir.Value | None]:
    return lambda _context, builder, _signature, arguments: build(builder, *arguments)


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, arguments: Sequence[ir.Value], **flags: Any) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}"), arguments, **flags)


def _repeated(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    blank = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(blank, value, _INT(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(_INT, WIDTH)(None))


def _first(builder: ir.IRBuilder, n: ir.Value) -> ir.Value:
    return builder.icmp_signed("<", ir.VectorType(n.type, WIDTH)(list(range(WIDTH))), _repeated(builder, n))


def _as_vector(builder: ir.IRBuilder, pointer: ir.Value) -> ir.Value:
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def same(context: Any, value: Any) -> Any:
    """One number in every lane."""
    return LANES(numba.float64), _generated(_repeated)


@intrinsic
def load(context: Any, pointer: Any) -> Any:
    return LANES(pointer), _generated(lambda builder, place: builder.load(_as_vector(builder, place), align=8))


@intrinsic
def store(context: Any, pointer: Any, lanes: Any) -> Any:
    def build(builder: ir.IRBuilder, place: ir.Value, values: ir.Value) -> None:
        builder.store(values, _as_vector(builder, place), align=8)

    return numba.void(pointer, LANES), _generated(build)


@intrinsic
def load_first(context: Any, pointer: Any, n: Any) -> Any:
    """The first `n` lanes from memory, and zeros in the rest."""

    def build(builder: ir.IRBuilder, place: ir.Value, count: ir.Value) -> ir.Value:
        arguments = [_as_vector(builder, place), _INT(8), _first(builder, count), _VECTOR(None)]
        return _call(builder, f"masked.load.v{WIDTH}f64.p0", _VECTOR, arguments)

    return LANES(pointer, numba.int64), _generated(build)


@intrinsic
def store_first(context: Any, pointer: Any, lanes: Any, n: Any) -> Any:
    def build(builder: ir.IRBuilder, place: ir.Value, values: ir.Value, count: ir.Value) -> None:
        arguments = [values, _as_vector(builder, place), _INT(8), _first(builder, count)]
        _call(builder, f"masked.store.v{WIDTH}f64.p0", ir.VoidType(), arguments)

    return numba.void(pointer, LANES, numba.int64), _generated(build)


@intrinsic
def summed(context: Any, lanes: Any) -> Any:
    def build(builder: ir.IRBuilder, values: ir.Value) -> ir.Value:
        return _call(builder, f"vector.reduce.fadd.v{WIDTH}f64", _REAL, [_REAL(0), values], fastmath=("reassoc",))

    return numba.float64(LANES), _generated(build)


@intrinsic
def _least(context: Any, lanes: Any) -> Any:
    def build(builder: ir.IRBuilder, values: ir.Value) -> ir.Value:
        return _call(builder, f"vector.reduce.fmin.v{WIDTH}f64", _REAL, [values], fastmath=("nnan", "nsz"))

    return numba.float64(LANES), _generated(build)


@intrinsic
def transpose(context: Any, pointer: Any) -> Any:
    """A square of WIDTH rows in memory, by swapping blocks of one number, of two and of four."""

    def build(builder: ir.IRBuilder, square: ir.Value) -> None:
        places = [_as_vector(builder, builder.gep(square, [_INT(WIDTH * row)])) for row in range(WIDTH)]
        rows = [builder.load(place, align=8) for place in places]
        for size in (1, 2, 4):
            picks = [lane - size + WIDTH if lane & size else lane for lane in range(WIDTH)]
            masks = [ir.VectorType(_INT, WIDTH)([pick + shift for pick in picks]) for shift in (0, size)]
            rows = [builder.shuffle_vector(rows[k & ~size], rows[k | size], masks[k & size > 0]) for k in range(WIDTH)]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=8)

    return numba.void(pointer), _generated(build)


@intrinsic
def if_less(context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` where a < b, and `otherwise` elsewhere."""
    choose = _generated(lambda builder, a, b, *options: builder.select(builder.fcmp_ordered("<", a, b), *options))
    return LANES(LANES, LANES, LANES, LANES), choose


@intrinsic
def any_less(context: Any, a: Any, b: Any) -> Any:
    def build(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return numba.boolean(LANES, LANES), _generated(build)


@inlined
def lesser(a: Lanes, b: Lanes) -> Lanes:
    return if_less(a, b, a, b)


@inlined
def smallest(values: Reals, n: int) -> float:
    """It passes over any NaN."""
    result = same(1e300)
    for first in range(0, n - WIDTH + 1, WIDTH):
        result = lesser(load(at(values, first)), result)
    for last in range(n - n % WIDTH, n):
        result = lesser(same(values[last]), result)
    return _least(result)


def _define(operation: Callable[..., object], instruction: str) -> None:
    type_callable(operation)(lambda _context: lambda first, second: LANES if first == second == LANES else None)
    generate = _generated(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    lower_builtin(operation, LANES, LANES)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
